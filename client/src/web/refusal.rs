//! An error as a response: a problem (RFC 9457), and the challenge that tells a caller what to send instead.

use axum::http::header::{AUTHORIZATION, CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use serde_json::json;

use crate::dpop::ALGORITHMS;
use crate::{Error, Rejection};

/// A problem (RFC 9457). Why there was no answer is logged, and is not shown to the caller.
impl IntoResponse for Error {
    fn into_response(self) -> Response {
        respond(&self, false, "")
    }
}

/// Challenges in the scheme that the request used. `scope` is what its route needs.
pub(super) fn refuse(error: &Error, request: &Parts, scope: &str) -> Response {
    let scheme = request.headers.get(AUTHORIZATION).and_then(|header| header.as_bytes().get(..5));
    respond(error, scheme.is_some_and(|scheme| scheme.eq_ignore_ascii_case(b"DPoP ")), scope)
}

/// RFC 9110 §11.2
pub(super) fn with_parameter(challenge: &str, name: &str, value: &str) -> String {
    let comma = if challenge.contains(' ') { "," } else { "" };
    format!(r#"{challenge}{comma} {name}="{}""#, value.replace('\\', r"\\").replace('"', r#"\""#))
}

fn respond(error: &Error, used_dpop: bool, scope: &str) -> Response {
    let mut headers = HeaderMap::new();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/problem+json"));
    // RFC 6750 §3.1, RFC 9449 §7.1 and §9
    let (status, challenge) = match error {
        Error::Rejected(Rejection::Missing) => (StatusCode::UNAUTHORIZED, Some(challenge(false, None, scope))),
        Error::Rejected(Rejection::InvalidProof) | Error::NeedsNonce { .. } => {
            (StatusCode::UNAUTHORIZED, Some(challenge(true, Some(error.code()), scope)))
        }
        Error::Rejected(_) => (StatusCode::UNAUTHORIZED, Some(challenge(used_dpop, Some("invalid_token"), scope))),
        Error::InsufficientScope { scope } => {
            (StatusCode::FORBIDDEN, Some(challenge(used_dpop, Some(error.code()), scope)))
        }
        Error::Denied { .. } => (StatusCode::FORBIDDEN, None),
        Error::Unavailable(_) | Error::Refused { .. } | Error::NoCredentials => (StatusCode::SERVICE_UNAVAILABLE, None),
    };
    headers.extend(challenge.and_then(|challenge| Some((WWW_AUTHENTICATE, challenge.try_into().ok()?))));
    if let Error::NeedsNonce { nonce } = error
        && let Ok(nonce) = nonce.try_into()
    {
        headers.insert("dpop-nonce", nonce);
    }
    let detail = if error.is_verdict() {
        error.to_string()
    } else {
        tracing::warn!(%error, "a request was denied for want of an answer from Quorate");
        headers.insert(RETRY_AFTER, HeaderValue::from_static("1"));
        "access cannot be checked now".to_owned()
    };
    let problem = json!({
        "type": format!("urn:quorate:problem:{}", error.code()),
        "title": status.canonical_reason(),
        "status": status.as_u16(),
        "code": error.code(),
        "detail": detail,
    });
    (status, headers, problem.to_string()).into_response()
}

fn challenge(dpop: bool, error: Option<&str>, scope: &str) -> String {
    let algorithms = dpop.then(|| ALGORITHMS.join(" "));
    let parameters = [("error", error), ("algs", algorithms.as_deref()), ("scope", Some(scope))];
    let given = parameters.into_iter().filter_map(|(name, value)| Some((name, value.filter(|it| !it.is_empty())?)));
    let scheme = if dpop { "DPoP" } else { "Bearer" }.to_owned();
    given.fold(scheme, |challenge, (name, value)| with_parameter(&challenge, name, value))
}
