//! Rate limits, counted in minutes that each start with their first request.
//!
//! A node always counts for itself. If Redis answers quickly, the count that all nodes share there applies as well.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use super::clock::Clock;
use super::redis::Redis;
use super::windows::Windows;
use crate::base::time::millis;
use crate::base::{Call, Error, Quota};

const WINDOW: Duration = Duration::from_secs(60);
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
    /// Each takes the place of `sign_in`.
    pub sign_in_per_address: Option<u32>,
    pub sign_in_per_account: Option<u32>,
    pub callback: u32,
    pub request: u32,
}

impl RateLimits {
    /// Whether tries at one account are limited at all.
    pub(crate) fn limits_accounts(self) -> bool {
        self.sign_in_per_account.unwrap_or(self.sign_in) > 0
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Limit {
    SignInFromAddress,
    SignInToAccount,
    Callback,
    Request,
}

pub(crate) struct RateCounter {
    limits: RateLimits,
    clock: Clock,
    windows: Windows<Key>,
    redis: Option<Arc<Redis>>,
    redis_rests_until_ms: AtomicU64,
}

type Key = [u8; 16];

impl RateCounter {
    pub fn new(limits: RateLimits, clock: Clock, redis: Option<Arc<Redis>>) -> Self {
        Self { limits, clock, windows: Windows::new(WINDOW), redis, redis_rests_until_ms: AtomicU64::new(0) }
    }

    /// Counts a request, and refuses it if it is one too many. `key` is given the name of the limit's setting.
    pub async fn count(
        &self,
        call: &Call,
        limit: Limit,
        key: impl FnOnce(&str) -> Result<Key, Error>,
    ) -> Result<(), Error> {
        let sign_in =
            |setting, own: Option<u32>| own.map_or(("sign-in-limit", self.limits.sign_in), |it| (setting, it));
        let (setting, limit) = match limit {
            Limit::SignInFromAddress => sign_in("sign-in-limit-per-address", self.limits.sign_in_per_address),
            Limit::SignInToAccount => sign_in("sign-in-limit-per-account", self.limits.sign_in_per_account),
            Limit::Callback => ("callback-limit", self.limits.callback),
            Limit::Request => ("request-limit", self.limits.request),
        };
        if limit == 0 {
            return Ok(());
        }
        let key = key(setting)?;
        let own = self.windows.count(key, self.clock.instant());
        let (count, left) = self.count_in_redis(key).await.filter(|(shared, _)| *shared >= own.0).unwrap_or(own);

        let resets_at_s = (self.clock.now_ms() + millis(left)).div_ceil(1000);
        call.meter
            .iter()
            .for_each(|meter| meter.note(Quota { limit, remaining: limit.saturating_sub(count), resets_at_s }));
        if count <= limit {
            return Ok(());
        }
        Err(Error::RateLimited { setting, seconds: millis(left).div_ceil(1000).max(1) })
    }

    async fn count_in_redis(&self, key: Key) -> Option<(u32, Duration)> {
        let (now_ms, rest) = (self.clock.now_ms(), &self.redis_rests_until_ms);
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

/// What counts as one caller: a subscriber has a whole IPv6 /64.
pub(crate) fn subscriber(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}
