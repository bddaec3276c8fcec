//! The OAuth 2.0 token, introspection and revocation endpoints.

use axum::extract::State;
use axum::http::header::PRAGMA;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use axum::{Extension, Json};
use quorate_service::{Call, ClientCredentials, Error, RefreshRequest, Secret, Tokens};
use serde::Serialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use crate::Shared;
use crate::extract::{Form, Params, basic};
use crate::problem::{OAuthError, Problem};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(token)).routes(routes!(introspect)).routes(routes!(revoke))
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "only its description is used")]
struct TokenForm {
    /// `client_credentials` or `refresh_token`.
    grant_type: String,
    refresh_token: Option<String>,
    scope: Option<String>,
    /// For client credentials. It may be repeated, and `resource` (RFC 8707) means the same.
    audience: Option<String>,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "only its description is used")]
struct OneTokenForm {
    /// An access or a refresh token. The two are told apart without a `token_type_hint`.
    token: String,
}

/// An active token's claims stand beside `active`.
#[derive(Serialize, ToSchema)]
struct Introspection {
    active: bool,
    #[serde(flatten)]
    #[schema(ignore, value_type = Object)]
    members: Map<String, Value>,
}

/// Get a token (RFC 6749)
#[utoipa::path(post, path = "/oauth/token", tag = "oauth", security(("client" = [])),
    params(("Idempotency-Key" = Option<String>, Header, description = "Makes a refresh safe to retry for 60 seconds")),
    request_body(content = TokenForm, content_type = "application/x-www-form-urlencoded"),
    responses((status = 200, body = Tokens), (status = "default", body = OAuthError)))]
async fn token(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    headers: HeaderMap,
    Form(mut form): Form,
) -> Result<impl IntoResponse, Problem> {
    let client = client(&headers, &mut form)?;
    let scope = form.optional("scope")?;
    let tokens = match form.required("grant_type")?.as_str() {
        "client_credentials" => {
            let audience = [form.all("audience"), form.all("resource")].concat();
            api.service.client_credentials(&client, scope.as_deref(), &audience).await?
        }
        "refresh_token" => {
            let key = headers.get("idempotency-key").map(|key| key.to_str()).transpose();
            let key = key.map_err(|_| Problem::invalid("the Idempotency-Key must be ASCII"))?;
            let request = RefreshRequest {
                refresh_token: Secret::new(form.required("refresh_token")?),
                scope,
                idempotency_key: key.map(|key| Secret::new(key.to_owned())),
            };
            api.service.refresh(&call, &client, &request).await?
        }
        _ => {
            let detail = "the grant type must be client_credentials or refresh_token";
            return Err(Problem::new(StatusCode::BAD_REQUEST, "unsupported_grant_type", detail));
        }
    };
    // RFC 6749 §5.1
    Ok(([(PRAGMA, "no-cache")], Json(tokens)))
}

/// Ask whether a token is active (RFC 7662)
#[utoipa::path(post, path = "/oauth/introspect", tag = "oauth", security(("client" = [])),
    request_body(content = OneTokenForm, content_type = "application/x-www-form-urlencoded"),
    responses((status = 200, body = Introspection), (status = "default", body = OAuthError)))]
async fn introspect(
    State(api): State<Shared>,
    headers: HeaderMap,
    Form(mut form): Form,
) -> Result<Json<Introspection>, Problem> {
    let members = api.service.introspect(&client(&headers, &mut form)?, &form.required("token")?).await?;
    Ok(Json(Introspection { active: members.is_some(), members: members.unwrap_or_default() }))
}

/// Revoke a token, and its session if it has one (RFC 7009)
#[utoipa::path(post, path = "/oauth/revoke", tag = "oauth", security(("client" = [])),
    request_body(content = OneTokenForm, content_type = "application/x-www-form-urlencoded"),
    responses((status = 200, description = "No node accepts the token"), (status = "default", body = OAuthError)))]
async fn revoke(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    headers: HeaderMap,
    Form(mut form): Form,
) -> Result<(), Problem> {
    Ok(api.service.revoke(&call, &client(&headers, &mut form)?, &form.required("token")?).await?)
}

/// RFC 6749 §2.3: HTTP Basic or form fields, but not both.
fn client(headers: &HeaderMap, form: &mut Params) -> Result<ClientCredentials, Problem> {
    match (basic(headers), form.optional("client_id")?, form.optional("client_secret")?.map(Secret::new)) {
        (Some(_), _, Some(_)) => Err(Problem::invalid("the client authenticated in more than one way")),
        (Some(basic), id, None) if id.as_ref().is_none_or(|id| *id == basic.id) => Ok(basic),
        (None, Some(id), Some(secret)) => Ok(ClientCredentials { id, secret, alternative: None }),
        _ => Err(Error::InvalidClient.into()),
    }
}
