//! The log: one line an event, on standard error.
//!
//! A request only formats its line and queues it. If standard error cannot keep up, lines are dropped and counted:
//! a stuck log collector must not stop validation.

mod human;
mod queue;

use std::error::Error;
use std::io::{self, IsTerminal};
use std::time::Duration;

use tracing::level_filters::LevelFilter;
use tracing::subscriber::set_global_default;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;

use self::human::Human;
use self::queue::Writer;
use crate::node::telemetry::Telemetry;

const LOSS_REPORT_INTERVAL: Duration = Duration::from_secs(10);

/// These report routine events, such as a peer being down, as errors. Quorate logs what matters in its own words.
const NOISY_LIBRARIES: [&str; 6] = ["openraft", "h2", "hyper", "rustls", "raft_log", "chunked_wal"];

#[derive(Debug, Clone, Copy)]
pub enum Format {
    Human,
    Json,
}

/// Dropping it writes out the queued lines.
pub struct Log(Writer);

impl Log {
    pub fn start(format: Format, level: LevelFilter, export: Option<&Telemetry>) -> Result<Self, Box<dyn Error>> {
        let writer = Writer::start(io::stderr())?;
        let queue = writer.queue.clone();
        let events = tracing_subscriber::registry().with(export.map(Telemetry::log_layer)).with(targets(level));
        match format {
            Format::Human => {
                let colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
                set_global_default(events.with(Human { queue, colour }))
            }
            Format::Json => {
                let lines = tracing_subscriber::fmt::layer().with_writer(queue).log_internal_errors(false);
                let lines = lines.json().flatten_event(true).with_current_span(false).with_span_list(false);
                set_global_default(events.with(lines))
            }
        }?;
        Ok(Self(writer))
    }

    /// A job that says when lines were dropped. It never returns.
    pub fn report_losses(&self) -> impl Future<Output = ()> + use<> {
        let queue = self.0.queue.clone();
        async move {
            let mut reported = 0;
            loop {
                tokio::time::sleep(LOSS_REPORT_INTERVAL).await;
                let total = queue.dropped();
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
