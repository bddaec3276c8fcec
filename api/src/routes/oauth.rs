//! The OAuth 2.0 token, introspection and revocation endpoints.

use axum::extract::State;
use axum::http::header::PRAGMA;
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::IntoResponse;
use axum::{Extension, Json};
use quorate_service::oauth::{ClientCredentialsGrant, CodeGrant, Exchange, Grant};
use quorate_service::tenancy::ClientCredentials;
use quorate_service::tokens::{DpopProof, RefreshRequest, Tokens};
use quorate_service::{Call, Error, GrantType, Secret};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Routes, json_text};
use crate::Shared;
use crate::browser::{Browsers, ForClient};
use crate::extract::{Form, Params, basic, dpop_proof};
use crate::problem::{DPOP_NONCE, OAuthError, Problem};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(token))
        .routes(routes!(revoke))
        .for_browsers(Browsers::OfAnyClient)
        .routes(routes!(introspect))
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "only its description is used")]
struct TokenForm {
    /// `client_credentials`, `refresh_token`, `authorization_code`,
    /// `urn:ietf:params:oauth:grant-type:token-exchange` or `urn:ietf:params:oauth:grant-type:device_code`.
    grant_type: String,
    code: Option<String>,
    redirect_uri: Option<String>,
    code_verifier: Option<String>,
    subject_token: Option<String>,
    subject_token_type: Option<String>,
    /// For delegating a bound token: what it came with.
    subject_dpop_jkt: Option<String>,
    subject_certificate_thumbprint: Option<String>,
    /// If given, the client's own token.
    actor_token: Option<String>,
    actor_token_type: Option<String>,
    issuer_hint: Option<String>,
    device_code: Option<String>,
    /// In place of a secret: a JWT that the client has signed, or that of its workload beside `client_id`.
    client_assertion: Option<String>,
    /// `urn:ietf:params:oauth:client-assertion-type:jwt-bearer`.
    client_assertion_type: Option<String>,
    refresh_token: Option<String>,
    scope: Option<String>,
    /// For client credentials and token exchange. It may be repeated.
    audience: Option<String>,
    /// The same (RFC 8707). With a code or a refresh token, it narrows the access token to some of the session's.
    resource: Option<String>,
    /// For a shared client, the tenant that it acts for. A code or a refresh token says that itself.
    tenant: Option<String>,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "only its description is used")]
struct IntrospectionForm {
    /// An access or a refresh token.
    token: String,
    /// For another tenant's token: its id, or with an `audience`, `*`.
    tenant: Option<String>,
    audience: Option<String>,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "only its description is used")]
struct OneTokenForm {
    /// An access or a refresh token. The two are told apart without a `token_type_hint`.
    token: String,
}

/// An active token's claims stand beside `active`.
#[derive(ToSchema)]
#[expect(dead_code, reason = "only its description is used")]
struct Introspection {
    active: bool,
}

/// Get a token (RFC 6749)
#[utoipa::path(post, path = "/oauth/token", tag = "oauth", security(("client" = [])),
    params(("Idempotency-Key" = Option<String>, Header, description = "Makes a refresh safe to retry for 60 seconds"),
        ("DPoP" = Option<String>, Header, description = "A proof, whose key the tokens are then bound to")),
    request_body(content = TokenForm, content_type = "application/x-www-form-urlencoded"),
    responses((status = 200, body = Tokens), (status = "default", body = OAuthError)))]
pub(crate) async fn token(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    uri: Uri,
    headers: HeaderMap,
    Form(mut form): Form,
) -> Result<impl IntoResponse, Problem> {
    let client = client(&headers, &mut form)?.on(&call).for_tenant(form.optional("tenant")?);
    let proof = dpop_proof(&headers, "POST", || api.service.settings().url(uri.path()));
    let proof = proof.map(|proof| DpopProof { require_nonce: true, ..proof });
    let tokens = api.service.token_endpoint.grant(&call, &client, &grant(&headers, form)?, proof.as_ref()).await?;
    // RFC 9449 §8.2
    let nonce = proof.and_then(|_| api.service.proofs.nonce().ok()).map(|nonce| [(DPOP_NONCE, nonce.to_string())]);
    // RFC 6749 §5.1
    Ok(([(PRAGMA, "no-cache")], nonce, Extension(ForClient(client.id)), Json(tokens)))
}

/// Ask whether a token is active (RFC 7662)
#[utoipa::path(post, path = "/oauth/introspect", tag = "oauth", security(("client" = [])),
    request_body(content = IntrospectionForm, content_type = "application/x-www-form-urlencoded"),
    responses((status = 200, body = Introspection), (status = "default", body = OAuthError)))]
pub(super) async fn introspect(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    headers: HeaderMap,
    Form(mut form): Form,
) -> Result<impl IntoResponse, Problem> {
    let (client, token) = (client(&headers, &mut form)?.on(&call), form.required("token")?);
    let tenant = form.optional("tenant")?;
    let audience = if tenant.is_some() { form.optional("audience")? } else { None };
    let members =
        api.service.introspection.introspect(&call, &client, &token, tenant.as_deref(), audience.as_deref()).await?;
    let body = match members.as_ref().and_then(|members| members.strip_prefix('{')) {
        Some(members) => [r#"{"active":true,"#, members].concat(),
        None => r#"{"active":false}"#.to_owned(),
    };
    Ok(json_text(body))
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
    Ok(api.service.revoker.revoke(&call, &client(&headers, &mut form)?.on(&call), &form.required("token")?).await?)
}

pub(crate) fn idempotency_key(headers: &HeaderMap) -> Result<Option<Secret>, Error> {
    let key = headers.get("idempotency-key").map(|key| key.to_str()).transpose();
    Ok(key
        .map_err(|_| Error::Invalid("the Idempotency-Key must be ASCII".into()))?
        .map(|key| Secret::new(key.to_owned())))
}

fn grant(headers: &HeaderMap, mut form: Params) -> Result<Grant, Problem> {
    let scope = form.optional("scope")?;
    let grant_type = GrantType::named(&form.required("grant_type")?).ok_or_else(|| {
        let detail = "the grant type must be one of the grant_types_supported of the discovery document";
        Problem::new(StatusCode::BAD_REQUEST, "unsupported_grant_type", detail)
    })?;
    Ok(match grant_type {
        GrantType::ClientCredentials => {
            Grant::ClientCredentials(ClientCredentialsGrant { scope, audience: audience(&mut form) })
        }
        GrantType::RefreshToken => Grant::RefreshToken(RefreshRequest {
            refresh_token: Secret::new(form.required("refresh_token")?),
            scope,
            resources: form.all("resource"),
            idempotency_key: idempotency_key(headers)?,
        }),
        GrantType::AuthorizationCode => Grant::AuthorizationCode(CodeGrant {
            code: Secret::new(form.required("code")?),
            redirect_uri: form.optional("redirect_uri")?,
            resources: form.all("resource"),
            code_verifier: form.optional("code_verifier")?.map(Secret::new),
        }),
        GrantType::DeviceCode => Grant::DeviceCode(Secret::new(form.required("device_code")?)),
        GrantType::TokenExchange => Grant::TokenExchange(Box::new(Exchange {
            subject_token: Secret::new(form.required("subject_token")?),
            subject_token_type: form.optional("subject_token_type")?,
            requested_token_type: form.optional("requested_token_type")?,
            issuer_hint: form.optional("issuer_hint")?,
            audience: audience(&mut form),
            scope,
            actor_token: form.optional("actor_token")?.map(Secret::new),
            actor_token_type: form.optional("actor_token_type")?,
            subject_certificate_thumbprint: form.optional("subject_certificate_thumbprint")?,
            subject_dpop_jkt: form.optional("subject_dpop_jkt")?,
        })),
    })
}

fn audience(form: &mut Params) -> Vec<String> {
    [form.all("audience"), form.all("resource")].concat()
}

/// RFC 6749 §2.3: HTTP Basic, a secret in the form or an assertion, and only one. A public client sends only its id.
pub(super) fn client(headers: &HeaderMap, form: &mut Params) -> Result<ClientCredentials, Problem> {
    let (basic, id, secret) = (basic(headers), form.optional("client_id")?, form.optional("client_secret")?);
    match (basic, secret.map(Secret::new), form.optional("client_assertion")?) {
        (Some(basic), None, None) if id.as_ref().is_none_or(|id| *id == basic.id) => Ok(basic),
        (Some(_), None, None) => Err(Error::InvalidClient.into()),
        (None, secret, None) => {
            Ok(ClientCredentials::new(id.ok_or(Error::InvalidClient)?, secret.unwrap_or_default(), None))
        }
        (None, None, Some(assertion)) => {
            // A token that was read from a file may have its line's end.
            let (kind, assertion) = (form.optional("client_assertion_type")?, Secret::new(assertion.trim().to_owned()));
            Ok(ClientCredentials::asserted(id, kind.as_deref(), assertion)?)
        }
        _ => Err(Problem::invalid("the client authenticated in more than one way")),
    }
}
