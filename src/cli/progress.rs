//! Shows on standard error that long work is going on: one line redrawn on a terminal, else a line now and then.
//! Work that ends within a second shows nothing.

use std::io::{self, IsTerminal, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::cli::console;

const QUIET_START: Duration = Duration::from_secs(1);
const REDRAW_EVERY: Duration = Duration::from_millis(250);
const LINE_EVERY: Duration = Duration::from_secs(5);
const ERASE_LINE: &str = "\r\x1b[K";

/// Shown until it is dropped.
pub struct Progress {
    bytes: Arc<AtomicU64>,
    stop: mpsc::Sender<()>,
    // A thread, so that blocking work cannot stall it. The work goes on unseen if none could be started.
    painter: Option<JoinHandle<()>>,
}

impl Progress {
    pub fn start(doing: &'static str) -> Self {
        let (bytes, (stop, stopped)) = (Arc::<AtomicU64>::default(), mpsc::channel());
        let counted = bytes.clone();
        let painter = thread::Builder::new().name("progress".into()).spawn(move || paint(doing, &counted, &stopped));
        Self { bytes, stop, painter: painter.ok() }
    }

    pub async fn during<T>(doing: &'static str, work: impl Future<Output = T>) -> T {
        let _shown = Self::start(doing);
        work.await
    }

    pub fn add(&self, bytes: usize) {
        self.bytes.fetch_add(bytes as u64, Ordering::Relaxed);
    }

    /// `reader`, with what is read from it counted.
    pub fn counting(&self, reader: impl Read + Send) -> impl Read + Send {
        io::BufReader::new(Counting { reader, progress: self })
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        // The line must be erased before anything else is printed.
        let _ = self.stop.send(());
        let _ = self.painter.take().map(JoinHandle::join);
    }
}

pub fn size(bytes: u64) -> String {
    match bytes {
        ..0x400 => format!("{bytes} bytes"),
        0x400..0x10_0000 => format!("{:.1} KiB", bytes as f64 / 1024.0),
        _ => format!("{:.1} MiB", bytes as f64 / (1024.0 * 1024.0)),
    }
}

struct Counting<'a, R> {
    reader: R,
    progress: &'a Progress,
}

impl<R: Read> Read for Counting<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.reader.read(buffer).inspect(|read| self.progress.add(*read))
    }
}

fn paint(doing: &str, bytes: &AtomicU64, stopped: &mpsc::Receiver<()>) {
    let (started, terminal) = (Instant::now(), io::stderr().is_terminal());
    let mut pause = QUIET_START;
    while stopped.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
        let so_far = match bytes.load(Ordering::Relaxed) {
            0 => String::new(),
            bytes => format!("{}, ", size(bytes)),
        };
        let line = format!("{doing}: {so_far}{} s", started.elapsed().as_secs());
        console::show(&if terminal { format!("{ERASE_LINE}{line}") } else { format!("{line}\n") });
        pause = if terminal { REDRAW_EVERY } else { LINE_EVERY };
    }
    if pause == REDRAW_EVERY {
        console::show(ERASE_LINE);
    }
}
