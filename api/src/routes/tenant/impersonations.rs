//! A tenant's impersonations.

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use quorate_service::Call;
use quorate_service::identity::{ImpersonationInfo, NewImpersonation, StartedImpersonation};
use quorate_service::infra::Page;
use utoipa_axum::routes;

use super::{Paging, Routes};
use crate::Shared;
use crate::browser::Browsers;
use crate::extract::{Admin, JsonBody, Path, Query};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(impersonate, list_impersonations))
        .routes(routes!(show_impersonation, end_impersonation))
        .for_browsers(Browsers::WithCookies)
}

/// Act as a user
#[utoipa::path(post, path = "/v1/tenants/{tenant}/impersonations", tag = "impersonations",
    security(("token" = [])),
    params(("tenant" = String, Path)),
    request_body = NewImpersonation, responses((status = 201, body = StartedImpersonation)))]
async fn impersonate(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    JsonBody(request): JsonBody<NewImpersonation>,
) -> Result<(StatusCode, Json<StartedImpersonation>), Problem> {
    Ok((StatusCode::CREATED, Json(api.service.impersonations.start(&call, &admin, &request).await?)))
}

/// List impersonations
#[utoipa::path(get, path = "/v1/tenants/{tenant}/impersonations", tag = "impersonations",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), Paging),
    responses((status = 200, body = Page<ImpersonationInfo>)))]
async fn list_impersonations(
    State(api): State<Shared>,
    Admin(admin): Admin,
    Query(query): Query,
) -> Result<Json<Page<ImpersonationInfo>>, Problem> {
    Ok(Json(api.service.impersonations.list(&admin, &query.page()?).await?))
}

/// Show an impersonation
#[utoipa::path(get, path = "/v1/tenants/{tenant}/impersonations/{id}", tag = "impersonations",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)),
    responses((status = 200, body = ImpersonationInfo)))]
async fn show_impersonation(
    State(api): State<Shared>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
) -> Result<Json<ImpersonationInfo>, Problem> {
    Ok(Json(api.service.impersonations.show(&admin, &id).await?))
}

/// End an impersonation
#[utoipa::path(delete, path = "/v1/tenants/{tenant}/impersonations/{id}", tag = "impersonations",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)),
    responses((status = 204)))]
async fn end_impersonation(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
) -> Result<StatusCode, Problem> {
    api.service.impersonations.end(&call, &admin, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}
