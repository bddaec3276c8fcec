//! API keys: a tenant's, for its admins, and a person's own.

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use quorate_service::Call;
use quorate_service::infra::Page;
use quorate_service::tokens::{ApiKeyFilter, ApiKeyInfo, ApiKeyScope, NewApiKey};
use utoipa_axum::routes;

use super::{Paging, Routes};
use crate::Shared;
use crate::browser::Browsers;
use crate::extract::{Admin, Bearer, JsonBody, Path, Query};
use crate::problem::Problem;

pub(super) fn tenant_routes() -> Routes {
    Routes::new()
        .routes(routes!(create_api_key, list_api_keys))
        .routes(routes!(show_api_key, revoke_api_key))
        .for_browsers(Browsers::WithCookies)
}

pub(super) fn own_routes() -> Routes {
    Routes::new()
        .routes(routes!(create_own_api_key, list_own_api_keys))
        .routes(routes!(show_own_api_key, revoke_own_api_key))
        .for_browsers(Browsers::WithCookies)
}

/// Make an API key for a user or a client
#[utoipa::path(post, path = "/v1/tenants/{tenant}/api-keys", tag = "api keys", security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path)), request_body = NewApiKey, responses((status = 201, body = ApiKeyInfo)))]
async fn create_api_key(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    JsonBody(request): JsonBody<NewApiKey>,
) -> Result<(StatusCode, Json<ApiKeyInfo>), Problem> {
    Ok((StatusCode::CREATED, Json(api.service.api_keys.create(&call, ApiKeyScope::Tenant(&admin), &request).await?)))
}

/// List API keys
#[utoipa::path(get, path = "/v1/tenants/{tenant}/api-keys", tag = "api keys", security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("user_id" = Option<String>, Query), ("client_id" = Option<String>, Query), Paging),
    responses((status = 200, body = Page<ApiKeyInfo>)))]
async fn list_api_keys(
    State(api): State<Shared>,
    Admin(admin): Admin,
    Query(mut query): Query,
) -> Result<Json<Page<ApiKeyInfo>>, Problem> {
    let filter = ApiKeyFilter { user_id: query.optional("user_id")?, client_id: query.optional("client_id")? };
    Ok(Json(api.service.api_keys.list(ApiKeyScope::Tenant(&admin), &filter, &query.page()?).await?))
}

/// Show an API key
#[utoipa::path(get, path = "/v1/tenants/{tenant}/api-keys/{id}", tag = "api keys", security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)), responses((status = 200, body = ApiKeyInfo)))]
async fn show_api_key(
    State(api): State<Shared>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
) -> Result<Json<ApiKeyInfo>, Problem> {
    Ok(Json(api.service.api_keys.show(ApiKeyScope::Tenant(&admin), &id).await?))
}

/// Revoke an API key
#[utoipa::path(delete, path = "/v1/tenants/{tenant}/api-keys/{id}", tag = "api keys", security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)),
    responses((status = 204, description = "No node accepts the key, or a token that was delegated from it")))]
async fn revoke_api_key(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
) -> Result<StatusCode, Problem> {
    api.service.api_keys.revoke(&call, ApiKeyScope::Tenant(&admin), &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Make an API key for oneself
#[utoipa::path(post, path = "/v1/me/api-keys", tag = "account", security(("token" = [])),
    request_body = NewApiKey, responses((status = 201, body = ApiKeyInfo)))]
async fn create_own_api_key(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Bearer(bearer): Bearer,
    JsonBody(request): JsonBody<NewApiKey>,
) -> Result<(StatusCode, Json<ApiKeyInfo>), Problem> {
    Ok((StatusCode::CREATED, Json(api.service.api_keys.create(&call, ApiKeyScope::Own(&bearer), &request).await?)))
}

/// List one's API keys
#[utoipa::path(get, path = "/v1/me/api-keys", tag = "account", security(("token" = [])),
    params(Paging), responses((status = 200, body = Page<ApiKeyInfo>)))]
async fn list_own_api_keys(
    State(api): State<Shared>,
    Bearer(bearer): Bearer,
    Query(query): Query,
) -> Result<Json<Page<ApiKeyInfo>>, Problem> {
    Ok(Json(api.service.api_keys.list(ApiKeyScope::Own(&bearer), &ApiKeyFilter::default(), &query.page()?).await?))
}

/// Show one of one's API keys
#[utoipa::path(get, path = "/v1/me/api-keys/{id}", tag = "account", security(("token" = [])),
    params(("id" = String, Path)), responses((status = 200, body = ApiKeyInfo)))]
async fn show_own_api_key(
    State(api): State<Shared>,
    Bearer(bearer): Bearer,
    Path(id): Path<String>,
) -> Result<Json<ApiKeyInfo>, Problem> {
    Ok(Json(api.service.api_keys.show(ApiKeyScope::Own(&bearer), &id).await?))
}

/// Revoke one of one's API keys
#[utoipa::path(delete, path = "/v1/me/api-keys/{id}", tag = "account", security(("token" = [])),
    params(("id" = String, Path)),
    responses((status = 204, description = "No node accepts the key, or a token that was delegated from it")))]
async fn revoke_own_api_key(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Bearer(bearer): Bearer,
    Path(id): Path<String>,
) -> Result<StatusCode, Problem> {
    api.service.api_keys.revoke(&call, ApiKeyScope::Own(&bearer), &id).await?;
    Ok(StatusCode::NO_CONTENT)
}
