//! Times and lifetimes, between the forms that commands and replies use.

use std::time::{Duration, UNIX_EPOCH};

use quorate_domain::Timestamp;
use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

use super::error::Error;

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
    // A `+` that was not escaped in a query arrives as a space. Only an offset can start that near the end.
    let text = match text.len().checked_sub("+00:00".len()).and_then(|at| text.split_at_checked(at)) {
        Some((local, offset)) => format!("{local}{}", offset.replacen(' ', "+", 1)),
        None => text.to_owned(),
    };
    // The crate takes any character between the date and the time.
    let separated = matches!(text.as_bytes().get("2030-01-31".len()), Some(b'T' | b't'));
    let time = OffsetDateTime::parse(&text, &Rfc3339).ok().filter(|time| separated && time.year() >= 1970);
    time.map(|time| Timestamp(u64::try_from(time.unix_timestamp_nanos() / 1_000_000).unwrap_or(0)))
        .ok_or_else(|| Error::Invalid(format!("{field}: it must be an RFC 3339 time, such as 2030-01-31T12:00:00Z")))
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

    #[test]
    fn an_offset_or_a_date_that_does_not_exist_is_refused() {
        for offset in ["+99:99", "+24:00", "-00:60", "++1:00", "+0100", ""] {
            assert!(parse_time("since", &format!("2030-01-31T12:00:00{offset}")).is_err(), "{offset}");
        }
        for text in ["2030-02-30T12:00:00Z", "2030-01-31T24:00:00Z", "2030-01-31x12:00:00Z", "1969-12-31T23:59:59Z"] {
            assert!(parse_time("since", text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_plus_that_a_query_turned_into_a_space_and_a_long_fraction_are_read() {
        assert_eq!(parse_time("since", "1970-01-02T05:30:00 05:30"), Ok(Timestamp(86_400_000)));
        assert_eq!(parse_time("since", "1970-01-02T00:00:00.1239999999Z"), Ok(Timestamp(86_400_123)));
        assert_eq!(parse_time("since", "1970-01-01T00:00:00+05:00"), Ok(Timestamp(0)));
    }
}
