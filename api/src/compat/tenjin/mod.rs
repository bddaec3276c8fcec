//! Tenjin's auth server. Its people are the built-in client's, and its admins are Quorate's operators.

mod admins;
mod auth;
mod keys;

use axum::extract::Request;
use axum::http::HeaderValue;
use axum::http::header::AUTHORIZATION;
use axum::{Json, middleware};
use serde_json::{Value, json};

use super::{ErrorReply, JSON};
use crate::problem::{Asked, Problem};
use crate::router::Routes;

const LOCKS: &str = "/api/v1/cmd/admins/locks";

pub(super) fn public_routes() -> Routes {
    auth::routes()
}

pub(super) fn admin_routes() -> Routes {
    admins::routes().merge(keys::routes()).route_layer(middleware::map_request(as_bearer))
}

pub(super) fn error(problem: &Problem, asked: &Asked<'_>) -> Option<ErrorReply> {
    ["/api/v1/auth/", "/api/v1/cmd/"].iter().any(|prefix| asked.path.starts_with(prefix)).then_some(())?;
    let mut body = json!({ "message": problem.detail, "code": problem.code() });
    if asked.path == LOCKS && problem.code() == "wrong_state" {
        let (rel, method) = if asked.method == "POST" { ("unlock", "DELETE") } else { ("lock", "POST") };
        body["_links"] = json!([{ "rel": rel, "href": LOCKS, "type": method }]);
    }
    Some((problem.status, JSON, body))
}

/// Tenjin's admins send their token in a header of its own.
async fn as_bearer(mut request: Request) -> Request {
    let token = request.headers().get("x-session-token").map(|token| [b"Bearer ", token.as_bytes()].concat());
    if let Some(Ok(value)) = token.map(HeaderValue::try_from) {
        request.headers_mut().insert(AUTHORIZATION, value);
    }
    request
}

fn message(text: &str) -> Json<Value> {
    Json(json!({ "message": text }))
}
