//! Signing keys.

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use quorate_service::Call;
use quorate_service::infra::Page;
use quorate_service::tokens::{Invalidated, KeyImport, KeyInfo, KeySharing, Rotated, Rotation};
use utoipa_axum::routes;

use super::{Paging, Routes};
use crate::Shared;
use crate::entity_tags::Tagged;
use crate::extract::{JsonBody, Operator, OptionalJson, Path, Query, Super};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_keys))
        .routes(routes!(show_key, share_key, invalidate_key))
        .routes(routes!(rotate_key))
        .routes(routes!(clean_keys))
        .routes(routes!(replace_leaked_key))
        .routes(routes!(import_key))
}

/// List keys, oldest first
#[utoipa::path(get, path = "/v1/admin/keys", tag = "keys", security(("operator" = [])),
    params(Paging), responses((status = 200, body = Page<KeyInfo>)))]
async fn list_keys(
    State(api): State<Shared>,
    Operator(operator): Operator,
    Query(query): Query,
) -> Result<Json<Page<KeyInfo>>, Problem> {
    Ok(Json(api.service.keys.list(&operator, &query.page()?).await?))
}

/// Show a key
#[utoipa::path(get, path = "/v1/admin/keys/{kid}", tag = "keys", security(("operator" = [])),
    params(("kid" = String, Path)), responses((status = 200, body = KeyInfo)))]
async fn show_key(
    State(api): State<Shared>,
    Operator(operator): Operator,
    Path(kid): Path<String>,
) -> Result<Tagged<KeyInfo>, Problem> {
    Ok(Tagged(api.service.keys.show(&operator, &kid).await?))
}

/// Say which other tenants an imported key is good for
#[utoipa::path(patch, path = "/v1/admin/keys/{kid}", tag = "keys", security(("operator" = [])),
    params(("kid" = String, Path)), request_body = KeySharing, responses((status = 200, body = KeyInfo)))]
async fn share_key(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Super(operator): Super,
    Path(kid): Path<String>,
    JsonBody(request): JsonBody<KeySharing>,
) -> Result<Tagged<KeyInfo>, Problem> {
    Ok(Tagged(api.service.keys.share(&call, &operator, &kid, &request).await?))
}

/// Invalidate a retired key
#[utoipa::path(delete, path = "/v1/admin/keys/{kid}", tag = "keys", security(("operator" = [])),
    params(("kid" = String, Path)), responses((status = 200, body = KeyInfo)))]
async fn invalidate_key(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Super(operator): Super,
    Path(kid): Path<String>,
) -> Result<Tagged<KeyInfo>, Problem> {
    Ok(Tagged(api.service.keys.invalidate(&call, &operator, &kid).await?))
}

/// Make the next key active, and publish a new next
#[utoipa::path(post, path = "/v1/admin/keys/rotate", tag = "keys", security(("operator" = [])),
    request_body = Option<Rotation>, responses((status = 201, body = Rotated)))]
async fn rotate_key(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Operator(operator): Operator,
    OptionalJson(request): OptionalJson<Rotation>,
) -> Result<(StatusCode, Json<Rotated>), Problem> {
    Ok((StatusCode::CREATED, Json(api.service.keys.rotate(&call, &operator, request).await?)))
}

/// Invalidate every retired key
#[utoipa::path(post, path = "/v1/admin/keys/clean", tag = "keys", security(("operator" = [])),
    responses((status = 200, body = Invalidated)))]
async fn clean_keys(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Super(operator): Super,
) -> Result<Json<Invalidated>, Problem> {
    Ok(Json(api.service.keys.clean(&call, &operator).await?))
}

/// Replace and invalidate a leaked key in one step
#[utoipa::path(post, path = "/v1/admin/keys/{kid}/leaked", tag = "keys", security(("operator" = [])),
    params(("kid" = String, Path)), responses((status = 200, body = Invalidated)))]
async fn replace_leaked_key(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Super(operator): Super,
    Path(kid): Path<String>,
) -> Result<Json<Invalidated>, Problem> {
    Ok(Json(api.service.keys.replace_leaked(&call, &operator, &kid).await?))
}

/// Import a tenant's key
#[utoipa::path(post, path = "/v1/admin/keys/import", tag = "keys", security(("operator" = [])),
    request_body = KeyImport, responses((status = 201, body = KeyInfo)))]
async fn import_key(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Super(operator): Super,
    JsonBody(request): JsonBody<KeyImport>,
) -> Result<(StatusCode, Tagged<KeyInfo>), Problem> {
    Ok((StatusCode::CREATED, Tagged(api.service.keys.import(&call, &operator, request).await?)))
}
