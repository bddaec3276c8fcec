//! The lines that wait for standard error, and the thread that writes them.
//!
//! A line is copied to the end of one buffer, which the thread takes whole a hundred times a second. A channel would
//! cost each request an allocation, and the thread a message for each.

use std::io::{self, Write};
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{mem, thread};

const MAX_LINES: usize = 32 * 1024;
/// What a buffer may keep of its size once it has been written.
const KEPT_BYTES: usize = 512 << 10;
const BATCH_PAUSE: Duration = Duration::from_millis(10);
const LAST_WAIT: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Queue {
    waiting: Mutex<Waiting>,
    woken: Condvar,
}

#[derive(Default)]
struct Waiting {
    text: Vec<u8>,
    lines: usize,
    dropped: u64,
    is_asleep: bool,
    is_closed: bool,
}

/// Dropping it writes out the queued lines, waiting about a second at most.
pub(super) struct Writer {
    pub queue: Arc<Queue>,
    ended: Receiver<()>,
}

impl Writer {
    pub fn start(out: impl Write + Send + 'static) -> io::Result<Self> {
        let (queue, (running, ended)) = (Arc::<Queue>::default(), mpsc::sync_channel(0));
        let own = queue.clone();
        thread::Builder::new().name("log".into()).spawn(move || {
            own.write_out(out);
            drop(running);
        })?;
        Ok(Self { queue, ended })
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.queue.lock().is_closed = true;
        self.queue.woken.notify_one();
        let _ = self.ended.recv_timeout(LAST_WAIT);
    }
}

impl Queue {
    pub fn push(&self, line: &[u8]) {
        let mut waiting = self.lock();
        if waiting.lines >= MAX_LINES {
            waiting.dropped += 1;
            return;
        }
        waiting.text.extend_from_slice(line);
        waiting.lines += 1;
        if mem::take(&mut waiting.is_asleep) {
            self.woken.notify_one();
        }
    }

    pub fn dropped(&self) -> u64 {
        self.lock().dropped
    }

    fn write_out(&self, mut out: impl Write) {
        let mut text = Vec::new();
        loop {
            let has_nothing = |waiting: &mut Waiting| {
                waiting.is_asleep = waiting.lines == 0 && !waiting.is_closed;
                waiting.is_asleep
            };
            let mut waiting = self.woken.wait_while(self.lock(), has_nothing).unwrap_or_else(PoisonError::into_inner);
            (text, waiting.lines) = (mem::replace(&mut waiting.text, text), 0);
            let is_last = waiting.is_closed;
            drop(waiting);
            // There is nowhere to say that this has failed.
            let _ = out.write_all(&text);
            if is_last {
                return;
            }
            text.clear();
            text.shrink_to(KEPT_BYTES);
            thread::sleep(BATCH_PAUSE);
        }
    }

    fn lock(&self) -> MutexGuard<'_, Waiting> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Each write must be one whole line.
impl Write for &Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.push(line);
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_beyond_the_bound_are_counted_and_the_others_written_in_order() {
        let (queue, mut written) = (Queue::default(), Vec::new());
        (0..MAX_LINES + 3).for_each(|number| queue.push(format!("{number}\n").as_bytes()));
        queue.lock().is_closed = true;
        queue.write_out(&mut written);

        let expected: String = (0..MAX_LINES).map(|number| format!("{number}\n")).collect();
        assert_eq!((written, queue.dropped()), (expected.into_bytes(), 3));
    }
}
