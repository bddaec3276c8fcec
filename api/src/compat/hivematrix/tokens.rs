//! Exchanging, validating and revoking tokens, and tokens between services.

use axum::extract::{FromRequest, Request, State};
use axum::http::StatusCode;
use axum::{Extension, Json, RequestExt};
use quorate_service::oauth::{Exchange, Grant};
use quorate_service::tokens::{ServiceTokenRequest, UserCredential};
use quorate_service::{Call, Error, Secret};
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::Shared;
use crate::browser::Browsers;
use crate::compat::pick;
use crate::extract::{JsonBody, PresentedToken, RawBody, ServiceCaller, parse_json};
use crate::problem::Problem;
use crate::router::Routes;

const USER: [&str; 6] = ["sub", "name", "email", "preferred_username", "permission_level", "groups"];

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(core_exchange))
        .for_browsers(Browsers::SameOrigin)
        .routes(routes!(core_validate))
        .routes(routes!(core_revoke))
        .routes(routes!(core_service_token))
}

/// A Bearer header stands in if it is absent.
#[derive(Default, Deserialize, ToSchema)]
struct CoreToken {
    /// An exchange calls it `access_token`.
    #[serde(alias = "access_token")]
    token: Option<Secret>,
}

#[derive(Deserialize, ToSchema)]
struct CoreServices {
    calling_service: String,
    target_service: String,
}

/// The token in the body, or else in the header.
struct Given(Option<Secret>);

impl FromRequest<Shared> for Given {
    type Rejection = Problem;

    async fn from_request(mut request: Request, api: &Shared) -> Result<Self, Problem> {
        let in_header = request.extract_parts_with_state::<PresentedToken, _>(api).await?.in_header();
        let RawBody(body) = RawBody::from_request(request, api).await?;
        let CoreToken { token } =
            if body.is_empty() { CoreToken::default() } else { parse_json(&body, &api.settings)? };
        Ok(Self(token.into_iter().chain(in_header).find(|token| !token.expose().is_empty())))
    }
}

/// Exchange a provider's access token for a session's
#[utoipa::path(post, path = "/api/token/exchange", tag = "hivematrix", request_body = Option<CoreToken>,
    responses((status = 200, body = CoreToken)))]
async fn core_exchange(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Given(token): Given,
) -> Result<Json<Value>, Problem> {
    let request = Exchange {
        subject_token: token.ok_or_else(|| Problem::invalid("No access token provided"))?,
        subject_token_type: Some("urn:ietf:params:oauth:token-type:access_token".into()),
        ..Exchange::default()
    };
    let tokens = api
        .service
        .token_endpoint
        .grant(&call, &super::client(&api), &Grant::TokenExchange(request.into()), None)
        .await;
    let tokens = tokens.map_err(Problem::of_credential)?;
    Ok(Json(json!({ "token": tokens.access_token })))
}

/// Validate a token, and show its user
#[utoipa::path(post, path = "/api/token/validate", tag = "hivematrix", request_body = Option<CoreToken>,
    responses((status = 200, body = Object)))]
async fn core_validate(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Given(token): Given,
) -> Result<Json<Value>, Problem> {
    let token = token.ok_or_else(no_token)?;
    let tenant = &api.settings.compat.tenant;
    let token = api.service.validator.validate_person(&call, tenant, super::CLIENT, token.expose()).await??;
    let claims: Value = serde_json::from_str(token.claims().get()).unwrap_or_default();
    Ok(Json(json!({ "valid": true, "user": pick(&claims, &USER) })))
}

/// End a token's session
#[utoipa::path(post, path = "/api/token/revoke", tag = "hivematrix", request_body = Option<CoreToken>,
    responses((status = 200, body = Object)))]
async fn core_revoke(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Given(token): Given,
) -> Result<Json<Value>, Problem> {
    match api.service.own_sessions.give_up(&call, &UserCredential::bearer(token.ok_or_else(no_token)?)).await? {
        true => Ok(Json(json!({ "message": "Session revoked successfully" }))),
        false => Err(Problem::new(StatusCode::NOT_FOUND, "not_found", "Session not found or already revoked")),
    }
}

/// Get a token with which one service calls another
#[utoipa::path(post, path = "/service-token", tag = "hivematrix", security(("client" = []), ()),
    request_body = CoreServices, responses((status = 200, body = CoreToken)))]
async fn core_service_token(
    State(api): State<Shared>,
    caller: ServiceCaller,
    JsonBody(CoreServices { calling_service, target_service }): JsonBody<CoreServices>,
) -> Result<Json<Value>, Problem> {
    let client = caller.credentials(&api, &api.settings.compat.tenant, Some(&calling_service))?;
    let request = ServiceTokenRequest { target_service, calling_service: Some(calling_service), tenant: None };
    let tokens = api.service.service_tokens.issue(&client, &request).await.map_err(|error| match error {
        Error::Invalid(rule) if rule.starts_with("calling_service must match") => invalid_name("calling_service"),
        Error::Invalid(rule) if rule.starts_with("target_service must match") => invalid_name("target_service"),
        error => error.into(),
    })?;
    Ok(Json(json!({ "token": tokens.access_token })))
}

fn no_token() -> Problem {
    Problem::invalid("No token provided")
}

fn invalid_name(field: &str) -> Problem {
    Problem::invalid(format!("Invalid {field} format"))
}
