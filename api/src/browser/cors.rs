//! CORS, for the origins that clients name.
//!
//! A preflight does not say whose client is behind it, so the origins of all pass. The reply to the request itself is
//! for those of its own client, and a cookie is checked against the origins of its own tenant.

use axum::extract::Request;
use axum::http::header::{
    ACCESS_CONTROL_ALLOW_CREDENTIALS, ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS,
    ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE, ORIGIN, VARY,
};
use axum::http::{HeaderValue, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use quorate_service::ClientFilter;

use super::Browsers;
use crate::Api;
use crate::problem::Problem;

const EXPOSED: &str =
    "retry-after, www-authenticate, x-correlation-id, x-ratelimit-limit, x-ratelimit-remaining, x-ratelimit-reset";

/// Marks a reply as that of one client.
#[derive(Clone)]
pub(crate) struct ForClient(pub String);

pub(super) async fn around(api: &Api, request: Request, next: Next, rule: Browsers) -> Response {
    let (clients, with_cookies) = match rule {
        Browsers::SameOrigin => return next.run(request).await,
        Browsers::OfAnyClient => (ClientFilter::Any, false),
        Browsers::WithCookies => (ClientFilter::BuiltIn, true),
    };
    let Some(origin) = request.headers().get(ORIGIN).cloned() else { return next.run(request).await };
    let knows =
        async |whose: ClientFilter<'_>| api.service.origins.knows(origin.to_str().unwrap_or_default(), whose).await;
    let mut known = match knows(clients).await {
        Ok(known) => known,
        Err(error) => return Problem::from(error).into_response(),
    };
    let preflight = [
        (ACCESS_CONTROL_ALLOW_METHODS, "GET, POST, PUT, PATCH, DELETE"),
        (ACCESS_CONTROL_ALLOW_HEADERS, "authorization, content-type, idempotency-key, x-correlation-id, x-tenant-id"),
        (ACCESS_CONTROL_MAX_AGE, "600"),
    ];
    let mut response = match (request.method() == Method::OPTIONS, known) {
        (true, true) => (StatusCode::NO_CONTENT, preflight).into_response(),
        (true, false) => StatusCode::NO_CONTENT.into_response(),
        (false, _) => next.run(request).await,
    };
    if let Some(ForClient(id)) = response.extensions_mut().remove().filter(|_| known) {
        known = knows(ClientFilter::One(&id)).await.unwrap_or(false);
    }
    let headers = response.headers_mut();
    headers.append(VARY, HeaderValue::from_static("origin"));
    if known {
        headers.insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin);
        headers.insert(ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static(EXPOSED));
        headers.extend(with_cookies.then_some((ACCESS_CONTROL_ALLOW_CREDENTIALS, HeaderValue::from_static("true"))));
    }
    response
}
