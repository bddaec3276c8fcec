//! The time, as use cases read it. A test sets it.

use std::sync::Arc;
use std::time::Instant;

pub(crate) type Clock = Arc<dyn Time>;

pub(crate) trait Time: Send + Sync {
    /// Milliseconds since the Unix epoch, as the cluster agrees on them.
    fn now_ms(&self) -> u64;

    /// For measuring a wait, which a jump of the wall clock must not change.
    fn instant(&self) -> Instant;
}
