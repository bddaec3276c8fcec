//! The batch delay: when to hold a batch open. Writers who were answered together tend to come back together, and a
//! batch that left with the first of them would make the others wait out its commit. So it waits for as many as were
//! just answered, but only for a moment after that answer. A lone writer never waits.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};

const LONGEST: Duration = Duration::from_millis(2);

#[derive(Default)]
pub(crate) struct BatchDelay {
    /// How many writers are still expected, and until when.
    expected: Mutex<Option<(usize, Instant)>>,
    all_back: Notify,
}

impl BatchDelay {
    pub fn answered(&self, writers: usize) {
        let (now, mut expected) = (Instant::now(), self.expected());
        *expected = match *expected {
            // The wait is not extended, or steady answers would hold a batch open for good.
            Some((earlier, until)) if now < until => Some((earlier + writers, until)),
            _ => (writers > 0).then_some((writers, now + LONGEST)),
        };
    }

    pub fn arrived(&self) {
        let mut expected = self.expected();
        match &mut *expected {
            Some((1, _)) => {
                *expected = None;
                self.all_back.notify_waiters();
            }
            Some((writers, _)) => *writers -= 1,
            None => {}
        }
    }

    pub async fn wait(&self) {
        let all_back = self.all_back.notified();
        let until = self.expected().map(|(_, until)| until).filter(|until| Instant::now() < *until);
        if let Some(until) = until {
            let _ = timeout_at(until, all_back).await;
        }
    }

    fn expected(&self) -> MutexGuard<'_, Option<(usize, Instant)>> {
        self.expected.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_batch_waits_only_for_writers_who_were_just_answered() {
        let batch_delay = BatchDelay::default();
        assert!(batch_delay.wait().now_or_never().is_some());

        *batch_delay.expected() = Some((2, Instant::now() + Duration::from_secs(60)));
        batch_delay.answered(1);
        let mut waiting = Box::pin(batch_delay.wait());
        for _ in 0..3 {
            assert!((&mut waiting).now_or_never().is_none());
            batch_delay.arrived();
        }
        assert!(waiting.now_or_never().is_some());

        batch_delay.answered(5);
        tokio::time::timeout(Duration::from_secs(30), batch_delay.wait()).await.unwrap();
    }
}
