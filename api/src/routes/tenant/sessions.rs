//! A tenant's sessions, whichever client opened them.

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use quorate_service::Call;
use quorate_service::infra::Page;
use quorate_service::tokens::{SessionInfo, SessionScope};
use utoipa_axum::routes;

use super::{Paging, Routes};
use crate::Shared;
use crate::browser::Browsers;
use crate::extract::{Admin, Path, Query};
use crate::problem::Problem;
use crate::routes::sessions::Revoked;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_tenant_sessions, revoke_tenant_subject))
        .routes(routes!(show_tenant_session, revoke_tenant_session))
        .routes(routes!(revoke_tenant_sessions))
        .for_browsers(Browsers::WithCookies)
}

/// List a subject's active sessions
#[utoipa::path(get, path = "/v1/tenants/{tenant}/sessions", tag = "sessions", security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("subject" = String, Query), Paging),
    responses((status = 200, body = Page<SessionInfo>)))]
async fn list_tenant_sessions(
    State(api): State<Shared>,
    Admin(admin): Admin,
    Query(mut query): Query,
) -> Result<Json<Page<SessionInfo>>, Problem> {
    let subject = query.required("subject")?;
    Ok(Json(api.service.sessions.list(SessionScope::Tenant(&admin), &subject, &query.page()?).await?))
}

/// Revoke every session of a subject
#[utoipa::path(delete, path = "/v1/tenants/{tenant}/sessions", tag = "sessions", security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("subject" = String, Query)), responses((status = 200, body = Revoked)))]
async fn revoke_tenant_subject(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Query(mut query): Query,
) -> Result<Json<Revoked>, Problem> {
    let subject = query.required("subject")?;
    query.finish()?;
    let revoked_count = api.service.sessions.end_subject(&call, SessionScope::Tenant(&admin), &subject, None).await?;
    Ok(Json(Revoked { revoked_count }))
}

/// Revoke every session of the tenant, without suspending it
#[utoipa::path(post, path = "/v1/tenants/{tenant}/revoke-sessions", tag = "sessions",
    security(("operator" = []), ("token" = [])), params(("tenant" = String, Path)),
    responses((status = 204, description = "No node accepts the tokens of a session that was open")))]
async fn revoke_tenant_sessions(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Query(query): Query,
) -> Result<StatusCode, Problem> {
    // Whoever adds a `subject` does not mean everyone.
    query.finish()?;
    api.service.tenants.end_sessions(&call, &admin).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Show a session
#[utoipa::path(get, path = "/v1/tenants/{tenant}/sessions/{id}", tag = "sessions", security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)), responses((status = 200, body = SessionInfo)))]
async fn show_tenant_session(
    State(api): State<Shared>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
) -> Result<Json<SessionInfo>, Problem> {
    Ok(Json(api.service.sessions.show(SessionScope::Tenant(&admin), &id).await?))
}

/// Revoke a session
#[utoipa::path(delete, path = "/v1/tenants/{tenant}/sessions/{id}", tag = "sessions", security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)),
    responses((status = 204, description = "No node accepts the session's tokens")))]
async fn revoke_tenant_session(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
) -> Result<StatusCode, Problem> {
    api.service.sessions.end(&call, SessionScope::Tenant(&admin), &id).await?;
    Ok(StatusCode::NO_CONTENT)
}
