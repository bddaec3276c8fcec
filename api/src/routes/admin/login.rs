//! An operator's session, and the way back in.

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use quorate_service::Call;
use quorate_service::ops::{Login, OperatorTokens, Recovery, Renewal};
use utoipa_axum::routes;

use super::Routes;
use crate::Shared;
use crate::extract::{JsonBody, Operator};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(operator_login))
        .routes(routes!(renew_login))
        .routes(routes!(logout))
        .routes(routes!(recover_operator))
}

/// Log in, which ends the operator's earlier session
#[utoipa::path(post, path = "/v1/admin/login", tag = "operators",
    request_body = Login, responses((status = 200, body = OperatorTokens)))]
async fn operator_login(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    JsonBody(request): JsonBody<Login>,
) -> Result<Json<OperatorTokens>, Problem> {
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
