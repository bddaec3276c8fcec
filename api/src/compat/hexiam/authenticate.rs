//! `/api/v1/authenticate`: signing in and out, and one's own sessions.

use axum::Extension;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use quorate_service::base::Rejection;
use quorate_service::identity::{Credentials, OwnSession, Terms};
use quorate_service::tokens::{RefreshRequest, UserCredential};
use quorate_service::{Call, Secret};
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa_axum::routes;

use super::envelope::{Reply, success, with_offsets};
use crate::Shared;
use crate::browser::Browsers;
use crate::compat::whole;
use crate::extract::{Bearer, BearerToken, JsonBody, NamedTenant, Path};
use crate::problem::Problem;
use crate::router::Routes;
use crate::routes::oauth::idempotency_key;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(hex_login))
        .routes(routes!(hex_logout))
        .routes(routes!(hex_refresh))
        .routes(routes!(hex_sessions))
        .routes(routes!(hex_end_session))
        .routes(routes!(hex_logout_all))
        .routes(routes!(hex_logout_others))
        .for_browsers(Browsers::WithCookies)
}

#[derive(Deserialize)]
struct Login {
    email: String,
    password: Secret,
    otp: Option<Secret>,
}

/// Sign in with `email` and `password`
#[utoipa::path(post, path = "/api/v1/authenticate/token", tag = "hexiam", request_body = Object,
    params(("X-TENANT-ID" = Option<String>, Header)), responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_login(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    named: NamedTenant,
    JsonBody(Login { email, password, otp }): JsonBody<Login>,
) -> Reply {
    let credentials = Credentials { tenant: named.or_in_body(None)?, identity: email, password, otp };
    let terms = Terms { refresh_by_access_token: true, email_and_role: true, ..Terms::default() };
    let tokens = api.service.sign_in.log_in(&call, &credentials, &terms).await?;
    let data = json!({ "access_token": tokens.access_token, "token_type": tokens.token_type });
    Ok(success(data, "Authentication successful"))
}

/// End the token's session
#[utoipa::path(post, path = "/api/v1/authenticate/logout", tag = "hexiam", security(("token" = [])),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_logout(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    BearerToken(token): BearerToken,
) -> Reply {
    match api.service.own_sessions.give_up(&call, &UserCredential::bearer(token)).await? {
        true => Ok(success(Value::Null, "Logged out successfully")),
        false => Err(Rejection::Revoked.into()),
    }
}

/// Trade the latest access token, or the refresh token, for the next pair
#[utoipa::path(get, path = "/api/v1/authenticate/refresh", tag = "hexiam", security(("token" = [])),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_refresh(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    BearerToken(token): BearerToken,
    headers: HeaderMap,
) -> Reply {
    let request =
        RefreshRequest { refresh_token: token, idempotency_key: idempotency_key(&headers)?, ..Default::default() };
    let tokens =
        api.service.login_sessions.refresh_by_access_token(&call, request).await.map_err(Problem::of_credential)?;
    let data = json!({ "access_token": tokens.access_token, "refresh_token": tokens.refresh_token });
    Ok(success(data, "Token refreshed successfully"))
}

/// List one's active sessions
#[utoipa::path(get, path = "/api/v1/authenticate/sessions", tag = "hexiam", security(("token" = [])),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_sessions(State(api): State<Shared>, Bearer(bearer): Bearer) -> Reply {
    let (service, bearer) = (&api.service, &bearer);
    let sessions = whole(&api, |page| async move { service.own_sessions.list(bearer, &page).await }).await?;
    let message = format!("Found {} active sessions", sessions.len());
    let describe = |OwnSession { session, .. }| {
        let device = session.device.unwrap_or_default();
        with_offsets(json!({
            "jti": session.jti,
            "device_info": { "user_agent": device["user_agent"] },
            "ip_address": device["address"],
            "created_at": session.created_at,
            "expires_at": session.expires_at,
        }))
    };
    Ok(success(sessions.into_iter().map(describe).collect(), message))
}

/// End one of one's sessions
#[utoipa::path(delete, path = "/api/v1/authenticate/sessions/{jti}", tag = "hexiam", security(("token" = [])),
    params(("jti" = String, Path)), responses((status = 204), (status = "default", body = Object)))]
async fn hex_end_session(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Bearer(bearer): Bearer,
    Path(jti): Path<String>,
) -> Result<StatusCode, Problem> {
    api.service.own_sessions.end(&call, &bearer, &jti).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// End all of one's sessions
#[utoipa::path(post, path = "/api/v1/authenticate/logout-all", tag = "hexiam", security(("token" = [])),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_logout_all(State(api): State<Shared>, Extension(call): Extension<Call>, Bearer(bearer): Bearer) -> Reply {
    let count = api.service.own_sessions.end_all(&call, &bearer, false).await?;
    Ok(success(json!({ "revoked_count": count }), format!("Revoked {count} sessions")))
}

/// End one's other sessions
#[utoipa::path(post, path = "/api/v1/authenticate/logout-others", tag = "hexiam", security(("token" = [])),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_logout_others(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Bearer(bearer): Bearer,
) -> Reply {
    let count = api.service.own_sessions.end_all(&call, &bearer, true).await?;
    Ok(success(json!({ "revoked_count": count }), format!("Revoked {count} other sessions")))
}
