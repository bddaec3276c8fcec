//! Group commit: one fsync is in flight, and everything written meanwhile shares the next.
//!
//! Waiters are told in the order in which they asked. After one failure nobody is told of success again, because the
//! kernel may have dropped the pages that it could not write.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;
use std::{io, thread};

use openraft::storage::IOFlushed;
use raft_log::api::raft_log_writer::RaftLogWriter;
use raft_log::codeq::Span;
use tokio::sync::{mpsc, oneshot};

use super::mark::Mark;
use super::{Wal, closed};
use crate::Error;
use crate::error::At;
use crate::sabotage::Sabotage;
use crate::types::Types;

/// With this many waiting, appends wait for the disk.
const MAX_WAITERS: usize = 1024;

#[derive(Clone)]
pub(super) struct Flusher {
    waiters: mpsc::Sender<Waiter>,
    /// Goes up as a flush begins, and again as it ends.
    edges: Arc<AtomicU64>,
}

/// How far the flusher has come. Two readings are equal if no flush began or ended between them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Flushes {
    pub finished: u64,
    pub under_way: bool,
}

enum Waiter {
    Raft(IOFlushed<Types>),
    Caller(oneshot::Sender<io::Result<()>>),
}

impl Flusher {
    /// Starts the thread, which ends with the last handle.
    pub(super) fn start(wal: Arc<Wal>, mark: Mark) -> Result<Self, Error> {
        // What a killed process left in the page cache is about to be taken as durable.
        flush(&wal, &mark).at(&wal.path)?;
        let (sender, waiters) = mpsc::channel(MAX_WAITERS);
        let (path, edges) = (wal.path.clone(), Arc::<AtomicU64>::default());
        let flusher = Self { waiters: sender, edges: edges.clone() };
        thread::Builder::new().name("log-flusher".into()).spawn(move || run(&wal, &mark, waiters, &edges)).at(&path)?;
        Ok(flusher)
    }

    pub(super) fn flushes(&self) -> Flushes {
        let edges = self.edges.load(Ordering::Relaxed);
        Flushes { finished: edges / 2, under_way: edges % 2 == 1 }
    }

    /// Asks for a flush, and waits for nothing. If the queue is full, one is coming anyway.
    pub(super) fn nudge(&self) {
        let _ = self.waiters.try_send(Waiter::Raft(IOFlushed::noop()));
    }

    /// Completes `callback` once everything written so far is durable.
    pub(super) async fn notify(&self, callback: IOFlushed<Types>) -> io::Result<()> {
        self.waiters.send(Waiter::Raft(callback)).await.map_err(|_| closed())
    }

    /// Returns once everything written so far is durable.
    pub(super) async fn sync(&self) -> io::Result<()> {
        let (sender, done) = oneshot::channel();
        self.waiters.send(Waiter::Caller(sender)).await.map_err(|_| closed())?;
        done.await.map_err(|_| closed())?
    }
}

fn run(wal: &Wal, mark: &Mark, mut waiters: mpsc::Receiver<Waiter>, edges: &AtomicU64) {
    let mut group = Vec::new();
    let (mut failure, mut flushed) = (None, Instant::now());
    while waiters.blocking_recv_many(&mut group, MAX_WAITERS) > 0 {
        if !Sabotage::AckBeforeFsync.is_on() || flushed.elapsed().as_secs() > 0 {
            edges.fetch_add(1, Ordering::Relaxed);
            failure = failure.or_else(|| flush(wal, mark).err().map(Arc::new));
            edges.fetch_add(1, Ordering::Relaxed);
            flushed = Instant::now();
        }
        for waiter in group.drain(..) {
            let result = failure.clone().map_or(Ok(()), |error| Err(io::Error::other(error)));
            match waiter {
                Waiter::Raft(callback) => callback.io_completed(result),
                Waiter::Caller(sender) => drop(sender.send(result)),
            }
        }
    }
}

fn flush(wal: &Wal, mark: &Mark) -> io::Result<()> {
    let (callback, done) = std::sync::mpsc::sync_channel(1);
    let began = Instant::now();
    let last_record = wal.write(|log| {
        log.flush(true, Some(callback))?;
        // Appending nothing is how the library tells where its last record is.
        log.append([])
    })?;
    // The library drops the callback if its writer has already failed; it then keeps the cause.
    let synced = done.recv().unwrap_or_else(|_| wal.read(|log| log.wait_worker_idle()).and(Err(closed())));
    metrics::histogram!("quorate_fsync_duration_seconds").record(began.elapsed());
    synced.at(&wal.path).and_then(|()| mark.advance(last_record.end().0)).map_err(|error| wal.alarm.raise(error))
}
