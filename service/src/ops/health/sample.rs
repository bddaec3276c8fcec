//! A measurement that callers share, so that however many ask, one runs at a time and at most one begins a second.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::watch;

use super::PROBE_TIMEOUT;

const INTERVAL: Duration = Duration::from_secs(1);

pub(super) struct Sample<T>(Mutex<Option<Measurement<T>>>);

struct Measurement<T> {
    began: Instant,
    result: watch::Receiver<Option<T>>,
}

impl<T: Clone + Send + Sync + 'static> Sample<T> {
    /// A recent result, or `None` if there is none in time. `measure` is run only if a new one is due.
    pub async fn take(&self, measure: impl Future<Output = T> + Send + 'static) -> Option<T> {
        let mut result = self.join_or_begin(measure);
        let done = tokio::time::timeout(PROBE_TIMEOUT, result.wait_for(Option::is_some)).await;
        done.ok()?.ok()?.clone()
    }

    fn join_or_begin(&self, measure: impl Future<Output = T> + Send + 'static) -> watch::Receiver<Option<T>> {
        let mut latest = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let under_way = |latest: &Measurement<T>| latest.result.has_changed().is_ok();
        if let Some(latest) = latest.as_ref().filter(|latest| under_way(latest) || latest.began.elapsed() < INTERVAL) {
            return latest.result.clone();
        }
        let (sender, result) = watch::channel(None);
        // A task of its own, so that a caller who hangs up cannot have it started over.
        tokio::spawn(async move { drop(sender.send_replace(Some(measure.await))) });
        *latest = Some(Measurement { began: Instant::now(), result: result.clone() });
        result
    }
}

impl<T> Default for Sample<T> {
    fn default() -> Self {
        Self(Mutex::new(None))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn callers_share_a_measurement() {
        let sample = Sample::default();
        assert_eq!(tokio::join!(sample.take(async { 1 }), sample.take(async { 2 })), (Some(1), Some(1)));
    }

    #[tokio::test]
    async fn a_stuck_measurement_is_neither_waited_for_nor_repeated() {
        let sample = Sample::default();
        assert_eq!(sample.take(std::future::pending()).await, None);
        sample.0.lock().unwrap().as_mut().unwrap().began -= INTERVAL;
        assert_eq!(sample.take(async { 2 }).await, None);
    }
}
