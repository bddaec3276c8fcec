//! How many requests this node has answered, for operators. The metrics recorder cannot be read back.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// Clones share their counts.
#[derive(Clone, Default)]
pub struct RequestCounts(Arc<Counts>);

#[derive(Default)]
struct Counts {
    answered: AtomicU64,
    failed: AtomicU64,
}

impl RequestCounts {
    pub fn count(&self, failed: bool) {
        self.0.answered.fetch_add(1, Ordering::Relaxed);
        if failed {
            self.0.failed.fetch_add(1, Ordering::Relaxed);
        }
    }

    /// How many were answered, and how many of those failed.
    pub(super) fn totals(&self) -> (u64, u64) {
        (self.0.answered.load(Ordering::Relaxed), self.0.failed.load(Ordering::Relaxed))
    }
}
