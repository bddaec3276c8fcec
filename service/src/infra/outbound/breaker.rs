//! A circuit breaker for each place that is called. An open one refuses, so that requests do not queue for a dead host.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use quick_cache::unsync::Cache;

const FAILURES_TO_OPEN: u32 = 5;
const OPEN_FOR: Duration = Duration::from_secs(10);
const MAX_PLACES: usize = 4096;

/// Holds only the places whose last call failed.
pub(super) struct Breakers(Mutex<Cache<String, Trouble>>);

#[derive(Clone, Copy)]
struct Trouble {
    failures: u32,
    since: Instant,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Change {
    Opened,
    Closed,
}

impl Breakers {
    pub fn new() -> Self {
        Self(Mutex::new(Cache::new(MAX_PLACES)))
    }

    /// An open breaker admits one call each time that it has rested.
    pub fn admits(&self, place: &str, now: Instant) -> bool {
        let mut places = self.places();
        let Some(mut trouble) = places.get_mut(place).filter(|trouble| trouble.failures >= FAILURES_TO_OPEN) else {
            return true;
        };
        let rested = now.saturating_duration_since(trouble.since) >= OPEN_FOR;
        if rested {
            trouble.since = now;
        }
        rested
    }

    pub fn record(&self, place: &str, succeeded: bool, now: Instant) -> Option<Change> {
        let mut places = self.places();
        let failures = places.remove(place).map_or(0, |(_, trouble)| trouble.failures);
        if succeeded {
            return (failures >= FAILURES_TO_OPEN).then_some(Change::Closed);
        }
        places.insert(place.to_owned(), Trouble { failures: failures.saturating_add(1), since: now });
        (failures == FAILURES_TO_OPEN - 1).then_some(Change::Opened)
    }

    fn places(&self) -> MutexGuard<'_, Cache<String, Trouble>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_opens_after_failures_in_a_row_and_then_tries_one_call_at_a_time() {
        let (breakers, now) = (Breakers::new(), Instant::now());
        let fail = |times| (0..times).map(|_| breakers.record("a", false, now)).last().flatten();
        assert_eq!((fail(4), breakers.record("a", true, now), fail(4)), (None, None, None));
        assert!(breakers.admits("a", now));

        assert_eq!(fail(1), Some(Change::Opened));
        assert!(!breakers.admits("a", now + OPEN_FOR / 2) && breakers.admits("b", now));
        assert!(breakers.admits("a", now + OPEN_FOR) && !breakers.admits("a", now + OPEN_FOR));
        assert_eq!(breakers.record("a", true, now + OPEN_FOR), Some(Change::Closed));
        assert!(breakers.admits("a", now + OPEN_FOR));
    }
}
