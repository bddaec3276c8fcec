//! `/api/v1/cmd/admins`: operators' sessions and accounts.

use axum::extract::State;
use axum::{Extension, Json};
use quorate_service::ops::{Login, OperatorChange, OperatorTokens, Renewal};
use quorate_service::tenancy::SuperOperator;
use quorate_service::{Call, Secret};
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa_axum::routes;

use super::message;
use crate::browser::Browsers;
use crate::extract::{JsonBody, Operator, Super};
use crate::problem::Problem;
use crate::router::Routes;
use crate::{Api, Shared};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(cmd_login))
        .routes(routes!(cmd_logout))
        .routes(routes!(cmd_refresh))
        .routes(routes!(cmd_create, cmd_delete))
        .routes(routes!(cmd_lock, cmd_unlock))
        .for_browsers(Browsers::SameOrigin)
}

#[derive(Deserialize)]
struct Account {
    #[serde(alias = "identity")]
    username: String,
    password: Secret,
}

#[derive(Deserialize)]
struct Digest {
    #[serde(rename = "refresh-digest")]
    digest: Secret,
}

#[derive(Deserialize)]
struct Numbered {
    id: u64,
}

/// Log in with `identity` and `password`
#[utoipa::path(post, path = "/api/v1/cmd/admins/login", tag = "tenjin", request_body = Object,
    responses((status = 200, body = OperatorTokens), (status = "default", body = Object)))]
async fn cmd_login(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    JsonBody(Account { username, password }): JsonBody<Account>,
) -> Result<Json<OperatorTokens>, Problem> {
    Ok(Json(api.service.operators.log_in(&call, &Login { username, password }).await?))
}

/// Log out
#[utoipa::path(patch, path = "/api/v1/cmd/admins/logout", tag = "tenjin", security(("operator" = [])),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn cmd_logout(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Operator(operator): Operator,
) -> Result<Json<Value>, Problem> {
    api.service.operators.log_out(&call, &operator).await?;
    Ok(message("Logout successful"))
}

/// Renew the session with its `refresh-digest`
#[utoipa::path(post, path = "/api/v1/cmd/admins/refresh", tag = "tenjin", security(("operator" = [])),
    request_body = Object, responses((status = 200, body = OperatorTokens), (status = "default", body = Object)))]
async fn cmd_refresh(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Operator(operator): Operator,
    JsonBody(Digest { digest }): JsonBody<Digest>,
) -> Result<Json<OperatorTokens>, Problem> {
    Ok(Json(api.service.operators.renew(&call, &operator, &Renewal { revival_digest: digest }).await?))
}

/// Create an operator with `username` and `password`
#[utoipa::path(post, path = "/api/v1/cmd/admins", tag = "tenjin", security(("operator" = [])), request_body = Object,
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn cmd_create(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Super(operator): Super,
    JsonBody(Account { username, password }): JsonBody<Account>,
) -> Result<Json<Value>, Problem> {
    let created = api.service.operators.create(&call, &operator, Login { username, password }).await?;
    Ok(Json(json!({ "message": "admin created", "id": created.id })))
}

/// Delete the operator of this `id`
#[utoipa::path(delete, path = "/api/v1/cmd/admins", tag = "tenjin", security(("operator" = [])), request_body = Object,
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn cmd_delete(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Super(operator): Super,
    JsonBody(Numbered { id }): JsonBody<Numbered>,
) -> Result<Json<Value>, Problem> {
    change(&api, &call, &operator, id, OperatorChange::Delete).await.map(|()| message("Admin deleted"))
}

/// Lock the operator of this `id`
#[utoipa::path(post, path = "/api/v1/cmd/admins/locks", tag = "tenjin", security(("operator" = [])),
    request_body = Object, responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn cmd_lock(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Super(operator): Super,
    JsonBody(Numbered { id }): JsonBody<Numbered>,
) -> Result<Json<Value>, Problem> {
    // The spelling is Tenjin's, here and below.
    change(&api, &call, &operator, id, OperatorChange::Lock).await.map(|()| message("Admin locked succesfully"))
}

/// Unlock the operator of this `id`
#[utoipa::path(delete, path = "/api/v1/cmd/admins/locks", tag = "tenjin", security(("operator" = [])),
    request_body = Object, responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn cmd_unlock(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Super(operator): Super,
    JsonBody(Numbered { id }): JsonBody<Numbered>,
) -> Result<Json<Value>, Problem> {
    change(&api, &call, &operator, id, OperatorChange::Unlock).await.map(|()| message("Admin unlocked succesfully"))
}

async fn change(api: &Api, call: &Call, by: &SuperOperator, id: u64, change: OperatorChange) -> Result<(), Problem> {
    let username = api.service.operators.show_numbered(by, id).await?.username;
    api.service.operators.change(call, by, &username, change).await?;
    Ok(())
}
