//! Operators' sessions.

use axum::extract::State;
use axum::{Extension, Json};
use quorate_service::{Call, Login, OperatorTokens};
use utoipa_axum::routes;

use super::Routes;
use crate::Shared;
use crate::extract::JsonBody;
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(operator_login))
}

/// Log in, which ends the operator's earlier session
#[utoipa::path(post, path = "/v1/admin/login", tag = "operators",
    request_body = Login, responses((status = 200, body = OperatorTokens)))]
async fn operator_login(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    JsonBody(login): JsonBody<Login>,
) -> Result<Json<OperatorTokens>, Problem> {
    Ok(Json(api.service.operator_login(&call, &login).await?))
}
