//! Times and lifetimes, between the forms that commands and replies use.

use std::time::{Duration, UNIX_EPOCH};

use quorate_domain::Timestamp;

/// The end of the year 9999, which is as far as RFC 3339 goes.
const LAST_SECOND: u64 = 253_402_300_799;

pub(crate) fn rfc3339(time: Timestamp) -> String {
    humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(time.seconds().min(LAST_SECOND))).to_string()
}

pub(crate) fn rfc3339_ms(ms: u64) -> String {
    rfc3339(Timestamp(ms))
}

pub(crate) fn millis(duration: Duration) -> u64 {
    u64::try_from(duration.as_millis()).unwrap_or(u64::MAX)
}
