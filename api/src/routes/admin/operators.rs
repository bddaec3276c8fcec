//! Operators' accounts.

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use quorate_service::Call;
use quorate_service::infra::Page;
use quorate_service::ops::{Login, OperatorChange, OperatorInfo, PasswordChange};
use utoipa_axum::routes;

use super::{Paging, Routes};
use crate::Shared;
use crate::entity_tags::Tagged;
use crate::extract::{JsonBody, Operator, Path, Query, Super};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create_operator, list_operators))
        .routes(routes!(show_operator, delete_operator))
        .routes(routes!(lock_operator))
        .routes(routes!(unlock_operator))
        .routes(routes!(promote_operator))
        .routes(routes!(set_password))
}

/// Create an operator, with the role `staff`
#[utoipa::path(post, path = "/v1/admin/operators", tag = "operators", security(("operator" = [])),
    request_body = Login, responses((status = 201, body = OperatorInfo)))]
async fn create_operator(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Super(operator): Super,
    JsonBody(request): JsonBody<Login>,
) -> Result<(StatusCode, Tagged<OperatorInfo>), Problem> {
    Ok((StatusCode::CREATED, Tagged(api.service.operators.create(&call, &operator, request).await?)))
}

/// List operators
#[utoipa::path(get, path = "/v1/admin/operators", tag = "operators", security(("operator" = [])),
    params(Paging), responses((status = 200, body = Page<OperatorInfo>)))]
async fn list_operators(
    State(api): State<Shared>,
    Super(operator): Super,
    Query(query): Query,
) -> Result<Json<Page<OperatorInfo>>, Problem> {
    Ok(Json(api.service.operators.list(&operator, &query.page()?).await?))
}

/// Show an operator
#[utoipa::path(get, path = "/v1/admin/operators/{username}", tag = "operators", security(("operator" = [])),
    params(("username" = String, Path)), responses((status = 200, body = OperatorInfo)))]
async fn show_operator(
    State(api): State<Shared>,
    Super(operator): Super,
    Path(username): Path<String>,
) -> Result<Tagged<OperatorInfo>, Problem> {
    Ok(Tagged(api.service.operators.show(&operator, &username).await?))
}

/// Delete a `staff` operator, whose name stays taken
#[utoipa::path(delete, path = "/v1/admin/operators/{username}", tag = "operators", security(("operator" = [])),
    params(("username" = String, Path)), responses((status = 204, description = "No node accepts their tokens")))]
async fn delete_operator(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Super(operator): Super,
    Path(username): Path<String>,
) -> Result<StatusCode, Problem> {
    api.service.operators.change(&call, &operator, &username, OperatorChange::Delete).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Lock an operator, which ends their sessions
#[utoipa::path(post, path = "/v1/admin/operators/{username}/lock", tag = "operators", security(("operator" = [])),
    params(("username" = String, Path)), responses((status = 200, body = OperatorInfo)))]
async fn lock_operator(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Super(operator): Super,
    Path(username): Path<String>,
) -> Result<Tagged<OperatorInfo>, Problem> {
    Ok(Tagged(api.service.operators.change(&call, &operator, &username, OperatorChange::Lock).await?))
}

/// Unlock an operator
#[utoipa::path(post, path = "/v1/admin/operators/{username}/unlock", tag = "operators", security(("operator" = [])),
    params(("username" = String, Path)), responses((status = 200, body = OperatorInfo)))]
async fn unlock_operator(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Super(operator): Super,
    Path(username): Path<String>,
) -> Result<Tagged<OperatorInfo>, Problem> {
    Ok(Tagged(api.service.operators.change(&call, &operator, &username, OperatorChange::Unlock).await?))
}

/// Make an operator a `super`
#[utoipa::path(post, path = "/v1/admin/operators/{username}/promote", tag = "operators", security(("operator" = [])),
    params(("username" = String, Path)), responses((status = 200, body = OperatorInfo)))]
async fn promote_operator(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Super(operator): Super,
    Path(username): Path<String>,
) -> Result<Tagged<OperatorInfo>, Problem> {
    Ok(Tagged(api.service.operators.change(&call, &operator, &username, OperatorChange::Promote).await?))
}

/// Change one's own password, or set that of a `staff` operator
#[utoipa::path(post, path = "/v1/admin/operators/{username}/password", tag = "operators", security(("operator" = [])),
    params(("username" = String, Path)),
    request_body = PasswordChange,
    responses((status = 204, description = "Their sessions have ended")))]
async fn set_password(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Operator(operator): Operator,
    Path(username): Path<String>,
    JsonBody(request): JsonBody<PasswordChange>,
) -> Result<StatusCode, Problem> {
    api.service.operators.set_password(&call, &operator, &username, request).await?;
    Ok(StatusCode::NO_CONTENT)
}
