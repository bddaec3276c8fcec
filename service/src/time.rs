//! Times and lifetimes, between the forms that commands and replies use.

use std::time::{Duration, UNIX_EPOCH};

use quorate_domain::Timestamp;

use crate::Error;

/// The end of the year 9999, which is as far as RFC 3339 goes.
pub(crate) const LAST_SECOND: u64 = 253_402_300_799;

pub(crate) fn rfc3339(time: Timestamp) -> String {
    humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs(time.seconds().min(LAST_SECOND))).to_string()
}

pub(crate) fn rfc3339_ms(ms: u64) -> String {
    rfc3339(Timestamp(ms))
}

pub(crate) fn millis(duration: Duration) -> u64 {
    u64::try_from(duration.as_millis()).unwrap_or(u64::MAX)
}

/// With milliseconds. Such texts sort as their times do.
pub(crate) fn precise(ms: u64) -> String {
    humantime::format_rfc3339_millis(UNIX_EPOCH + Duration::from_millis(ms.min(LAST_SECOND * 1000))).to_string()
}

pub(crate) fn parse_time(field: &str, text: &str) -> Result<Timestamp, Error> {
    let parse = || {
        // A `+` that was not escaped in the query arrives as a space.
        let (local, east_minutes) = match text.split_at_checked(text.len().checked_sub(6)?) {
            Some((local, zone)) if zone.starts_with(['+', '-', ' ']) && zone.as_bytes()[3] == b':' => {
                let minutes =
                    i64::from(zone.get(1..3)?.parse::<u8>().ok()?) * 60 + i64::from(zone.get(4..)?.parse::<u8>().ok()?);
                (format!("{local}Z"), if zone.starts_with('-') { -minutes } else { minutes })
            }
            _ => (text.to_owned(), 0),
        };
        let since_epoch = humantime::parse_rfc3339(&local).ok()?.duration_since(UNIX_EPOCH).ok()?;
        Some(Timestamp(millis(since_epoch).saturating_add_signed(-east_minutes * 60_000)))
    };
    parse().ok_or_else(|| Error::Invalid(format!("{field}: it must be an RFC 3339 time, such as 2030-01-31T12:00:00Z")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_may_have_any_offset() {
        for text in ["1970-01-02T00:00:00Z", "1970-01-02T05:30:00+05:30", "1970-01-01T22:00:00.000-02:00"] {
            assert_eq!(parse_time("since", text), Ok(Timestamp(86_400_000)), "{text}");
        }
        for text in ["", "yesterday", "1970-01-02", "1970-01-02T00:00:00+é:00"] {
            assert!(parse_time("since", text).is_err(), "{text}");
        }
    }
}
