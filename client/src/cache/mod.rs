//! The cache of allows.
//!
//! Nothing is deleted when a policy changes. An entry bears the position in the feed that its answer reflected, and
//! whoever reads it compares that with the changes that they know of. So an answer that is stored after the change
//! which outdates it does no harm, and neither does a slower service that shares the cache. A flush works the same way:
//! it starts a new generation, and an entry bears the one that was current before its question was asked.

mod redis;

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use aws_lc_rs::digest;
use serde::{Deserialize, Serialize};

use self::redis::Redis;
use crate::secret::Secret;
use crate::time::{millis, now_ms};
use crate::{BuildError, Check, Error, metrics};

/// Where allows are kept, and for how long at most. None outlives its token or its policy's `validity_time`.
///
/// Without the feed, a policy that was removed goes on allowing for up to the lifetime.
#[derive(Debug, Clone)]
pub struct Cache {
    place: Place,
    lifetime: Duration,
}

#[derive(Debug, Clone)]
enum Place {
    Memory { entries: usize },
    Redis { url: Secret },
}

pub(crate) struct Allows {
    store: Store,
    lifetime_ms: u64,
}

enum Store {
    Memory { entries: quick_cache::sync::Cache<Key, Entry>, generation: AtomicU64 },
    Redis(Box<Redis>),
}

/// A hash, so that the cache holds no token.
type Key = [u8; 32];

#[derive(Clone, Serialize, Deserialize)]
struct Entry {
    generation: u64,
    allow: Allow,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Allow {
    pub position: String,
    pub until_ms: u64,
    pub policy_id: Option<String>,
}

/// The place in the cache for one question about one token.
pub(crate) struct Slot<'a> {
    allows: &'a Allows,
    key: Key,
    generation: u64,
    found: Option<Allow>,
}

impl Cache {
    /// Up to `entries` allows in this process.
    pub fn memory(entries: usize, lifetime: Duration) -> Self {
        Self { place: Place::Memory { entries }, lifetime }
    }

    /// In Redis, at a `redis://` or `rediss://` URL. Whoever can write there can allow anything to a valid token.
    /// While it is down, the cluster is asked.
    pub fn redis(url: impl Into<String>, lifetime: Duration) -> Self {
        Self { place: Place::Redis { url: Secret::new(url) }, lifetime }
    }
}

impl Allows {
    pub fn new(Cache { place, lifetime }: Cache) -> Result<Self, BuildError> {
        let store = match place {
            Place::Memory { entries } => {
                Store::Memory { entries: quick_cache::sync::Cache::new(entries), generation: AtomicU64::new(0) }
            }
            Place::Redis { url } => Store::Redis(Box::new(Redis::new(&url)?)),
        };
        Ok(Self { store, lifetime_ms: millis(lifetime) })
    }

    /// `None` if the cache is out of order.
    pub async fn look_up(&self, token: &Secret, check: &Check) -> Option<Slot<'_>> {
        let key = self.key(token, check)?;
        let (generation, entry) = match &self.store {
            Store::Memory { entries, generation } => (generation.load(Ordering::SeqCst), entries.get(&key)),
            Store::Redis(redis) => redis.get(&key).await.inspect_err(|_| metrics::cache("error")).ok()?,
        };
        let found = entry.filter(|entry| entry.generation == generation).map(|entry| entry.allow);
        Some(Slot { allows: self, key, generation, found })
    }

    pub async fn flush(&self) -> Result<(), Error> {
        match &self.store {
            Store::Memory { entries, generation } => {
                generation.fetch_add(1, Ordering::SeqCst);
                entries.clear();
                Ok(())
            }
            Store::Redis(redis) => redis.flush().await,
        }
    }

    /// The token settles the cluster, the tenant and the user. The lifetime is here so that no service is handed an
    /// entry older than it would have kept itself.
    fn key(&self, token: &Secret, check: &Check) -> Option<Key> {
        let question = serde_json::to_vec(&(token.expose(), check, self.lifetime_ms)).ok()?;
        digest::digest(&digest::SHA256, &question).as_ref().try_into().ok()
    }
}

impl Slot<'_> {
    pub fn take(&mut self) -> Option<Allow> {
        self.found.take()
    }

    pub async fn fill(self, mut allow: Allow, asked_at_ms: u64) {
        allow.until_ms = allow.until_ms.min(asked_at_ms.saturating_add(self.allows.lifetime_ms));
        let left_ms = allow.until_ms.saturating_sub(now_ms());
        let entry = Entry { generation: self.generation, allow };
        match &self.allows.store {
            _ if left_ms == 0 => {}
            Store::Memory { entries, .. } => entries.insert(self.key, entry),
            Store::Redis(redis) => redis.set(&self.key, &entry, left_ms).await,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn an_answer_that_was_on_its_way_during_a_flush_is_not_kept() {
        let allows = Allows::new(Cache::memory(10, Duration::from_secs(60))).unwrap();
        let (token, check) = (Secret::new("token"), Check::role("auditor"));
        let slot = async || allows.look_up(&token, &check).await.unwrap();
        let allow = Allow { position: "1-1".into(), until_ms: u64::MAX, policy_id: None };

        let asking = slot().await;
        allows.flush().await.unwrap();
        asking.fill(allow.clone(), now_ms()).await;
        assert!(slot().await.take().is_none());

        slot().await.fill(allow, now_ms()).await;
        assert!(slot().await.take().is_some());
    }
}
