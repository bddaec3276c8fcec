//! Slowing down guesses at operators' passwords and at one-time codes, without ever locking anyone out.
//!
//! An attempt counts as wrong from the moment it begins, so guesses made in parallel gain nothing. A refused attempt
//! counts for nothing, so the wait always ends.

use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use quick_cache::unsync::Cache;

use super::rate_limits::subscriber;
use crate::base::Error;

const MAX_TALLIES: usize = 20_000;
const LONGEST_WAIT: Duration = Duration::from_secs(30);
const FORGOTTEN_AFTER: Duration = Duration::from_secs(900);

/// The wrong passwords that cost no wait: for one account from one address, from one address, and for one account.
const FREE: [u32; 3] = [5, 30, 20];

pub(crate) struct Throttle {
    tallies: Mutex<Cache<u64, Tally>>,
    hasher: RandomState,
}

#[derive(Clone, Copy)]
struct Tally {
    wrong: u32,
    last: Instant,
}

pub(crate) struct Attempt<'a> {
    throttle: &'a Throttle,
    keys: [u64; 3],
}

impl Default for Throttle {
    fn default() -> Self {
        Self { tallies: Mutex::new(Cache::new(MAX_TALLIES)), hasher: RandomState::new() }
    }
}

impl Throttle {
    /// At a `familiar` address the account's own limit is waived, so that guesses from elsewhere cannot keep its owner
    /// out.
    pub fn begin(
        &self,
        now: Instant,
        account: &str,
        address: Option<IpAddr>,
        familiar: bool,
    ) -> Result<Attempt<'_>, Error> {
        let network = address.map(subscriber);
        let parts = [(Some(account), Some(network)), (None, Some(network)), (Some(account), None)];
        let keys = parts.map(|parts| self.hasher.hash_one(parts));

        let mut tallies = self.tallies();
        let found = keys.map(|key| tallies.get(&key).copied().filter(|tally| now - tally.last < FORGOTTEN_AFTER));
        let waits = found.iter().zip(FREE).take(if familiar { 2 } else { 3 }).filter_map(|(tally, free)| {
            let doublings = tally.as_ref()?.wrong.checked_sub(free)?.min(16);
            Duration::from_secs(1 << doublings).min(LONGEST_WAIT).checked_sub(now - tally.as_ref()?.last)
        });
        if let Some(wait) = waits.max().filter(|wait| !wait.is_zero()) {
            return Err(Error::Throttled { seconds: wait.as_millis().div_ceil(1000).max(1) as u64 });
        }
        for (key, tally) in keys.into_iter().zip(found) {
            tallies.insert(key, Tally { wrong: tally.map_or(0, |tally| tally.wrong).saturating_add(1), last: now });
        }
        Ok(Attempt { throttle: self, keys })
    }

    fn tallies(&self) -> MutexGuard<'_, Cache<u64, Tally>> {
        self.tallies.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Attempt<'_> {
    pub fn succeeded(self) {
        let ([own, shared @ ..], mut tallies) = (self.keys, self.throttle.tallies());
        tallies.remove(&own);
        for key in shared {
            if let Some(mut tally) = tallies.get_mut(&key) {
                tally.wrong = tally.wrong.saturating_sub(1);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn guesses_from_many_addresses_are_slowed_and_the_owner_is_not() {
        let (throttle, now) = (Throttle::default(), Instant::now());
        let guess =
            |at, host: u8, familiar| throttle.begin(at, "admin", Some([192, 0, 2, host].into()), familiar).err();

        assert!((0..20).all(|host| guess(now, host, false).is_none()));
        assert_eq!(guess(now, 20, false), Some(Error::Throttled { seconds: 1 }));
        assert_eq!(guess(now, 21, true), None);
        for round in 1..100 {
            assert_eq!(guess(now + round * LONGEST_WAIT, 22, false), None, "the wait has no end");
        }
    }
}
