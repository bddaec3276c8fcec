//! An operator's sessions, and the way back in.

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::{Extension, Json};
use quorate_service::Call;
use quorate_service::infra::Page;
use quorate_service::ops::{Login, OperatorSessionInfo, OperatorTokens, Recovery, Renewal};
use utoipa_axum::routes;

use super::{Paging, Routes};
use crate::Shared;
use crate::browser::user_agent;
use crate::extract::{JsonBody, Operator, Path, Query};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(operator_login))
        .routes(routes!(renew_login))
        .routes(routes!(logout))
        .routes(routes!(list_operator_sessions))
        .routes(routes!(end_operator_session))
        .routes(routes!(recover_operator))
}

/// Log in
#[utoipa::path(post, path = "/v1/admin/login", tag = "operators",
    request_body = Login, responses((status = 200, body = OperatorTokens)))]
async fn operator_login(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    headers: HeaderMap,
    JsonBody(request): JsonBody<Login>,
) -> Result<Json<OperatorTokens>, Problem> {
    let call = Call { user_agent: user_agent(&headers), ..call };
    Ok(Json(api.service.operators.log_in(&call, &request).await?))
}

/// Renew the session with its revival digest
#[utoipa::path(post, path = "/v1/admin/refresh", tag = "operators", security(("operator" = [])),
    request_body = Renewal, responses((status = 200, body = OperatorTokens)))]
async fn renew_login(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Operator(operator): Operator,
    JsonBody(request): JsonBody<Renewal>,
) -> Result<Json<OperatorTokens>, Problem> {
    Ok(Json(api.service.operators.renew(&call, &operator, &request).await?))
}

/// Log out
#[utoipa::path(post, path = "/v1/admin/logout", tag = "operators", security(("operator" = [])),
    responses((status = 204, description = "No node accepts the session")))]
async fn logout(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Operator(operator): Operator,
) -> Result<StatusCode, Problem> {
    api.service.operators.log_out(&call, &operator).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// List one's own sessions, or as a `super` everyone's
#[utoipa::path(get, path = "/v1/admin/sessions", tag = "operators", security(("operator" = [])),
    params(("operator" = Option<String>, Query), Paging), responses((status = 200, body = Page<OperatorSessionInfo>)))]
async fn list_operator_sessions(
    State(api): State<Shared>,
    Operator(operator): Operator,
    Query(mut query): Query,
) -> Result<Json<Page<OperatorSessionInfo>>, Problem> {
    let whose = query.optional("operator")?;
    Ok(Json(api.service.operators.list_sessions(&operator, whose.as_deref(), &query.page()?).await?))
}

/// End one of those sessions
#[utoipa::path(delete, path = "/v1/admin/sessions/{id}", tag = "operators", security(("operator" = [])),
    params(("id" = String, Path)), responses((status = 204, description = "No node accepts the session")))]
async fn end_operator_session(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Operator(operator): Operator,
    Path(id): Path<String>,
) -> Result<StatusCode, Problem> {
    api.service.operators.end_session(&call, &operator, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Set an operator's password with a proof of the cluster secret
#[utoipa::path(post, path = "/v1/admin/recover", tag = "operators",
    request_body = Recovery, responses((status = 204, description = "The operator is an unlocked super")))]
async fn recover_operator(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    JsonBody(request): JsonBody<Recovery>,
) -> Result<StatusCode, Problem> {
    api.service.operators.recover(&call, request).await?;
    Ok(StatusCode::NO_CONTENT)
}
