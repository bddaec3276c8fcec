//! The log: one line an event, on standard error.
//!
//! A request only formats its line and queues it. If standard error cannot keep up, lines are dropped and counted:
//! a stuck log collector must not stop validation.

mod human;

use std::io::{self, BufWriter, IsTerminal, Stderr, Write};
use std::time::Duration;

use tracing::level_filters::LevelFilter;
use tracing::subscriber::{SetGlobalDefaultError, set_global_default};
use tracing_appender::non_blocking::{ErrorCounter, NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;

use self::human::Human;
use crate::node::telemetry::Telemetry;

const QUEUE_LINES: usize = 32 * 1024;
const BATCH_BYTES: usize = 64 * 1024;
const BATCH_PAUSE: Duration = Duration::from_millis(10);
const LOSS_REPORT_INTERVAL: Duration = Duration::from_secs(10);

/// These report routine events, such as a peer being down, as errors. Quorate logs what matters in its own words.
const NOISY_LIBRARIES: [&str; 6] = ["openraft", "h2", "hyper", "rustls", "raft_log", "chunked_wal"];

#[derive(Debug, Clone, Copy)]
pub enum Format {
    Human,
    Json,
}

/// Dropping it writes out the queued lines, waiting about a second at most.
pub struct Log {
    dropped: ErrorCounter,
    _flush: WorkerGuard,
}

impl Log {
    pub fn start(
        format: Format,
        level: LevelFilter,
        export: Option<&Telemetry>,
    ) -> Result<Self, SetGlobalDefaultError> {
        let queue = NonBlockingBuilder::default().buffered_lines_limit(QUEUE_LINES).lossy(true).thread_name("log");
        let (writer, flush) = queue.finish(Batches(BufWriter::with_capacity(BATCH_BYTES, io::stderr())));
        let dropped = writer.error_counter();
        let lines = tracing_subscriber::fmt::layer().with_writer(writer).log_internal_errors(false);
        let events = tracing_subscriber::registry().with(export.map(Telemetry::log_layer)).with(targets(level));
        match format {
            Format::Human => {
                let colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
                set_global_default(events.with(lines.event_format(Human { colour })))
            }
            Format::Json => {
                let lines = lines.json().flatten_event(true).with_current_span(false).with_span_list(false);
                set_global_default(events.with(lines))
            }
        }?;
        Ok(Self { dropped, _flush: flush })
    }

    /// A job that says when lines were dropped. It never returns.
    pub fn report_losses(&self) -> impl Future<Output = ()> + use<> {
        let dropped = self.dropped.clone();
        async move {
            let mut reported = 0;
            loop {
                tokio::time::sleep(LOSS_REPORT_INTERVAL).await;
                let total = dropped.dropped_lines();
                if total > reported {
                    tracing::warn!(
                        total,
                        "log lines were dropped because standard error is not being read fast enough"
                    );
                    reported = total;
                }
            }
        }
    }
}

fn targets(level: LevelFilter) -> Targets {
    let noisy = if level >= LevelFilter::DEBUG { LevelFilter::WARN } else { LevelFilter::OFF };
    // No library logs below `warn`, where it might print a header or a body.
    Targets::new()
        .with_default(level.min(LevelFilter::WARN))
        .with_target("quorate", level)
        .with_targets(NOISY_LIBRARIES.map(|library| (library, noisy)))
}

/// Pauses after each flush. Otherwise a busy node would pay for a wake-up and a system call on every line.
struct Batches(BufWriter<Stderr>);

impl Write for Batches {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        // The queue's thread answers an error with `eprintln!`, which panics if standard error is closed.
        let _ = self.0.write_all(line);
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        let _ = self.0.flush();
        std::thread::sleep(BATCH_PAUSE);
        Ok(())
    }
}
