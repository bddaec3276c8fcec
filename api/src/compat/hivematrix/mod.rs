//! HiveMatrix Core. The node plays the part of one client, whose token profile gives Core's claims.

mod browser;
mod tokens;

use axum::Extension;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use quorate_service::ops::Health;
use quorate_service::tenancy::ClientCredentials;
use serde_json::{Value, json};
use utoipa_axum::routes;

use super::{ErrorReply, JSON};
use crate::Api;
use crate::problem::{Asked, Problem};
use crate::router::Routes;
use crate::routes::Document;

const CLIENT: &str = "hivematrix";

pub(super) fn routes() -> Routes {
    browser::routes().merge(tokens::routes())
}

pub(super) fn document_routes() -> Routes {
    Routes::new().routes(routes!(apispec))
}

/// The same as /openapi.json
#[utoipa::path(get, path = "/apispec.json", tag = "hivematrix", responses((status = 200, body = Object)))]
async fn apispec(Extension(Document(json)): Extension<Document>) -> impl IntoResponse {
    ([(CONTENT_TYPE, JSON)], json)
}

pub(super) fn health_report(health: &Health) -> Value {
    let mut report = json!(health);
    report["service"] = "core".into();
    // Null where there is no Redis, and with no state between healthy and unhealthy.
    let redis = &mut report["checks"]["redis"];
    if let Some(detail) = redis.get("detail").cloned() {
        (redis["status"], redis["error"]) = ("unhealthy".into(), detail);
    }
    report
}

/// Core answers with RFC 7807 in some places and with a bare `error` in others, so each reply is both.
pub(super) fn error(problem: &Problem, asked: &Asked<'_>) -> Option<ErrorReply> {
    let routes = ["/login", "/auth", "/logout", "/service-token"];
    (routes.contains(&asked.path) || asked.path.starts_with("/api/token/")).then_some(())?;
    let mut body = json!(problem.as_details(asked));
    body["type"] = "https://tools.ietf.org/html/rfc7807".into();
    let limited = problem.status == StatusCode::TOO_MANY_REQUESTS;
    if matches!(problem.code(), "expired" | "revoked") {
        body["detail"] = "Session expired or revoked".into();
    }
    body["error"] = if limited { "Rate limit exceeded".into() } else { body["detail"].clone() };
    Some((problem.status, if limited || problem.verdict { JSON } else { "application/problem+json" }, body))
}

fn client(api: &Api) -> ClientCredentials {
    ClientCredentials::hosted(&api.settings.compat.tenant, CLIENT)
}
