//! Probes and the health report.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::RETRY_AFTER;
use axum::response::{IntoResponse, Response};
use quorate_service::ops::Health;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use crate::Shared;
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(livez)).routes(routes!(readyz)).routes(routes!(health))
}

#[derive(Serialize, ToSchema)]
struct Probe {
    status: &'static str,
}

/// Whether the process answers
#[utoipa::path(get, path = "/livez", tag = "watching", responses((status = 200, body = Probe)))]
async fn livez() -> Json<Probe> {
    Json(Probe { status: "alive" })
}

/// Whether this node can issue and validate
#[utoipa::path(get, path = "/readyz", tag = "watching", responses((status = 200, body = Probe)))]
async fn readyz(State(api): State<Shared>) -> Result<Json<Probe>, Problem> {
    api.service.health.ready().await?;
    Ok(Json(Probe { status: "ready" }))
}

/// This node's condition, check by check
#[utoipa::path(get, path = "/health", tag = "watching",
    responses((status = 200, body = Health), (status = 503, body = Health)))]
async fn health(State(api): State<Shared>) -> Response {
    let health = api.service.health.report().await;
    let report = api.settings.compat.health_report(&health);
    if health.is_healthy() {
        Json(report).into_response()
    } else {
        (StatusCode::SERVICE_UNAVAILABLE, [(RETRY_AFTER, "1")], Json(report)).into_response()
    }
}
