//! MATIH. Its tokens are those of each tenant's built-in client, and only their delivery differs.

use axum::extract::State;
use axum::http::HeaderMap;
use axum::{Extension, Json};
use quorate_service::identity::{Credentials, Delivery, Terms};
use quorate_service::tokens::{RefreshRequest, Tokens};
use quorate_service::{Call, Secret};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::Shared;
use crate::browser::Browsers;
use crate::extract::{JsonBody, NamedTenant};
use crate::problem::Problem;
use crate::router::Routes;
use crate::routes::oauth::idempotency_key;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(matih_login)).routes(routes!(matih_refresh)).for_browsers(Browsers::WithCookies)
}

#[derive(Deserialize, ToSchema)]
struct MatihLogin {
    email: String,
    password: Secret,
    otp: Option<Secret>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct MatihRefresh {
    refresh_token: Secret,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
struct MatihTokens {
    access_token: Secret,
    refresh_token: Option<Secret>,
    token_type: &'static str,
    expires_in: u64,
}

/// Sign in to the tenant in X-Tenant-ID, or else to the one that has the address's domain
#[utoipa::path(post, path = "/auth/login", tag = "matih", params(("X-Tenant-ID" = Option<String>, Header)),
    request_body = MatihLogin, responses((status = 200, body = MatihTokens)))]
async fn matih_login(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    NamedTenant(named): NamedTenant,
    JsonBody(MatihLogin { email, password, otp }): JsonBody<MatihLogin>,
) -> Result<Json<MatihTokens>, Problem> {
    let tenant = match named {
        Some(tenant) => tenant,
        None => api.service.tenants.of_address(&email).await?.unwrap_or_else(|| api.settings.compat.tenant.clone()),
    };
    let credentials = Credentials { tenant, identity: email, password, otp };
    Ok(deliver(api.service.sign_in.log_in(&call, &credentials, &Terms::default()).await?))
}

/// Spend a refresh token
#[utoipa::path(post, path = "/auth/refresh", tag = "matih", request_body = MatihRefresh,
    responses((status = 200, body = MatihTokens)))]
async fn matih_refresh(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    headers: HeaderMap,
    JsonBody(MatihRefresh { refresh_token }): JsonBody<MatihRefresh>,
) -> Result<Json<MatihTokens>, Problem> {
    let request = RefreshRequest { refresh_token, idempotency_key: idempotency_key(&headers)?, ..Default::default() };
    let refreshed = api.service.login_sessions.refresh(&call, &request, &Delivery::Body).await;
    refreshed.map(deliver).map_err(Problem::of_credential)
}

fn deliver(Tokens { access_token, refresh_token, token_type, expires_in, .. }: Tokens) -> Json<MatihTokens> {
    Json(MatihTokens { access_token, refresh_token, token_type, expires_in })
}
