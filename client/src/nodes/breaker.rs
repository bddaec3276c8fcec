//! One node's circuit breaker. Failures in a row open it, and any success closes it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

pub(super) struct Breaker {
    failures: Mutex<u32>,
    failures_to_open: u32,
    suspected: AtomicBool,
}

impl Breaker {
    pub fn new(failures_to_open: u32) -> Self {
        Self { failures: Mutex::new(0), failures_to_open, suspected: AtomicBool::new(false) }
    }

    pub fn is_failing(&self) -> bool {
        *self.failures() > 0 || self.suspected.load(Ordering::Relaxed)
    }

    /// Makes it failing until its next call, but brings it no nearer to opening.
    pub fn suspect(&self) {
        self.suspected.store(true, Ordering::Relaxed);
    }

    pub fn is_open(&self) -> bool {
        *self.failures() >= self.failures_to_open
    }

    /// `changed` is told whether it is now open. It runs under the lock, so that changes are told in their order.
    pub fn record(&self, succeeded: bool, changed: impl FnOnce(bool)) {
        self.suspected.store(false, Ordering::Relaxed);
        let mut failures = self.failures();
        let was_open = *failures >= self.failures_to_open;
        *failures = if succeeded { 0 } else { failures.saturating_add(1) };
        if was_open != (*failures >= self.failures_to_open) {
            changed(!was_open);
        }
    }

    fn failures(&self) -> MutexGuard<'_, u32> {
        self.failures.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_failures_in_a_row_open_it_and_each_change_is_told_once() {
        let (breaker, mut changes) = (Breaker::new(2), Vec::new());
        for (step, succeeded) in [false, true, false, false, false, true, true].into_iter().enumerate() {
            breaker.record(succeeded, |open| changes.push((step, open)));
        }
        assert_eq!(changes, [(3, true), (5, false)]);
    }
}
