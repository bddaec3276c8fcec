//! The revocation feed. One task reads it, and requests consult what it has told, but only while that is fresh.

mod events;
mod known;
mod reader;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, PoisonError, RwLock, RwLockWriteGuard};
use std::time::Duration;

pub(crate) use self::known::{Known, Standing};
pub(crate) use self::reader::Reader;
use crate::jwt::Key;
use crate::metrics;

const GAUGE_INTERVAL: Duration = Duration::from_millis(250);

pub(crate) struct Feed {
    known: RwLock<Known>,
    max_staleness: Duration,
    /// A token has named a key that is not held.
    missed_a_key: AtomicBool,
}

impl Feed {
    pub fn new(max_staleness: Duration) -> Self {
        Self { known: RwLock::default(), max_staleness, missed_a_key: AtomicBool::new(false) }
    }

    /// `None` beyond the bound.
    pub fn read<T>(&self, read: impl FnOnce(&Known) -> T) -> Option<T> {
        let known = self.known.read().ok()?;
        let answer = read(&known);
        // Read the clock after the state: a pause between the two must cost the answer, not the bound.
        known.age().is_some_and(|age| age <= self.max_staleness).then_some(answer)
    }

    pub fn is_fresh(&self) -> bool {
        self.read(|_| ()).is_some()
    }

    pub fn key(&self, kid: &str) -> Option<Arc<Key>> {
        let key = self.read(|known| known.keys.get(kid).cloned())?;
        if key.is_none() {
            self.missed_a_key.store(true, Ordering::Relaxed);
        }
        key
    }

    /// A job that keeps the gauge true, since nothing happens at the moment when the feed goes stale. It never returns.
    pub async fn show_freshness(self: Arc<Self>) {
        loop {
            metrics::feed_fresh(self.is_fresh());
            tokio::time::sleep(GAUGE_INTERVAL).await;
        }
    }

    fn write(&self) -> RwLockWriteGuard<'_, Known> {
        self.known.write().unwrap_or_else(PoisonError::into_inner)
    }
}
