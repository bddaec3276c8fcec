//! What HEX IAM puts around every reply and every error.

use std::time::SystemTime;

use axum::Json;
use axum::http::StatusCode;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::OAUTH_ROUTES;
use crate::compat::{ErrorReply, JSON};
use crate::problem::{Asked, Problem};

const FOLDERS: [&str; 10] = [
    ".well-known",
    "oidc",
    "authenticate",
    "authorize",
    "onboarding",
    "policies",
    "federation",
    "otp",
    "users",
    "tenants",
];

pub(super) type Reply = Result<Json<Value>, Problem>;
pub(super) type Created = Result<(StatusCode, Json<Value>), Problem>;

/// A null `data` and an empty `message` are left out.
pub(super) fn success(data: Value, message: impl AsRef<str>) -> Json<Value> {
    let mut body = json!({ "success": true, "timestamp": now() });
    if !data.is_null() {
        body["data"] = data;
    }
    if !message.as_ref().is_empty() {
        body["message"] = message.as_ref().into();
    }
    Json(body)
}

pub(super) fn created(data: Value, message: impl AsRef<str>) -> Created {
    Ok((StatusCode::CREATED, success(data, message)))
}

pub(in crate::compat) fn error(problem: &Problem, asked: &Asked<'_>) -> Option<ErrorReply> {
    let folder = asked.path.strip_prefix("/api/v1/")?.split('/').next()?;
    (FOLDERS.contains(&folder) && !OAUTH_ROUTES.contains(&asked.path)).then_some(())?;
    let (status, code) = match problem.status {
        StatusCode::BAD_REQUEST => (StatusCode::UNPROCESSABLE_ENTITY, "VALIDATION_ERROR".to_owned()),
        status @ StatusCode::SERVICE_UNAVAILABLE => (status, "DB_CONNECTION_ERROR".to_owned()),
        status @ StatusCode::INTERNAL_SERVER_ERROR => (status, "INTERNAL_ERROR".to_owned()),
        status => (status, status.canonical_reason().unwrap_or_default().to_uppercase().replace(' ', "_")),
    };
    let message = if problem.code() == "expired" { "Token has expired" } else { &problem.detail };
    let error = json!({
        "code": code,
        "message": message,
        "path": asked.path,
        "method": asked.method.as_str(),
        "reason": problem.code(),
    });
    Some((status, JSON, json!({ "success": false, "error": error, "timestamp": now() })))
}

/// The same object, with its times as Python writes them. Before 3.11 it cannot read a `Z`.
pub(super) fn with_offsets(mut object: Value) -> Value {
    for (_, value) in object.as_object_mut().into_iter().flatten().filter(|(name, _)| name.ends_with("_at")) {
        *value = value.as_str().map(|time| time.replace('Z', "+00:00")).into();
    }
    object
}

/// Reads a request of Quorate's own from the fields that one of HEX IAM's was translated to.
pub(super) fn native<T: DeserializeOwned>(fields: Value) -> Result<T, Problem> {
    serde_path_to_error::deserialize(fields).map_err(|error| Problem::invalid(error.to_string()))
}

fn now() -> String {
    humantime::format_rfc3339_micros(SystemTime::now()).to_string().replace('Z', "+00:00")
}
