//! The route that Prometheus scrapes.

use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use utoipa_axum::routes;

use super::Routes;
use crate::Shared;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(scrape))
}

/// This node's metrics, in the Prometheus text format
#[utoipa::path(get, path = "/metrics", tag = "watching",
    responses((status = 200, body = String, content_type = "text/plain")))]
async fn scrape(State(api): State<Shared>) -> impl IntoResponse {
    api.service.health.report().await.record_gauges();
    api.service.cluster.record_gauges();
    api.service.backups.record_gauges();
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], api.instruments.metrics.render())
}
