//! A person's own account.

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use quorate_service::Call;
use quorate_service::authz::PolicyInfo;
use quorate_service::base::Rejection;
use quorate_service::identity::{
    HomePage, Me, OtpCode, OtpEnrolment, OtpStatus, OwnPasswordChange, OwnSession, RecoveryCodes,
};
use quorate_service::infra::Page;
use utoipa_axum::routes;

use super::sessions::Revoked;
use super::{Paging, Routes};
use crate::Shared;
use crate::browser::Browsers;
use crate::extract::{Bearer, BearerToken, JsonBody, Path, PresentedToken, Query};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(me))
        .routes(routes!(home_page))
        .routes(routes!(give_up_session))
        .routes(routes!(list_own_policies))
        .routes(routes!(list_own_sessions, end_own_sessions))
        .routes(routes!(end_own_session))
        .routes(routes!(change_own_password))
        .routes(routes!(otp_status, begin_otp, remove_otp))
        .routes(routes!(confirm_otp))
        .for_browsers(Browsers::WithCookies)
}

/// Who the token is for, and its claims
#[utoipa::path(get, path = "/v1/me", tag = "account", security(("token" = [])), responses((status = 200, body = Me)))]
async fn me(State(api): State<Shared>, Bearer(bearer): Bearer) -> Json<Me> {
    Json(api.service.account.me(&bearer))
}

/// Where the token's client has this person land
#[utoipa::path(get, path = "/v1/me/home", tag = "account", security(("token" = [])),
    responses((status = 200, body = HomePage)))]
async fn home_page(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Bearer(bearer): Bearer,
    BearerToken(token): BearerToken,
) -> Result<Json<HomePage>, Problem> {
    Ok(Json(api.service.home_pages.find(&call, &bearer, &token).await?))
}

/// End the token's own session, whichever client's it is
#[utoipa::path(delete, path = "/v1/me/session", tag = "account", security(("token" = [])),
    responses((status = 204, description = "No node accepts the session's tokens")))]
async fn give_up_session(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    presented: PresentedToken,
) -> Result<StatusCode, Problem> {
    let token = presented.authorized().ok_or(Rejection::Absent("an access token is needed, as a Bearer header"))?;
    api.service.own_sessions.give_up(&call, &token).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// End all of one's sessions, or with `keep=current` the others
#[utoipa::path(delete, path = "/v1/me/sessions", tag = "account", security(("token" = [])),
    params(("keep" = Option<String>, Query)), responses((status = 200, body = Revoked)))]
async fn end_own_sessions(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Bearer(bearer): Bearer,
    Query(mut query): Query,
) -> Result<Json<Revoked>, Problem> {
    let keep = query.optional("keep")?;
    query.finish()?;
    if keep.as_ref().is_some_and(|keep| keep != "current") {
        return Err(Problem::invalid("keep: it must be \"current\""));
    }
    Ok(Json(Revoked { revoked_count: api.service.own_sessions.end_all(&call, &bearer, keep.is_some()).await? }))
}

/// List one's active sessions
#[utoipa::path(get, path = "/v1/me/sessions", tag = "account",
    security(("token" = [])),
    params(Paging),
    responses((status = 200, body = Page<OwnSession>)))]
async fn list_own_sessions(
    State(api): State<Shared>,
    Bearer(bearer): Bearer,
    Query(query): Query,
) -> Result<Json<Page<OwnSession>>, Problem> {
    Ok(Json(api.service.own_sessions.list(&bearer, &query.page()?).await?))
}

/// End one of one's sessions
#[utoipa::path(delete, path = "/v1/me/sessions/{id}", tag = "account",
    security(("token" = [])),
    params(("id" = String, Path)),
    responses((status = 204)))]
async fn end_own_session(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Bearer(bearer): Bearer,
    Path(id): Path<String>,
) -> Result<StatusCode, Problem> {
    api.service.own_sessions.end(&call, &bearer, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Change one's password, and end one's other sessions
#[utoipa::path(post, path = "/v1/me/password", tag = "account",
    security(("token" = [])),
    request_body = OwnPasswordChange, responses((status = 204)))]
async fn change_own_password(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Bearer(bearer): Bearer,
    JsonBody(request): JsonBody<OwnPasswordChange>,
) -> Result<StatusCode, Problem> {
    api.service.account.change_password(&call, &bearer, &request).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Whether signing in needs a one-time code
#[utoipa::path(get, path = "/v1/me/otp", tag = "account",
    security(("token" = [])),
    responses((status = 200, body = OtpStatus)))]
async fn otp_status(State(api): State<Shared>, Bearer(bearer): Bearer) -> Result<Json<OtpStatus>, Problem> {
    Ok(Json(api.service.account.otp_status(&bearer).await?))
}

/// Get a new TOTP secret
#[utoipa::path(post, path = "/v1/me/otp", tag = "account",
    security(("token" = [])),
    responses((status = 201, body = OtpEnrolment)))]
async fn begin_otp(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Bearer(bearer): Bearer,
) -> Result<(StatusCode, Json<OtpEnrolment>), Problem> {
    Ok((StatusCode::CREATED, Json(api.service.account.begin_otp(&call, &bearer).await?)))
}

/// Turn on one-time codes, with the first of them
#[utoipa::path(post, path = "/v1/me/otp/confirm", tag = "account",
    security(("token" = [])),
    request_body = OtpCode, responses((status = 200, body = RecoveryCodes)))]
async fn confirm_otp(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Bearer(bearer): Bearer,
    JsonBody(request): JsonBody<OtpCode>,
) -> Result<Json<RecoveryCodes>, Problem> {
    Ok(Json(api.service.account.confirm_otp(&call, &bearer, &request).await?))
}

/// Turn off one-time codes
#[utoipa::path(delete, path = "/v1/me/otp", tag = "account",
    security(("token" = [])),
    request_body = OtpCode, responses((status = 204)))]
async fn remove_otp(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Bearer(bearer): Bearer,
    JsonBody(request): JsonBody<OtpCode>,
) -> Result<StatusCode, Problem> {
    api.service.account.remove_otp(&call, &bearer, &request).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// List one's policies
#[utoipa::path(get, path = "/v1/me/policies", tag = "account",
    security(("token" = [])),
    params(Paging),
    responses((status = 200, body = Page<PolicyInfo>)))]
async fn list_own_policies(
    State(api): State<Shared>,
    Bearer(bearer): Bearer,
    Query(query): Query,
) -> Result<Json<Page<PolicyInfo>>, Problem> {
    Ok(Json(api.service.policies.list_own(&bearer, &query.page()?).await?))
}
