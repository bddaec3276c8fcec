//! The ways in which a process is asked to stop.

use std::io;

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio_util::sync::CancellationToken;

#[derive(Debug, thiserror::Error)]
#[error("cannot watch for requests to stop: {0}")]
pub struct Error(#[from] io::Error);

/// SIGINT and SIGTERM. From the moment this exists, neither ends the process by itself.
pub struct StopSignals {
    interrupt: Signal,
    terminate: Signal,
}

impl StopSignals {
    pub fn watch() -> Result<Self, Error> {
        Ok(Self { interrupt: signal(SignalKind::interrupt())?, terminate: signal(SignalKind::terminate())? })
    }

    pub async fn next(&mut self) {
        tokio::select! {
            _ = self.interrupt.recv() => {}
            _ = self.terminate.recv() => {}
        }
    }
}

/// Cancelled when standard input ends. If that is a pipe from the parent, it ends however the parent does.
pub fn end_of_stdin() -> Result<CancellationToken, Error> {
    let ended = CancellationToken::new();
    let cancel_on_drop = ended.clone().drop_guard();
    // A thread of its own, because the runtime would wait for a blocking read at exit.
    std::thread::Builder::new().name("stdin".into()).spawn(move || {
        // A read that fails is an end too.
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        drop(cancel_on_drop);
    })?;
    Ok(ended)
}
