//! `/api/v1/auth`: signing in, with the tokens in cookies.

use aws_lc_rs::digest;
use axum::extract::State;
use axum::http::{HeaderMap, Method, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use quorate_service::identity::{Credentials, Delivery, Registration, Terms};
use quorate_service::tokens::{RefreshRequest, SessionScope, Tokens, UserCredential};
use quorate_service::{Call, Error, Secret};
use serde::Deserialize;
use serde_json::{Map, Value, json};
use utoipa_axum::routes;

use super::message;
use crate::browser::Browsers;
use crate::browser::cookies::{self, Pair};
use crate::extract::{ForeignOrigin, JsonBody, PresentedToken, ServiceCaller};
use crate::problem::Problem;
use crate::router::Routes;
use crate::routes::discovery::PUBLIC;
use crate::{Api, Shared};

const COOKIES: Pair = Pair { access: "access", refresh: "refresh", refresh_path: "/api/v1/auth" };
/// The resource server, when it does not say who it is.
const CLIENT: &str = "tenjin";

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(tenjin_jwks))
        .routes(routes!(tenjin_login))
        .routes(routes!(tenjin_register))
        .routes(routes!(tenjin_reissue, tenjin_reissue_by_get))
        .routes(routes!(tenjin_purge))
        .for_browsers(Browsers::WithCookies)
}

#[derive(Deserialize)]
struct Login {
    identity: String,
    password: Secret,
    otp: Option<Secret>,
}

/// The ES256 keys that verify tokens
#[utoipa::path(get, path = "/api/v1/auth/jwks.json", tag = "tenjin",
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn tenjin_jwks(State(api): State<Shared>) -> Result<impl IntoResponse, Problem> {
    let (_, keys) = api.service.keys.es256_keys_of(&api.settings.compat.tenant).await?;
    Ok((PUBLIC, Json(json!({ "keys": keys }))))
}

/// Sign in with `identity` and `password`
#[utoipa::path(post, path = "/api/v1/auth/login", tag = "tenjin", request_body = Object,
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn tenjin_login(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    origin: ForeignOrigin,
    JsonBody(Login { identity, password, otp }): JsonBody<Login>,
) -> Result<Response, Problem> {
    let credentials = Credentials { tenant: api.settings.compat.tenant.clone(), identity, password, otp };
    let tokens = api.service.sign_in.log_in(&call, &credentials, &terms(origin)).await?;
    Ok(deliver(&api, &tokens, json!({ "message": "Login complete.", "username": tokens.subject })))
}

/// Register with `username`, `email`, `password` and `cpassword`, and sign in
#[utoipa::path(post, path = "/api/v1/auth/register", tag = "tenjin", request_body = Object,
    responses((status = 201, body = Object), (status = "default", body = Object)))]
async fn tenjin_register(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    origin: ForeignOrigin,
    JsonBody(fields): JsonBody<Map<String, Value>>,
) -> Result<Response, Problem> {
    let text = |name: &str| fields.get(name).filter(|value| value.is_string()).cloned();
    if let Some(name) = ["username", "email", "password", "cpassword"].into_iter().find(|name| text(name).is_none()) {
        return Err(Problem::invalid(format!("{name}: it must be given, as a string")));
    }
    let mut reply =
        json!({ "message": "Registration complete.", "username": text("username"), "email": text("email") });
    let registration = Registration { tenant: api.settings.compat.tenant.clone(), fields };
    let Some(tokens) = api.service.registrar.register(&call, registration, &terms(origin)).await? else {
        return Ok((StatusCode::ACCEPTED, message("Follow the link that was mailed to you.")).into_response());
    };
    reply["_additional"] = tokens.additional.clone().unwrap_or_else(|| json!({}));
    Ok((StatusCode::CREATED, deliver(&api, &tokens, reply)).into_response())
}

/// Spend the refresh cookie
#[utoipa::path(post, path = "/api/v1/auth/reissue", tag = "tenjin",
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn tenjin_reissue(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    presented: PresentedToken,
) -> Result<Response, Problem> {
    let refreshed = async {
        let missing = Error::InvalidGrant("the cookie `refresh` is needed");
        let UserCredential { token, foreign_origin, .. } = presented.in_cookie(COOKIES.refresh).ok_or(missing)?;
        let request = RefreshRequest { refresh_token: token, ..Default::default() };
        api.service.login_sessions.refresh(&call, &request, &Delivery::Cookies { foreign_origin }).await
    };
    let tokens = refreshed.await.map_err(Problem::of_credential)?;
    Ok(deliver(&api, &tokens, json!({ "message": "Reissuance successful" })))
}

/// The same, as Tenjin's own server takes it
#[utoipa::path(get, path = "/api/v1/auth/reissue", tag = "tenjin",
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn tenjin_reissue_by_get(
    api: State<Shared>,
    call: Extension<Call>,
    method: Method,
    headers: HeaderMap,
    presented: PresentedToken,
) -> Result<Response, Problem> {
    if method == Method::HEAD {
        return Err(Problem::wrong_method());
    }
    // A browser sends the cookie with a link or an image, and two of those at once would end the session as a replay.
    let header = |name: &str| headers.get(name).and_then(|value| value.to_str().ok());
    if matches!(header("sec-fetch-site"), Some("cross-site" | "same-site")) && header("origin").is_none() {
        return Err(Problem::new(
            StatusCode::FORBIDDEN,
            "cross_origin",
            "another origin's link cannot spend the cookie",
        ));
    }
    tenjin_reissue(api, call, presented).await
}

/// End the sessions that the resource server knows by `sub` and `sid`
#[utoipa::path(delete, path = "/api/v1/auth/tokens", tag = "tenjin", security(("client" = []), ()),
    request_body = Object, responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn tenjin_purge(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    caller: ServiceCaller,
    JsonBody(pair): JsonBody<Value>,
) -> Result<Json<Value>, Problem> {
    let client = caller.credentials(&api, &api.settings.compat.tenant, Some(CLIENT))?;
    let name = |field: &str| match &pair[field] {
        Value::String(text) => Ok(text.clone()),
        Value::Number(number) => Ok(number.to_string()),
        _ => Err(Problem::invalid(format!("{field}: it must be a string or a number"))),
    };
    let (sub, sid) = (name("sub")?, name("sid")?);
    let count = api.service.sessions.end_subject(&call, SessionScope::Client(&client), &sub, Some(&sid)).await?;
    let family_id = hex::encode(digest::digest(&digest::SHA256, format!("{sub}:{sid}").as_bytes()));
    Ok(Json(json!({ "message": "Token family purged", "family_id": family_id, "revoked_count": count })))
}

fn terms(ForeignOrigin(foreign_origin): ForeignOrigin) -> Terms {
    Terms { delivery: Delivery::Cookies { foreign_origin }, strict_refresh: true, ..Terms::default() }
}

fn deliver(api: &Api, tokens: &Tokens, mut reply: Value) -> Response {
    reply["time_of_issuance"] = (tokens.issued_at_s as f64).into();
    reply["access_exp"] = ((tokens.issued_at_s + tokens.expires_in) as f64).into();
    reply["leeway"] = api.service.settings().leeway.as_secs().into();
    reply["issuer"] = "tenjin-auth-service".into();
    tokens.additional.iter().for_each(|additional| reply["_additional"] = additional.clone());
    let mut headers = HeaderMap::new();
    cookies::set_tokens(&mut headers, api.issuer(), &COOKIES, Some(tokens));
    (headers, Json(reply)).into_response()
}
