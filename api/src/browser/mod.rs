//! What the routes that people and their browsers use need beyond the others: CORS, cookies and rate-limit headers.

pub(crate) mod cookies;
mod cors;
mod origin;

use axum::extract::Request;
use axum::http::header::{ACCEPT, USER_AGENT};
use axum::http::{HeaderMap, HeaderName};
use axum::response::Response;
use quorate_service::Call;
use quorate_service::base::Meter;

use crate::Api;
use crate::next::Next;

pub(crate) use cors::ForClient;
pub(crate) use origin::foreign_origin;

const MAX_USER_AGENT_CHARACTERS: usize = 300;
const QUOTA: [&str; 3] = ["x-ratelimit-limit", "x-ratelimit-remaining", "x-ratelimit-reset"];

/// Which pages may call a route. Each router says so for its own, with `Routes::for_browsers`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Browsers {
    /// No CORS. This is for Quorate's own pages, which hold a ticket that no other origin may read.
    SameOrigin,
    /// The pages of any client, without cookies.
    OfAnyClient,
    /// The pages that a tenant's built-in client names, with cookies.
    WithCookies,
    /// Any page. Its replies are public, and say so themselves.
    Anyone,
    /// Any page, without cookies, for one whose client is not registered yet.
    Strangers,
}

pub(crate) async fn around(api: &Api, mut request: Request, next: Next<'_>, rule: Browsers) -> Response {
    let (meter, user_agent) = (Meter::default(), user_agent(request.headers()));
    if let Some(call) = request.extensions_mut().get_mut::<Call>() {
        (call.meter, call.user_agent) = (Some(meter.clone()), user_agent);
    }
    let mut response = cors::around(api, request, next, rule).await;
    if let Some(quota) = meter.quota() {
        let values = [quota.limit.into(), quota.remaining.into(), quota.resets_at_s.into()];
        response.headers_mut().extend(QUOTA.map(HeaderName::from_static).into_iter().zip(values));
    }
    response
}

pub(crate) fn user_agent(headers: &HeaderMap) -> Option<String> {
    Some(String::from_utf8_lossy(headers.get(USER_AGENT)?.as_bytes()).chars().take(MAX_USER_AGENT_CHARACTERS).collect())
}

pub(crate) fn takes_pages(headers: &HeaderMap) -> bool {
    headers.get(ACCEPT).and_then(|accept| accept.to_str().ok()).is_some_and(|accept| accept.contains("text/html"))
}
