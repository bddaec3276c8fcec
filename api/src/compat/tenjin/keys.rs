//! `/api/v1/cmd/keys`: the key ring, of which Tenjin's callers know only the ES256 keys of one curve.

use std::time::{SystemTime, UNIX_EPOCH};

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use quorate_service::tenancy::AuthenticatedOperator;
use quorate_service::tokens::{KeyInfo, Rotation};
use quorate_service::{Call, Error};
use serde_json::{Value, json};
use utoipa_axum::routes;

use crate::browser::Browsers;
use crate::compat::whole;
use crate::extract::{Operator, Path, Super};
use crate::problem::Problem;
use crate::router::Routes;
use crate::{Api, Shared};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(cmd_key, cmd_invalidate))
        .routes(routes!(cmd_clean))
        .routes(routes!(cmd_rotate))
        .for_browsers(Browsers::SameOrigin)
}

/// Show a key
#[utoipa::path(get, path = "/api/v1/cmd/keys/{kid}", tag = "tenjin", security(("operator" = [])),
    params(("kid" = String, Path)), responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn cmd_key(
    State(api): State<Shared>,
    Operator(operator): Operator,
    Path(kid): Path<String>,
) -> Result<Json<Value>, Problem> {
    let key = api.service.keys.show(&operator, &kid).await?;
    Ok(Json(json!({
        "kid": key.kid,
        "alg": key.alg.trim_end_matches("-secp256k1"),
        "curve": match key.alg {
            "ES256" => Some("secp256r1"),
            alg => alg.strip_prefix("ES256-"),
        },
        "created_at": key.created_at,
        "rotated_out_at": key.rotated_out_at,
        "expired_at": key.invalidated_at,
        "public_pem": key.public_pem,
    })))
}

/// Invalidate a retired key
#[utoipa::path(delete, path = "/api/v1/cmd/keys/{kid}", tag = "tenjin", security(("operator" = [])),
    params(("kid" = String, Path)), responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn cmd_invalidate(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Super(operator): Super,
    Path(kid): Path<String>,
) -> Result<Json<Value>, Problem> {
    api.service.keys.invalidate(&call, &operator, &kid).await?;
    let valid: Vec<_> = valid_keys(&api, &operator).await?.into_iter().map(|key| key.kid).collect();
    Ok(Json(json!({ "message": "Key invalidated successfully", "purged_kid": kid, "valid_keys": valid })))
}

/// Invalidate every retired key
#[utoipa::path(delete, path = "/api/v1/cmd/keys/clean", tag = "tenjin", security(("operator" = [])),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn cmd_clean(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Super(operator): Super,
) -> Result<Json<Value>, Problem> {
    let invalidated = api.service.keys.clean(&call, &operator).await?.invalidated;
    // The tenant's own key signs in place of the cluster's.
    let active = valid_keys(&api, &operator).await?.into_iter().filter(|key| key.state == "active");
    Ok(Json(json!({
        "message": "All inactive keys have been invalidated",
        "invalidated keys": invalidated,
        "active_key": active.max_by_key(|key| key.imported).map(|key| key.kid),
    })))
}

/// Make the next ES256 key active
#[utoipa::path(post, path = "/api/v1/cmd/keys/rotate", tag = "tenjin", security(("operator" = [])),
    responses((status = 201, body = Object), (status = "default", body = Object)))]
async fn cmd_rotate(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Operator(operator): Operator,
) -> Result<(StatusCode, Json<Value>), Problem> {
    let (alg, _) = api.service.keys.es256_keys_of(&api.settings.compat.tenant).await?;
    let rotation = Rotation { alg: Some(alg), tenant: Some(api.settings.compat.tenant.clone()) };
    let mut reply = json!(api.service.keys.rotate(&call, &operator, rotation).await?);
    reply["alg"] = "ES256".into();
    reply["message"] = "Key rotation successful".into();
    reply["epoch"] = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64().into();
    Ok((StatusCode::CREATED, Json(reply)))
}

/// Those that sign the tenant's tokens, or have signed some that may be live.
async fn valid_keys(api: &Api, operator: &AuthenticatedOperator) -> Result<Vec<KeyInfo>, Error> {
    let mut keys = whole(api, |page| async move { api.service.keys.list(operator, &page).await }).await?;
    let (_, published) = api.service.keys.es256_keys_of(&api.settings.compat.tenant).await?;
    keys.retain(|key| published.iter().any(|jwk| jwk["kid"] == key.kid));
    keys.retain(|key| key.state == "active" || key.state == "retired");
    Ok(keys)
}
