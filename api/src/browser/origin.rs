//! Telling a request that another origin's page made, which is the defence of cookies against CSRF.
//!
//! Every current browser sends `Sec-Fetch-Site`, and older ones send `Origin` with whatever can change state. No page can
//! forge either. A request with neither is not a browser's, and has no cookies but those that its sender chose.

use axum::http::header::{HOST, ORIGIN};
use axum::http::request::Parts;

/// The origin that made the request, unless that is Quorate's own.
pub(crate) fn foreign_origin(parts: &Parts, issuer: &str) -> Option<String> {
    let header = |name: &str| parts.headers.get(name).map(|value| value.to_str().unwrap_or("null"));
    let origin = header(ORIGIN.as_str());
    let host = header("x-forwarded-host")
        .or(header(HOST.as_str()))
        .or(parts.uri.authority().map(|authority| authority.as_str()));
    let own = |origin: &str| {
        let same_host = origin.split_once("://").is_some_and(|(_, authority)| Some(authority) == host);
        same_host
            || issuer
                .strip_prefix(origin)
                .is_some_and(|path| path.is_empty() || (path.starts_with('/') && !path.starts_with("//")))
    };
    let foreign = match header("sec-fetch-site") {
        Some("same-origin" | "none") => false,
        // Following a link changes nothing, and shows the answer to nobody else.
        Some(_) => {
            origin.is_some()
                || !parts.method.is_safe()
                || header("x-forwarded-method").is_some_and(|method| !["GET", "HEAD"].contains(&method))
        }
        None => origin.is_some_and(|origin| !own(origin)),
    };
    // Another site never gets to send these cookies, so naming it could only let it overwrite those of another tenant.
    let nameable = origin.filter(|_| header("sec-fetch-site") != Some("cross-site"));
    foreign.then(|| nameable.unwrap_or("null").to_owned())
}
