//! The audit trail.

use axum::Json;
use axum::extract::State;
use quorate_service::{AuditEvent, AuditFilter, Page};
use utoipa_axum::routes;

use super::{Paging, Routes};
use crate::Shared;
use crate::extract::{Operator, Query};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(search_audit))
}

/// Search the audit trail, newest first
#[utoipa::path(get, path = "/v1/admin/audit", tag = "audit", security(("operator" = [])),
    params(("since" = Option<String>, Query), ("until" = Option<String>, Query),
        ("actor" = Option<String>, Query), ("kind" = Option<String>, Query), Paging),
    responses((status = 200, body = Page<AuditEvent>)))]
async fn search_audit(
    State(api): State<Shared>,
    Operator(operator): Operator,
    Query(mut query): Query,
) -> Result<Json<Page<AuditEvent>>, Problem> {
    let filter = AuditFilter {
        since: query.optional("since")?,
        until: query.optional("until")?,
        actor: query.optional("actor")?,
        kind: query.optional("kind")?,
    };
    Ok(Json(api.service.audit(&operator, filter, &query.page()?).await?))
}
