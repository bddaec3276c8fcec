//! Signing in and out through an application's own form.

use axum::extract::State;
use axum::http::header::PRAGMA;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use quorate_service::base::Rejection;
use quorate_service::identity::{Credentials, Delivery, Registration, Terms};
use quorate_service::tokens::{RefreshRequest, Tokens, UserCredential};
use quorate_service::{Call, Error, Secret};
use serde::Deserialize;
use serde_json::{Map, Value, json};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use super::oauth::idempotency_key;
use crate::browser::{Browsers, cookies};
use crate::extract::{ForeignOrigin, JsonBody, NamedTenant, PresentedToken, RawBody, parse_json};
use crate::problem::Problem;
use crate::{Api, Shared};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(sign_in))
        .routes(routes!(register))
        .routes(routes!(refresh_sign_in))
        .routes(routes!(sign_out))
        .for_browsers(Browsers::WithCookies)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct SignIn {
    /// An address or a username.
    identity: String,
    password: Secret,
    tenant: Option<String>,
    /// A one-time code or a recovery code.
    otp: Option<Secret>,
    /// Puts the tokens in cookies, and leaves them out of the reply.
    #[serde(default)]
    cookies: bool,
    /// No grace applies to a spent refresh token.
    #[serde(default)]
    strict_refresh: bool,
    /// The latest access token can stand in for the refresh token.
    #[serde(default)]
    refresh_by_access_token: bool,
}

/// With `email`, `password`, `name` and `username`, or whatever the tenant's backend takes.
#[derive(Deserialize, ToSchema)]
struct SignUp {
    tenant: Option<String>,
    #[serde(default)]
    cookies: bool,
    #[serde(flatten)]
    #[schema(ignore, value_type = Object)]
    fields: Map<String, Value>,
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RefreshToken {
    /// The cookie stands in if it is absent.
    refresh_token: Option<Secret>,
}

/// Sign in
#[utoipa::path(post, path = "/v1/auth/login", tag = "sign-in", params(("X-Tenant-ID" = Option<String>, Header)),
    request_body = SignIn, responses((status = 200, body = Tokens)))]
async fn sign_in(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    named: NamedTenant,
    origin: ForeignOrigin,
    JsonBody(asked): JsonBody<SignIn>,
) -> Result<Response, Problem> {
    let SignIn { identity, password, tenant, otp, cookies, strict_refresh, refresh_by_access_token } = asked;
    let credentials = Credentials { tenant: named.or_in_body(tenant)?, identity, password, otp };
    let terms =
        Terms { delivery: delivery(cookies, origin), strict_refresh, refresh_by_access_token, ..Terms::default() };
    Ok(deliver(&api, api.service.sign_in.log_in(&call, &credentials, &terms).await?, &terms.delivery))
}

/// Register, and sign in
#[utoipa::path(post, path = "/v1/auth/register", tag = "sign-in", params(("X-Tenant-ID" = Option<String>, Header)),
    request_body = SignUp,
    responses((status = 201, body = Tokens), (status = 202, description = "The address must be verified first")))]
async fn register(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    named: NamedTenant,
    origin: ForeignOrigin,
    JsonBody(SignUp { tenant, cookies, fields }): JsonBody<SignUp>,
) -> Result<Response, Problem> {
    let registration = Registration { tenant: named.or_in_body(tenant)?, fields };
    let terms = Terms { delivery: delivery(cookies, origin), ..Terms::default() };
    Ok(match api.service.registrar.register(&call, registration, &terms).await? {
        Some(tokens) => (StatusCode::CREATED, deliver(&api, tokens, &terms.delivery)).into_response(),
        None => StatusCode::ACCEPTED.into_response(),
    })
}

/// Spend the refresh token of a sign-in
#[utoipa::path(post, path = "/v1/auth/refresh", tag = "sign-in",
    params(("Idempotency-Key" = Option<String>, Header, description = "Makes a refresh safe to retry for 60 seconds")),
    request_body = Option<RefreshToken>, responses((status = 200, body = Tokens)))]
async fn refresh_sign_in(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    presented: PresentedToken,
    headers: HeaderMap,
    body: RawBody,
) -> Result<Response, Problem> {
    let (token, delivery) = match (refresh_token(&api, &body)?, presented.in_cookie(cookies::REFRESH)) {
        (None, Some(UserCredential { token, foreign_origin, .. })) => {
            (Some(token), Delivery::Cookies { foreign_origin })
        }
        (in_body, _) => (in_body, Delivery::Body),
    };
    let refreshed = async {
        let in_header = token.is_none();
        let missing = Error::InvalidGrant("a refresh_token is needed, in the body or in its cookie");
        let refresh_token = token.or_else(|| presented.in_header()).ok_or(missing)?;
        let request =
            RefreshRequest { refresh_token, idempotency_key: idempotency_key(&headers)?, ..Default::default() };
        match in_header {
            true => api.service.login_sessions.refresh_by_access_token(&call, request).await,
            false => api.service.login_sessions.refresh(&call, &request, &delivery).await,
        }
    };
    Ok(deliver(&api, refreshed.await.map_err(Problem::of_credential)?, &delivery))
}

/// Sign out
#[utoipa::path(post, path = "/v1/auth/logout", tag = "sign-in", security(("token" = []), ()),
    request_body = Option<RefreshToken>, responses((status = 204, description = "No node accepts the session's tokens")))]
async fn sign_out(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    presented: PresentedToken,
    body: RawBody,
) -> Result<Response, Problem> {
    let given = refresh_token(&api, &body)?.or_else(|| presented.in_header());
    let mut reply = HeaderMap::new();
    let credential = match given {
        Some(token) => UserCredential::bearer(token),
        None => {
            cookies::set_tokens(&mut reply, api.issuer(), &cookies::OWN, None);
            let in_cookie = presented.in_cookie(cookies::REFRESH).or_else(|| presented.in_cookie(cookies::ACCESS));
            in_cookie.ok_or(Rejection::Malformed("a token of the session is needed, or its cookies"))?
        }
    };
    api.service.login_sessions.log_out(&call, &credential).await?;
    Ok((StatusCode::NO_CONTENT, reply, [(PRAGMA, "no-cache")]).into_response())
}

fn refresh_token(api: &Api, RawBody(body): &RawBody) -> Result<Option<Secret>, Problem> {
    let given = if body.is_empty() { RefreshToken::default() } else { parse_json(body, &api.settings)? };
    Ok(given.refresh_token)
}

fn delivery(cookies: bool, ForeignOrigin(foreign_origin): ForeignOrigin) -> Delivery {
    if cookies { Delivery::Cookies { foreign_origin } } else { Delivery::Body }
}

fn deliver(api: &Api, tokens: Tokens, delivery: &Delivery) -> Response {
    if matches!(delivery, Delivery::Body) {
        return Json(tokens).into_response();
    }
    let (mut headers, mut rest) = (HeaderMap::new(), json!(tokens));
    cookies::set_tokens(&mut headers, api.issuer(), &cookies::OWN, Some(&tokens));
    rest.as_object_mut().into_iter().for_each(|rest| rest.retain(|name, _| !name.ends_with("_token")));
    (headers, Json(rest)).into_response()
}
