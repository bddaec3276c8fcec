//! The public documents under `/.well-known/`.

use axum::Json;
use axum::extract::State;
use axum::http::header::{ACCESS_CONTROL_ALLOW_ORIGIN, CACHE_CONTROL, CONTENT_TYPE, ETAG, IF_NONE_MATCH};
use axum::http::{HeaderMap, HeaderName, StatusCode};
use axum::response::{IntoResponse, Response};
use quorate_service::base::ALGORITHMS;
use serde_json::{Value, json};
use utoipa_axum::routes;

use super::Routes;
use crate::browser::Browsers;
use crate::problem::Problem;
use crate::{Api, Shared};

/// A key is published one rotation before it signs, so a cached set stays good across a rotation.
pub(crate) const PUBLIC: [(HeaderName, &str); 2] =
    [(CACHE_CONTROL, "public, max-age=300"), (ACCESS_CONTROL_ALLOW_ORIGIN, "*")];

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(jwks))
        .routes(routes!(openid_configuration))
        .routes(routes!(authorization_server))
        .for_browsers(Browsers::Anyone)
}

/// The keys that verify tokens (RFC 7517)
#[utoipa::path(get, path = "/.well-known/jwks.json", tag = "discovery",
    responses((status = 200, body = Object), (status = 304, description = "The ETag still matches")))]
pub(crate) async fn jwks(State(api): State<Shared>, headers: HeaderMap) -> Result<Response, Problem> {
    let jwks = api.service.keys.jwks().await?;
    // RFC 9110 §13.1.2
    let mut held = headers.get_all(IF_NONE_MATCH).iter().flat_map(|tags| tags.to_str().unwrap_or_default().split(','));
    let unchanged = held.any(|tag| tag.trim() == "*" || tag.trim().trim_start_matches("W/") == jwks.etag);
    let etag = [(ETAG, jwks.etag.as_str())];
    Ok(if unchanged {
        (StatusCode::NOT_MODIFIED, PUBLIC, etag).into_response()
    } else {
        (PUBLIC, etag, [(CONTENT_TYPE, "application/json")], jwks.json.clone()).into_response()
    })
}

/// The issuer's metadata, where OpenID Connect libraries look for it
#[utoipa::path(get, path = "/.well-known/openid-configuration", tag = "discovery", responses((status = 200, body = Object)))]
async fn openid_configuration(api: State<Shared>) -> Response {
    authorization_server(api).await
}

/// The issuer's metadata (RFC 8414)
#[utoipa::path(get, path = "/.well-known/oauth-authorization-server", tag = "discovery", responses((status = 200, body = Object)))]
async fn authorization_server(State(api): State<Shared>) -> Response {
    (PUBLIC, Json(metadata(&api))).into_response()
}

pub(crate) fn metadata(api: &Api) -> Value {
    let settings = api.service.settings();
    let discovery = api.service.discovery.describe();
    let url = |path| settings.url(path);
    let claims = "iss sub aud azp iat exp auth_time acr amr nonce sid tenant_id email email_verified name preferred_username groups";
    let mut metadata = json!({
        "issuer": settings.issuer,
        "jwks_uri": url("/.well-known/jwks.json"),
        "authorization_endpoint": url("/oauth/authorize"),
        "userinfo_endpoint": url("/oauth/userinfo"),
        "end_session_endpoint": url("/oauth/logout"),
        "token_endpoint": url("/oauth/token"),
        "introspection_endpoint": url("/oauth/introspect"),
        "revocation_endpoint": url("/oauth/revoke"),
        "token_endpoint_auth_methods_supported": discovery.auth_methods,
        "introspection_endpoint_auth_methods_supported": discovery.confidential_auth_methods,
        "revocation_endpoint_auth_methods_supported": discovery.auth_methods,
        "grant_types_supported": discovery.grant_types,
        "response_types_supported": ["code"],
        "response_modes_supported": ["query", "fragment", "form_post"],
        "code_challenge_methods_supported": ["S256"],
        "prompt_values_supported": ["none", "login", "consent", "select_account", "create"],
        "scopes_supported": ["openid", "profile", "email", "offline_access"],
        "claims_supported": claims.split(' ').collect::<Vec<_>>(),
        "authorization_response_iss_parameter_supported": true,
        "tls_client_certificate_bound_access_tokens": settings.mutual_tls,
        "backchannel_logout_supported": true,
        "backchannel_logout_session_supported": true,
        "claims_parameter_supported": false,
        "request_parameter_supported": false,
        "request_uri_parameter_supported": false,
        "subject_types_supported": ["public"],
        "id_token_signing_alg_values_supported": discovery.algorithms,
    });
    let newer = [
        ("device_authorization_endpoint", json!(url("/oauth/device_authorization"))),
        ("pushed_authorization_request_endpoint", json!(url("/oauth/par"))),
        ("acr_values_supported", json!(["sfa", "mfa"])),
        ("require_pushed_authorization_requests", json!(false)),
        ("dpop_signing_alg_values_supported", json!(ALGORITHMS)),
        ("token_endpoint_auth_signing_alg_values_supported", json!(ALGORITHMS)),
        ("introspection_endpoint_auth_signing_alg_values_supported", json!(ALGORITHMS)),
        ("revocation_endpoint_auth_signing_alg_values_supported", json!(ALGORITHMS)),
    ];
    let offered = (newer.into_iter().filter(|_| discovery.is_upgraded))
        .chain(discovery.registers.then(|| ("registration_endpoint", json!(url("/oauth/register")))))
        .chain(discovery.takes_documents.then_some(("client_id_metadata_document_supported", Value::Bool(true))));
    offered.for_each(|(name, value)| metadata[name] = value);
    metadata
}
