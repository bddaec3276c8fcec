//! Tenants themselves.

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use quorate_service::Call;
use quorate_service::infra::Page;
use quorate_service::tenancy::{NewTenant, TenantChange, TenantInfo, TenantUsage};
use utoipa_axum::routes;

use super::{Paging, Routes};
use crate::Shared;
use crate::browser::Browsers;
use crate::entity_tags::Tagged;
use crate::extract::{Admin, JsonBody, Path, Query, SuperOnly};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(show_tenant, change_tenant, delete_tenant))
        .routes(routes!(show_usage))
        .routes(routes!(suspend_tenant))
        .routes(routes!(resume_tenant))
        .for_browsers(Browsers::WithCookies)
        .routes(routes!(create_tenant, list_tenants))
}

/// Create a tenant
#[utoipa::path(post, path = "/v1/tenants", tag = "tenants",
    security(("operator" = [])),
    request_body = NewTenant, responses((status = 201, body = TenantInfo)))]
async fn create_tenant(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    SuperOnly(operator): SuperOnly,
    JsonBody(request): JsonBody<NewTenant>,
) -> Result<(StatusCode, Tagged<TenantInfo>), Problem> {
    Ok((StatusCode::CREATED, Tagged(api.service.tenants.create(&call, &operator, &request).await?)))
}

/// List tenants
#[utoipa::path(get, path = "/v1/tenants", tag = "tenants",
    security(("operator" = [])),
    params(Paging),
    responses((status = 200, body = Page<TenantInfo>)))]
async fn list_tenants(
    State(api): State<Shared>,
    SuperOnly(operator): SuperOnly,
    Query(query): Query,
) -> Result<Json<Page<TenantInfo>>, Problem> {
    Ok(Json(api.service.tenants.list(&operator, &query.page()?).await?))
}

/// Show a tenant
#[utoipa::path(get, path = "/v1/tenants/{tenant}", tag = "tenants",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path)),
    responses((status = 200, body = TenantInfo)))]
async fn show_tenant(State(api): State<Shared>, Admin(admin): Admin) -> Result<Tagged<TenantInfo>, Problem> {
    Ok(Tagged(api.service.tenants.show(&admin).await?))
}

/// Show how much a tenant uses, beside its quotas
#[utoipa::path(get, path = "/v1/tenants/{tenant}/usage", tag = "tenants",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path)),
    responses((status = 200, body = TenantUsage)))]
async fn show_usage(State(api): State<Shared>, Admin(admin): Admin) -> Result<Json<TenantUsage>, Problem> {
    Ok(Json(api.service.tenants.usage(&admin).await?))
}

/// Change a tenant's name, settings, domains or quotas
#[utoipa::path(patch, path = "/v1/tenants/{tenant}", tag = "tenants",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path)),
    request_body = TenantChange, responses((status = 200, body = TenantInfo)))]
async fn change_tenant(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    JsonBody(request): JsonBody<TenantChange>,
) -> Result<Tagged<TenantInfo>, Problem> {
    Ok(Tagged(api.service.tenants.change(&call, &admin, &request).await?))
}

/// Delete a tenant and everything in it
#[utoipa::path(delete, path = "/v1/tenants/{tenant}", tag = "tenants",
    security(("operator" = [])),
    params(("tenant" = String, Path)),
    responses((status = 204)))]
async fn delete_tenant(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    SuperOnly(operator): SuperOnly,
    Path(tenant): Path<String>,
) -> Result<StatusCode, Problem> {
    api.service.tenants.delete(&call, &operator, &tenant).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Suspend a tenant, and revoke all of its tokens
#[utoipa::path(post, path = "/v1/tenants/{tenant}/suspend", tag = "tenants",
    security(("operator" = [])),
    params(("tenant" = String, Path)),
    responses((status = 200, body = TenantInfo)))]
async fn suspend_tenant(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    SuperOnly(operator): SuperOnly,
    Path(tenant): Path<String>,
) -> Result<Tagged<TenantInfo>, Problem> {
    Ok(Tagged(api.service.tenants.suspend(&call, &operator, &tenant, true).await?))
}

/// Resume a tenant
#[utoipa::path(post, path = "/v1/tenants/{tenant}/resume", tag = "tenants",
    security(("operator" = [])),
    params(("tenant" = String, Path)),
    responses((status = 200, body = TenantInfo)))]
async fn resume_tenant(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    SuperOnly(operator): SuperOnly,
    Path(tenant): Path<String>,
) -> Result<Tagged<TenantInfo>, Problem> {
    Ok(Tagged(api.service.tenants.suspend(&call, &operator, &tenant, false).await?))
}
