//! Counting in windows of time, each of which starts with its first request.

use std::hash::Hash;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use quick_cache::unsync::Cache;

const MAX_WINDOWS: usize = 100_000;

pub(crate) struct Windows<K> {
    length: Duration,
    /// When each key's window ends, and the requests in it.
    open: Mutex<Cache<K, (Instant, u32)>>,
}

impl<K: Eq + Hash> Windows<K> {
    pub fn new(length: Duration) -> Self {
        Self { length, open: Mutex::new(Cache::new(MAX_WINDOWS)) }
    }

    /// The requests in the key's window, this one included, and the time that it has left.
    pub fn count(&self, key: K, now: Instant) -> (u32, Duration) {
        let mut open = self.open.lock().unwrap_or_else(PoisonError::into_inner);
        let (ends, count) = open.get(&key).copied().filter(|(ends, _)| now < *ends).unwrap_or((now + self.length, 0));
        open.insert(key, (ends, count.saturating_add(1)));
        (count.saturating_add(1), ends - now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_ends_a_minute_after_its_first_request_however_many_follow() {
        let minute = Duration::from_secs(60);
        let (windows, start) = (Windows::new(minute), Instant::now());
        for second in 0..60 {
            let counted = windows.count([1; 16], start + Duration::from_secs(second));
            assert_eq!(counted, (second as u32 + 1, Duration::from_secs(60 - second)));
        }
        assert_eq!(windows.count([2; 16], start), (1, minute));
        assert_eq!(windows.count([1; 16], start + minute), (1, minute));
    }
}
