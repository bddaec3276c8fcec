//! Configuration as code.

use axum::extract::State;
use axum::{Extension, Json};
use quorate_service::Call;
use quorate_service::ops::{Applied, ConfigurationRequest};
use serde_json::{Map, Value};
use utoipa_axum::routes;

use super::Routes;
use crate::Shared;
use crate::extract::{JsonBody, Query, Super};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(export_configuration)).routes(routes!(apply_configuration))
}

/// Export the tenants, clients, APIs, providers, policies and webhooks, without their secrets
#[utoipa::path(get, path = "/v1/admin/configuration", tag = "cluster", security(("operator" = [])),
    responses((status = 200, body = Object)))]
async fn export_configuration(
    State(api): State<Shared>,
    Super(operator): Super,
) -> Result<Json<Map<String, Value>>, Problem> {
    Ok(Json(api.service.configuration.export(&operator).await?))
}

/// Make the cluster match a configuration, or say what that would change
#[utoipa::path(post, path = "/v1/admin/configuration/apply", tag = "cluster", security(("operator" = [])),
    request_body = ConfigurationRequest, responses((status = 200, body = Applied)))]
async fn apply_configuration(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Super(operator): Super,
    Query(query): Query,
    JsonBody(request): JsonBody<ConfigurationRequest>,
) -> Result<Json<Applied>, Problem> {
    // A `dry_run` in the wrong place must not be passed over.
    query.finish()?;
    Ok(Json(api.service.configuration.apply(&call, &operator, request).await?))
}
