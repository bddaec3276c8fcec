//! A tenant's upstream providers, and their links.

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use quorate_service::Call;
use quorate_service::identity::{LinkInfo, NewLink, ProviderFields, ProviderInfo};
use quorate_service::infra::Page;
use utoipa_axum::routes;

use super::{Paging, Routes};
use crate::Shared;
use crate::browser::Browsers;
use crate::entity_tags::Tagged;
use crate::extract::{Admin, JsonBody, Path, Query};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create_provider, list_providers))
        .routes(routes!(show_provider, change_provider, delete_provider))
        .routes(routes!(create_link, list_links))
        .routes(routes!(delete_link))
        .for_browsers(Browsers::WithCookies)
}

/// Trust a provider
#[utoipa::path(post, path = "/v1/tenants/{tenant}/providers", tag = "providers",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path)),
    request_body = ProviderFields, responses((status = 201, body = ProviderInfo)))]
async fn create_provider(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    JsonBody(request): JsonBody<ProviderFields>,
) -> Result<(StatusCode, Tagged<ProviderInfo>), Problem> {
    Ok((StatusCode::CREATED, Tagged(api.service.providers.put(&call, &admin, None, &request).await?)))
}

/// List providers
#[utoipa::path(get, path = "/v1/tenants/{tenant}/providers", tag = "providers",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), Paging),
    responses((status = 200, body = Page<ProviderInfo>)))]
async fn list_providers(
    State(api): State<Shared>,
    Admin(admin): Admin,
    Query(query): Query,
) -> Result<Json<Page<ProviderInfo>>, Problem> {
    Ok(Json(api.service.providers.list(&admin, &query.page()?).await?))
}

/// Show a provider
#[utoipa::path(get, path = "/v1/tenants/{tenant}/providers/{id}", tag = "providers",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)),
    responses((status = 200, body = ProviderInfo)))]
async fn show_provider(
    State(api): State<Shared>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
) -> Result<Tagged<ProviderInfo>, Problem> {
    Ok(Tagged(api.service.providers.show(&admin, &id).await?))
}

/// Change a provider
#[utoipa::path(patch, path = "/v1/tenants/{tenant}/providers/{id}", tag = "providers",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)),
    request_body = ProviderFields, responses((status = 200, body = ProviderInfo)))]
async fn change_provider(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
    JsonBody(request): JsonBody<ProviderFields>,
) -> Result<Tagged<ProviderInfo>, Problem> {
    Ok(Tagged(api.service.providers.put(&call, &admin, Some(&id), &request).await?))
}

/// Delete a provider and its links
#[utoipa::path(delete, path = "/v1/tenants/{tenant}/providers/{id}", tag = "providers",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)),
    responses((status = 204)))]
async fn delete_provider(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
) -> Result<StatusCode, Problem> {
    api.service.providers.delete(&call, &admin, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Link a provider's subject to a user
#[utoipa::path(post, path = "/v1/tenants/{tenant}/providers/{id}/links", tag = "providers",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)),
    request_body = NewLink, responses((status = 201, body = LinkInfo)))]
async fn create_link(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
    JsonBody(request): JsonBody<NewLink>,
) -> Result<(StatusCode, Json<LinkInfo>), Problem> {
    Ok((StatusCode::CREATED, Json(api.service.providers.create_link(&call, &admin, &id, &request).await?)))
}

/// List a provider's links
#[utoipa::path(get, path = "/v1/tenants/{tenant}/providers/{id}/links", tag = "providers",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path), Paging),
    responses((status = 200, body = Page<LinkInfo>)))]
async fn list_links(
    State(api): State<Shared>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
    Query(query): Query,
) -> Result<Json<Page<LinkInfo>>, Problem> {
    Ok(Json(api.service.providers.links(&admin, &id, &query.page()?).await?))
}

/// Remove a link
#[utoipa::path(delete, path = "/v1/tenants/{tenant}/providers/{id}/links/{subject}", tag = "providers",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path), ("subject" = String, Path)),
    responses((status = 204)))]
async fn delete_link(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id, subject)): Path<(String, String, String)>,
) -> Result<StatusCode, Problem> {
    api.service.providers.delete_link(&call, &admin, &id, &subject).await?;
    Ok(StatusCode::NO_CONTENT)
}
