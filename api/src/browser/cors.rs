//! CORS, for the origins that clients name.
//!
//! A preflight does not say whose client is behind it, so the origins of all pass. The reply to the request itself is
//! for those of its own client, and a cookie is checked against the origins of its own tenant.

use axum::extract::Request;
use axum::http::header::{
    ACCESS_CONTROL_ALLOW_CREDENTIALS, ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS,
    ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE, ACCESS_CONTROL_REQUEST_HEADERS,
    ORIGIN, VARY,
};
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode};
use axum::response::{IntoResponse, Response};
use quorate_service::ClientFilter;

use super::Browsers;
use crate::Api;
use crate::next::Next;
use crate::problem::Problem;

const USUAL_HEADERS: &str = "authorization, content-type, idempotency-key, x-correlation-id, x-tenant-id";
const EXPOSED: &str = "dpop-nonce, etag, retry-after, www-authenticate, x-correlation-id, x-ratelimit-limit, x-ratelimit-remaining, x-ratelimit-reset";

/// Marks a reply as that of one client.
#[derive(Clone)]
pub(crate) struct ForClient(pub String);

pub(super) async fn around(api: &Api, request: Request, next: Next<'_>, rule: Browsers) -> Response {
    let (clients, with_cookies) = match rule {
        Browsers::Anyone if request.method() == Method::OPTIONS => {
            return ([(ACCESS_CONTROL_ALLOW_ORIGIN, "*")], preflight(request.headers(), "GET")).into_response();
        }
        Browsers::Strangers => {
            let is_preflight = request.method() == Method::OPTIONS;
            let response = if is_preflight { preflight(request.headers(), "POST") } else { next.run(request).await };
            return ([(ACCESS_CONTROL_ALLOW_ORIGIN, "*")], response).into_response();
        }
        Browsers::OfAnyClient => (ClientFilter::Any, false),
        Browsers::WithCookies => (ClientFilter::BuiltIn, true),
        Browsers::SameOrigin | Browsers::Anyone => return next.run(request).await,
    };
    let Some(origin) = request.headers().get(ORIGIN).cloned() else { return next.run(request).await };
    let knows =
        async |whose: ClientFilter<'_>| api.service.origins.knows(origin.to_str().unwrap_or_default(), whose).await;
    let mut known = match knows(clients).await {
        Ok(known) => known,
        Err(error) => return Problem::from(error).into_response(),
    };
    let mut response = match (request.method() == Method::OPTIONS, known) {
        (true, true) => preflight(request.headers(), "GET, POST, PUT, PATCH, DELETE"),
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

/// Libraries add headers of their own, for tracing or to name themselves, so all that are asked for are allowed.
fn preflight(asked: &HeaderMap, methods: &'static str) -> Response {
    let fixed = [
        (ACCESS_CONTROL_ALLOW_METHODS, methods),
        (ACCESS_CONTROL_MAX_AGE, "600"),
        (VARY, "access-control-request-headers"),
    ];
    let mut response = (StatusCode::NO_CONTENT, fixed).into_response();
    let named = asked.get(ACCESS_CONTROL_REQUEST_HEADERS).cloned();
    response
        .headers_mut()
        .insert(ACCESS_CONTROL_ALLOW_HEADERS, named.unwrap_or(HeaderValue::from_static(USUAL_HEADERS)));
    // A public page that calls a node on a private network.
    if asked.contains_key("access-control-request-private-network") {
        response.headers_mut().insert("access-control-allow-private-network", HeaderValue::from_static("true"));
    }
    response
}
