//! Backups: one to download, and those that the cluster stores itself.

use axum::body::Body;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::IntoResponse;
use axum::{Extension, Json};
use quorate_service::ops::{BackupRequest, BackupStatus};
use quorate_service::{Call, Error};
use utoipa_axum::routes;

use super::Routes;
use crate::Shared;
use crate::extract::{BackupTaker, Query};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(backup)).routes(routes!(show_backups, request_backup))
}

/// Download a backup
#[utoipa::path(get, path = "/v1/admin/backup", tag = "cluster", security(("operator" = [])),
    responses((status = 200, description = "What `quorate restore` reads", content_type = "application/octet-stream")))]
async fn backup(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    BackupTaker(operator): BackupTaker,
) -> Result<impl IntoResponse, Problem> {
    let chunks = api.service.backups.download(&call, &operator).await?;
    let headers =
        [(CONTENT_TYPE, "application/octet-stream"), (CONTENT_DISPOSITION, "attachment; filename=quorate.backup")];
    Ok((headers, Body::from_stream(chunks)))
}

/// Show the schedule of backups, how it is going, and what the store holds
#[utoipa::path(get, path = "/v1/admin/backups", tag = "cluster", security(("operator" = [])),
    params(("stored" = Option<bool>, Query, description = "With `false`, the store is not listed")),
    responses((status = 200, body = BackupStatus)))]
async fn show_backups(
    State(api): State<Shared>,
    BackupTaker(operator): BackupTaker,
    Query(mut query): Query,
) -> Result<Json<BackupStatus>, Problem> {
    let with_stored = match query.optional("stored")?.as_deref() {
        None | Some("true") => true,
        Some("false") => false,
        Some(_) => return Err(Error::Invalid("stored: it must be true or false".into()).into()),
    };
    query.finish()?;
    Ok(Json(api.service.backups.status(&operator, with_stored).await?))
}

/// Have a backup put in the store now
#[utoipa::path(post, path = "/v1/admin/backups", tag = "cluster", security(("operator" = [])),
    responses((status = 202, body = BackupRequest)))]
async fn request_backup(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    BackupTaker(operator): BackupTaker,
) -> Result<(StatusCode, Json<BackupRequest>), Problem> {
    Ok((StatusCode::ACCEPTED, Json(api.service.backups.request(&call, &operator).await?)))
}
