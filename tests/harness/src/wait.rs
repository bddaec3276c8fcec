//! Waiting for a condition, which is the only way that a test here waits.

use std::time::{Duration, Instant};

/// How long anything may take before a test fails. Generous, because only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

const POLL_INTERVAL: Duration = Duration::from_millis(25);

/// Polls `probe` until it gives a value. `what` completes the sentence "timed out waiting until …".
pub async fn eventually<T>(what: &str, probe: impl AsyncFnMut() -> Option<T>) -> T {
    eventually_within(PATIENCE, what, probe).await
}

/// [`eventually`], with a limit of the caller's choosing.
pub async fn eventually_within<T>(limit: Duration, what: &str, mut probe: impl AsyncFnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(value) = probe().await {
            return value;
        }
        assert!(started.elapsed() < limit, "timed out after {limit:?} waiting until {what}");
        tokio::time::sleep(POLL_INTERVAL).await;
    }
}
