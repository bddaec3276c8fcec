//! The ways in which a process is asked to stop or to reload, and a signal that must not stop it.

use std::io;

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio_util::sync::CancellationToken;

#[derive(Debug, thiserror::Error)]
#[error("cannot watch for signals: {0}")]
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

/// SIGHUP. Once this has been made, the signal never ends the process.
pub struct ReloadSignal(Signal);

impl ReloadSignal {
    pub fn watch() -> Result<Self, Error> {
        Ok(Self(signal(SignalKind::hangup())?))
    }

    pub async fn next(&mut self) {
        self.0.recv().await;
    }
}

/// Makes a write past the limit on file size fail as one to a full disk does, where SIGXFSZ would end the process.
pub fn survive_file_size_limit() -> Result<(), Error> {
    // The handler outlives the stream.
    drop(signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?);
    Ok(())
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
