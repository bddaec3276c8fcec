//! The audiences and issuers that tenants share.

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use quorate_service::Call;
use quorate_service::infra::Page;
use quorate_service::tenancy::{ApiInfo, ApiSharing};
use utoipa_axum::routes;

use super::{Paging, Routes};
use crate::Shared;
use crate::entity_tags::Tagged;
use crate::extract::{JsonBody, Path, Query, SuperOnly};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(list_apis)).routes(routes!(share_api, show_api, delete_api))
}

/// List the shared APIs
#[utoipa::path(get, path = "/v1/apis", tag = "tenants", security(("operator" = [])),
    params(Paging), responses((status = 200, body = Page<ApiInfo>)))]
async fn list_apis(
    State(api): State<Shared>,
    SuperOnly(operator): SuperOnly,
    Query(query): Query,
) -> Result<Json<Page<ApiInfo>>, Problem> {
    Ok(Json(api.service.apis.list(&operator, &query.page()?).await?))
}

/// Say which tenants may name an audience or an issuer
#[utoipa::path(put, path = "/v1/apis/{audience}", tag = "tenants", security(("operator" = [])),
    params(("audience" = String, Path)), request_body = ApiSharing, responses((status = 200, body = ApiInfo)))]
async fn share_api(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    SuperOnly(operator): SuperOnly,
    Path(audience): Path<String>,
    JsonBody(request): JsonBody<ApiSharing>,
) -> Result<Tagged<ApiInfo>, Problem> {
    Ok(Tagged(api.service.apis.put(&call, &operator, &audience, &request).await?))
}

/// Show a shared API
#[utoipa::path(get, path = "/v1/apis/{audience}", tag = "tenants", security(("operator" = [])),
    params(("audience" = String, Path)), responses((status = 200, body = ApiInfo)))]
async fn show_api(
    State(api): State<Shared>,
    SuperOnly(operator): SuperOnly,
    Path(audience): Path<String>,
) -> Result<Tagged<ApiInfo>, Problem> {
    Ok(Tagged(api.service.apis.show(&operator, &audience).await?))
}

/// Take an API from every tenant but its owner
#[utoipa::path(delete, path = "/v1/apis/{audience}", tag = "tenants", security(("operator" = [])),
    params(("audience" = String, Path)),
    responses((status = 204, description = "No node accepts the other tenants' tokens for it")))]
async fn delete_api(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    SuperOnly(operator): SuperOnly,
    Path(audience): Path<String>,
) -> Result<StatusCode, Problem> {
    api.service.apis.delete(&call, &operator, &audience).await?;
    Ok(StatusCode::NO_CONTENT)
}
