//! Wall-clock times, as milliseconds since the Unix epoch, and pauses between tries.

use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

pub(crate) fn now_ms() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, millis)
}

pub(crate) fn parse_ms(rfc3339: &str) -> Option<u64> {
    humantime::parse_rfc3339(rfc3339).ok()?.duration_since(UNIX_EPOCH).ok().map(millis)
}

pub(crate) fn millis(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}

/// From half of `pause` to all of it, so that callers that failed together do not return together.
pub(crate) fn jittered(pause: Duration) -> Duration {
    let half = pause / 2;
    half + Duration::from_millis(RandomState::new().hash_one(0) % millis(half).saturating_add(1))
}
