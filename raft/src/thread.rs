//! The thread on which replication runs.
//!
//! An entry passes through a dozen tasks on each member. On one thread none of those steps has to wake another core,
//! and no flood of requests can come between a heartbeat and its answer.

use std::{io, thread};

use tokio::runtime::{Builder, Handle};
use tokio_util::sync::{CancellationToken, DropGuard};

/// Dropping it ends the thread, and the tasks on it.
pub(crate) struct Thread {
    pub handle: Handle,
    running: DropGuard,
}

impl Thread {
    pub fn start() -> io::Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().thread_name("raft-blocking").build()?;
        let (handle, ended) = (runtime.handle().clone(), CancellationToken::new());
        let running = ended.clone().drop_guard();
        thread::Builder::new().name("raft".into()).spawn(move || {
            runtime.block_on(ended.cancelled());
            // Dropping it would wait for a disk that may be stuck.
            runtime.shutdown_background();
        })?;
        Ok(Self { handle, running })
    }

    /// Peers' connections outlive the listener, and hold the node that would otherwise be dropped with them.
    pub fn end(&self) {
        self.running.token().cancel();
    }
}
