//! A client's sessions.

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use quorate_service::Call;
use quorate_service::infra::Page;
use quorate_service::tokens::{NewSession, SessionInfo, SessionScope, Tokens};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Paging, Routes};
use crate::Shared;
use crate::extract::{Client, JsonBody, Path, Query};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(open_session, list_sessions))
        .routes(routes!(show_session, revoke_session))
        .routes(routes!(revoke_subject))
}

#[derive(Serialize, ToSchema)]
pub(super) struct Revoked {
    pub revoked_count: u64,
}

/// Open a session
#[utoipa::path(post, path = "/v1/sessions", tag = "sessions", security(("client" = [])),
    request_body = NewSession, responses((status = 201, body = Tokens)))]
pub(super) async fn open_session(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Client(client): Client,
    JsonBody(request): JsonBody<NewSession>,
) -> Result<(StatusCode, Json<Tokens>), Problem> {
    Ok((StatusCode::CREATED, Json(api.service.sessions.open(&call, &client, &request).await?)))
}

/// List the active sessions that this client opened for a subject
#[utoipa::path(get, path = "/v1/sessions", tag = "sessions", security(("client" = [])),
    params(("subject" = String, Query), ("tenant" = Option<String>, Query), Paging), responses((status = 200, body = Page<SessionInfo>)))]
async fn list_sessions(
    State(api): State<Shared>,
    Client(client): Client,
    Query(mut query): Query,
) -> Result<Json<Page<SessionInfo>>, Problem> {
    let (subject, client) = (query.required("subject")?, client.for_tenant(query.optional("tenant")?));
    Ok(Json(api.service.sessions.list(SessionScope::Client(&client), &subject, &query.page()?).await?))
}

/// Show a session
#[utoipa::path(get, path = "/v1/sessions/{id}", tag = "sessions", security(("client" = [])),
    params(("id" = String, Path)), responses((status = 200, body = SessionInfo)))]
async fn show_session(
    State(api): State<Shared>,
    Client(client): Client,
    Path(id): Path<String>,
) -> Result<Json<SessionInfo>, Problem> {
    Ok(Json(api.service.sessions.show(SessionScope::Client(&client), &id).await?))
}

/// Revoke a session
#[utoipa::path(delete, path = "/v1/sessions/{id}", tag = "sessions", security(("client" = [])),
    params(("id" = String, Path)), responses((status = 204, description = "No node accepts the session's tokens")))]
async fn revoke_session(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Client(client): Client,
    Path(id): Path<String>,
) -> Result<StatusCode, Problem> {
    api.service.sessions.end(&call, SessionScope::Client(&client), &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Revoke every session that this client opened for a subject
///
/// With `sid`, revoke instead those that the tenant's backend knows by that pair.
#[utoipa::path(delete, path = "/v1/subjects/{subject}/sessions", tag = "sessions", security(("client" = [])),
    params(("subject" = String, Path), ("sid" = Option<String>, Query), ("tenant" = Option<String>, Query)),
    responses((status = 200, body = Revoked)))]
async fn revoke_subject(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Client(client): Client,
    Path(subject): Path<String>,
    Query(mut query): Query,
) -> Result<Json<Revoked>, Problem> {
    let (sid, client) = (query.optional("sid")?, client.for_tenant(query.optional("tenant")?));
    query.finish()?;
    let revoked_count =
        api.service.sessions.end_subject(&call, SessionScope::Client(&client), &subject, sid.as_deref()).await?;
    Ok(Json(Revoked { revoked_count }))
}
