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

use crate::Api;
use crate::problem::Problem;

const EXPOSED: &str =
    "retry-after, www-authenticate, x-correlation-id, x-ratelimit-limit, x-ratelimit-remaining, x-ratelimit-reset";

/// The routes that any client's pages may call.
const OF_CLIENTS: [&str; 5] =
    ["/oauth/token", "/oauth/revoke", "/oauth/userinfo", "/api/v1/oidc/token", "/api/v1/oidc/userinfo"];

/// Besides `/v1/`. Pages are not among them, since a page holds a ticket that no other origin may read.
const WITH_COOKIES: [&str; 7] = [
    "/api/v1/auth/",
    "/api/v1/authenticate/",
    "/api/v1/authorize/",
    "/api/v1/federation/",
    "/api/v1/oidc/clients",
    "/api/v1/onboarding/",
    "/api/v1/policies/",
];

/// Marks a reply as that of one client.
#[derive(Clone)]
pub(crate) struct ForClient(pub String);

pub(super) async fn around(api: &Api, request: Request, next: Next, route: &str) -> Response {
    let of_clients = OF_CLIENTS.contains(&route);
    let with_cookies = route.starts_with("/v1/") || WITH_COOKIES.iter().any(|prefix| route.starts_with(prefix));
    let open = with_cookies || of_clients;
    let Some(origin) = request.headers().get(ORIGIN).filter(|_| open).cloned() else { return next.run(request).await };
    let knows =
        async |whose: ClientFilter<'_>| api.service.knows_origin(origin.to_str().unwrap_or_default(), whose).await;
    let mut known = match knows(if with_cookies { ClientFilter::BuiltIn } else { ClientFilter::Any }).await {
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
