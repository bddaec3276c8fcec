//! Tokens for calls between services.

use axum::Json;
use axum::extract::State;
use quorate_service::DEFAULT_TENANT;
use quorate_service::tokens::{ServiceTokenRequest, Tokens};
use utoipa_axum::routes;

use super::Routes;
use crate::Shared;
use crate::extract::{JsonBody, ServiceCaller};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(service_token))
}

/// Get a token with which to call another client of the same tenant
#[utoipa::path(post, path = "/v1/service-tokens", tag = "tokens", security(("client" = [])),
    request_body = ServiceTokenRequest, responses((status = 200, body = Tokens)))]
async fn service_token(
    State(api): State<Shared>,
    caller: ServiceCaller,
    JsonBody(request): JsonBody<ServiceTokenRequest>,
) -> Result<Json<Tokens>, Problem> {
    let client = caller.credentials(&api, DEFAULT_TENANT, request.calling_service.as_deref())?;
    Ok(Json(api.service.service_tokens.issue(&client, &request).await?))
}
