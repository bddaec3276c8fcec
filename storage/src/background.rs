//! Long computations that give way to requests.

use std::{io, thread};

/// About a third of an ordinary thread's share of a busy core, so that the work still ends under any load.
#[cfg(target_os = "linux")]
const NICENESS: i32 = 5;

/// Runs `work` on a thread of its own, because an unprivileged thread can never take its priority back.
pub async fn in_background<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> io::Result<T> {
    let (done, result) = tokio::sync::oneshot::channel();
    thread::Builder::new().name("background".into()).spawn(move || {
        // On Linux this is the thread's own. Where it fails, the work is only less polite.
        #[cfg(target_os = "linux")]
        let _ = rustix::process::nice(NICENESS);
        // The caller may have gone.
        let _ = done.send(work());
    })?;
    result.await.map_err(io::Error::other)
}
