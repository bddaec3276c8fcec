//! API tokens, for automation.

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use quorate_service::Call;
use quorate_service::infra::Page;
use quorate_service::ops::{ApiTokenInfo, NewApiToken};
use utoipa_axum::routes;

use super::{Paging, Routes};
use crate::Shared;
use crate::extract::{JsonBody, Operator, Path, Query};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(create_api_token, list_api_tokens)).routes(routes!(revoke_api_token))
}

/// Create an API token, which is shown once
#[utoipa::path(post, path = "/v1/admin/api-tokens", tag = "operators", security(("operator" = [])),
    request_body = NewApiToken, responses((status = 201, body = ApiTokenInfo)))]
async fn create_api_token(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Operator(operator): Operator,
    JsonBody(request): JsonBody<NewApiToken>,
) -> Result<(StatusCode, Json<ApiTokenInfo>), Problem> {
    Ok((StatusCode::CREATED, Json(api.service.api_tokens.create(&call, &operator, request).await?)))
}

/// List API tokens
#[utoipa::path(get, path = "/v1/admin/api-tokens", tag = "operators", security(("operator" = [])),
    params(Paging), responses((status = 200, body = Page<ApiTokenInfo>)))]
async fn list_api_tokens(
    State(api): State<Shared>,
    Operator(operator): Operator,
    Query(query): Query,
) -> Result<Json<Page<ApiTokenInfo>>, Problem> {
    Ok(Json(api.service.api_tokens.list(&operator, &query.page()?).await?))
}

/// Revoke an API token
#[utoipa::path(delete, path = "/v1/admin/api-tokens/{id}", tag = "operators", security(("operator" = [])),
    params(("id" = String, Path)), responses((status = 204, description = "No node accepts the token")))]
async fn revoke_api_token(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Operator(operator): Operator,
    Path(id): Path<String>,
) -> Result<StatusCode, Problem> {
    api.service.api_tokens.revoke(&call, &operator, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}
