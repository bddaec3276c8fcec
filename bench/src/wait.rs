//! Bounded waiting that ends in an error, where the harness's would panic.

use std::time::Duration;

use tokio::time::{sleep, timeout};

use crate::Error;

/// Enough to load, send or sweep a million sessions on a slow machine.
pub const LIMIT: Duration = Duration::from_secs(300);
const POLL: Duration = Duration::from_millis(10);

/// Polls `probe` until it gives a value. `what` completes the sentence "timed out waiting until …".
pub async fn until<T>(what: &str, mut probe: impl AsyncFnMut() -> Result<Option<T>, Error>) -> Result<T, Error> {
    let poll = async {
        loop {
            if let Some(value) = probe().await? {
                return Ok(value);
            }
            sleep(POLL).await;
        }
    };
    timeout(LIMIT, poll).await.map_err(|_| format!("timed out after {LIMIT:?} waiting until {what}"))?
}
