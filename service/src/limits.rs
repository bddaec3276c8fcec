//! Rate limits, counted in minutes that each start with their first request.
//!
//! A node always counts for itself. If Redis answers quickly, the count that all nodes share there applies as well.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use quick_cache::unsync::Cache;

use crate::time::millis;
use crate::vault::Purpose;
use crate::{Call, Error, Service};

const WINDOW: Duration = Duration::from_secs(60);
const MAX_WINDOWS: usize = 100_000;
const REDIS_PATIENCE: Duration = Duration::from_millis(500);
/// How long Redis is left alone after it has failed.
const REDIS_REST_MS: u64 = 2000;
const COUNT: &str = "local count = redis.call('INCR', KEYS[1])
if redis.call('PTTL', KEYS[1]) < 0 then redis.call('PEXPIRE', KEYS[1], ARGV[1]) end
return {count, redis.call('PTTL', KEYS[1])}";

/// Requests a minute. Zero is no limit.
#[derive(Debug, Clone, Copy)]
pub struct RateLimits {
    pub sign_in: u32,
    pub callback: u32,
    pub request: u32,
}

#[derive(Clone, Copy)]
pub(crate) enum Limit {
    SignIn,
    Callback,
    Request,
}

/// Where a caller stands against a limit.
#[derive(Debug, Clone, Copy)]
pub struct Quota {
    pub limit: u32,
    pub remaining: u32,
    /// In Unix time.
    pub resets_at_s: u64,
}

/// Carries the tightest quota that a request was counted against back to its edge.
#[derive(Debug, Clone, Default)]
pub struct Meter(Arc<Mutex<Option<Quota>>>);

pub(crate) struct Limiter {
    windows: Mutex<Cache<Key, (Instant, u32)>>,
    redis_rests_until_ms: AtomicU64,
}

type Key = [u8; 16];

impl Service {
    /// Counts the start of a sign-in that a provider will check, as if a password had been tried here.
    pub async fn count_sign_in(&self, call: &Call) -> Result<(), Error> {
        self.limit_address(call, Limit::SignIn).await
    }

    pub(crate) async fn limit_address(&self, call: &Call, limit: Limit) -> Result<(), Error> {
        let address = call.address.map(|address| subscriber(address).to_string()).unwrap_or_default();
        self.count(call, limit, ["", &address]).await
    }

    pub(crate) async fn limit_account(&self, call: &Call, limit: Limit, tenant: &str, name: &str) -> Result<(), Error> {
        self.count(call, limit, ["account of ", &format!("{tenant}\0{name}")]).await
    }

    /// Counts a try at an account's credentials, whether or not there is such an account.
    pub(crate) async fn limit_sign_in(&self, call: &Call, tenant: &str, identity: &str) -> Result<(), Error> {
        self.limit_address(call, Limit::SignIn).await?;
        let address =
            self.peek(|reader| Some(reader.view.tenant(tenant)?.user_named(identity)?.profile().email.clone()));
        self.limit_account(call, Limit::SignIn, tenant, &quorate_domain::fold(address.as_deref().unwrap_or(identity)))
            .await
    }

    async fn count(&self, call: &Call, limit: Limit, whose: [&str; 2]) -> Result<(), Error> {
        let limits = self.settings.rate_limits;
        let (setting, limit) = match limit {
            Limit::SignIn => ("sign-in-limit", limits.sign_in),
            Limit::Callback => ("callback-limit", limits.callback),
            Limit::Request => ("request-limit", limits.request),
        };
        if limit == 0 {
            return Ok(());
        }
        // A MAC, so that Redis learns no address or name, and two clusters can share it.
        let parts = [setting, whose[0], whose[1]].map(str::as_bytes);
        let mac = self.peek(|reader| reader.data_key().map(|key| key.mac(Purpose::RATE_LIMIT, &parts)))?;
        let key = mac.bytes().first_chunk().copied().unwrap_or_default();
        let own = self.limiter.count(key, Instant::now());
        let (count, left) = self.count_in_redis(key).await.filter(|(shared, _)| *shared >= own.0).unwrap_or(own);

        let resets_at_s = (self.node.now_ms() + millis(left)).div_ceil(1000);
        call.meter
            .iter()
            .for_each(|meter| meter.note(Quota { limit, remaining: limit.saturating_sub(count), resets_at_s }));
        if count <= limit {
            return Ok(());
        }
        Err(Error::RateLimited { setting, seconds: millis(left).div_ceil(1000).max(1) })
    }

    async fn count_in_redis(&self, key: Key) -> Option<(u32, Duration)> {
        let (now_ms, rest) = (self.node.now_ms(), &self.limiter.redis_rests_until_ms);
        let redis = self.redis.as_ref().filter(|_| rest.load(Ordering::Relaxed) <= now_ms)?;
        let mut command = redis::cmd("EVAL");
        command.arg(COUNT).arg(1).arg(format!("quorate:limit:{}", hex::encode(key))).arg(millis(WINDOW));
        match tokio::time::timeout(REDIS_PATIENCE, redis.run::<(u32, u64)>(&command)).await {
            Ok(Ok((count, left_ms))) => Some((count, Duration::from_millis(left_ms).min(WINDOW))),
            _ => {
                rest.store(now_ms + REDIS_REST_MS, Ordering::Relaxed);
                None
            }
        }
    }
}

impl Default for Limiter {
    fn default() -> Self {
        Self { windows: Mutex::new(Cache::new(MAX_WINDOWS)), redis_rests_until_ms: AtomicU64::new(0) }
    }
}

impl Limiter {
    /// The requests in the key's window, this one included, and the time that it has left.
    fn count(&self, key: Key, now: Instant) -> (u32, Duration) {
        let mut windows = self.windows.lock().unwrap_or_else(PoisonError::into_inner);
        let (ends, count) = windows.get(&key).copied().filter(|(ends, _)| now < *ends).unwrap_or((now + WINDOW, 0));
        windows.insert(key, (ends, count.saturating_add(1)));
        (count.saturating_add(1), ends - now)
    }
}

impl Meter {
    pub fn quota(&self) -> Option<Quota> {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn note(&self, quota: Quota) {
        let mut tightest = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        *tightest = Some(tightest.filter(|other| other.remaining < quota.remaining).unwrap_or(quota));
    }
}

/// What counts as one caller: a subscriber has a whole IPv6 /64.
pub(crate) fn subscriber(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_ends_a_minute_after_its_first_request_however_many_follow() {
        let (limiter, start) = (Limiter::default(), Instant::now());
        for second in 0..60 {
            let counted = limiter.count([1; 16], start + Duration::from_secs(second));
            assert_eq!(counted, (second as u32 + 1, Duration::from_secs(60 - second)));
        }
        assert_eq!(limiter.count([2; 16], start), (1, WINDOW));
        assert_eq!(limiter.count([1; 16], start + WINDOW), (1, WINDOW));
    }
}
