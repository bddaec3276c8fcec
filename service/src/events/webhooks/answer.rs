//! What a receiver's reply means, as Standard Webhooks and RFC 9110 have it.

use std::time::{Duration, SystemTime};

use reqwest::StatusCode;
use reqwest::header::{DATE, HeaderMap, RETRY_AFTER};

const LONGEST_WAIT: Duration = Duration::from_secs(3600);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Answer {
    Taken,
    /// It wants no more, ever.
    Gone,
    /// It wants no message for this long, which is zero if it did not say.
    Busy(Duration),
    TooLarge,
    /// It finds fault with the message.
    Rejected,
    /// The same, and it is not to be sent again.
    Declined,
    /// It is up, and failed with this message, which need not come before any other.
    Deferred,
    /// Any other reply, or none. The fault may be the message's or the receiver's.
    Failed,
}

impl Answer {
    pub fn new(status: StatusCode, headers: &HeaderMap, now: SystemTime) -> Self {
        match (status.as_u16(), retry_after(headers, now)) {
            (200..300, _) => Self::Taken,
            (410, _) => Self::Gone,
            (429, wait) | (503, wait @ Some(_)) => Self::Busy(wait.unwrap_or_default().min(LONGEST_WAIT)),
            (413, _) => Self::TooLarge,
            (400 | 422, _) => Self::Rejected,
            _ => Self::Failed,
        }
    }

    /// Clients answer 400 for a session that they have already forgotten, so such a token is not sent again (OpenID
    /// Connect Back-Channel Logout §2.5, §2.8). No answer ends the sending of later ones.
    pub fn to_logout_token(status: StatusCode, headers: &HeaderMap, now: SystemTime) -> Self {
        match Self::new(status, headers, now) {
            answer @ (Self::Taken | Self::Busy(_)) => answer,
            Self::Rejected => Self::Declined,
            _ if (502..=504).contains(&status.as_u16()) => Self::Failed,
            _ => Self::Deferred,
        }
    }
}

/// RFC 9110 §10.2.3
fn retry_after(headers: &HeaderMap, now: SystemTime) -> Option<Duration> {
    let text = |name| Some(headers.get(name)?.to_str().ok()?.trim());
    let value = text(RETRY_AFTER).filter(|value| !value.is_empty())?;
    if value.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(Duration::from_secs(value.parse().unwrap_or(u64::MAX)));
    }
    // The date is by the receiver's clock, which need not agree with ours.
    let now = text(DATE).and_then(|date| httpdate::parse_http_date(date).ok()).unwrap_or(now);
    Some(httpdate::parse_http_date(value).ok()?.duration_since(now).unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answer(status: u16, headers: &[(&'static str, &'static str)]) -> Answer {
        let headers = headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect();
        let now = httpdate::parse_http_date("Tue, 01 Jan 2030 12:00:00 GMT").unwrap();
        Answer::new(StatusCode::from_u16(status).unwrap(), &headers, now)
    }

    #[test]
    fn a_wait_is_in_seconds_or_a_date_of_any_form_and_lasts_an_hour_at_most() {
        for (value, seconds) in [
            ("120", 120),
            ("0", 0),
            ("86400", 3600),
            ("99999999999999999999999", 3600),
            ("Tue, 01 Jan 2030 12:01:30 GMT", 90),
            ("Tuesday, 01-Jan-30 12:01:30 GMT", 90),
            ("Tue Jan  1 12:01:30 2030", 90),
            ("Tue, 01 Jan 2030 11:00:00 GMT", 0),
            ("Fri, 31 Dec 9999 23:59:59 GMT", 3600),
        ] {
            for status in [429, 503] {
                assert_eq!(
                    answer(status, &[("retry-after", value)]),
                    Answer::Busy(Duration::from_secs(seconds)),
                    "{value}"
                );
            }
        }
    }

    #[test]
    fn a_date_is_read_by_the_receivers_own_clock() {
        let headers = [("date", "Tue, 01 Jan 2030 09:00:00 GMT"), ("retry-after", "Tue, 01 Jan 2030 09:00:45 GMT")];
        assert_eq!(answer(429, &headers), Answer::Busy(Duration::from_secs(45)));
    }

    #[test]
    fn a_wait_that_cannot_be_read_or_comes_with_another_status_is_not_one() {
        for value in ["", "soon", "-5", "1.5"] {
            assert_eq!(answer(429, &[("retry-after", value)]), Answer::Busy(Duration::ZERO), "{value}");
            assert_eq!(answer(503, &[("retry-after", value)]), Answer::Failed, "{value}");
        }
        let answers = [204, 302, 410, 500].map(|status| answer(status, &[("retry-after", "120")]));
        assert_eq!(answers, [Answer::Taken, Answer::Failed, Answer::Gone, Answer::Failed]);
    }
}
