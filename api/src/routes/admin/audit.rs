//! The audit trail.

use axum::Json;
use axum::extract::State;
use quorate_service::audit::{AuditFilter, TenantAudit};
use quorate_service::infra::{AuditEvent, Page};
use utoipa_axum::routes;

use super::{Paging, Routes};
use crate::Shared;
use crate::browser::Browsers;
use crate::extract::{Admin, Operator, Params, Query};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(search_tenant_audit)).for_browsers(Browsers::WithCookies).routes(routes!(search_audit))
}

/// Search the audit trail, newest first
#[utoipa::path(get, path = "/v1/admin/audit", tag = "audit", security(("operator" = [])),
    params(("since" = Option<String>, Query), ("until" = Option<String>, Query),
        ("actor" = Option<String>, Query), ("kind" = Option<String>, Query), ("target" = Option<String>, Query), Paging),
    responses((status = 200, body = Page<AuditEvent>)))]
async fn search_audit(
    State(api): State<Shared>,
    Operator(operator): Operator,
    Query(mut query): Query,
) -> Result<Json<Page<AuditEvent>>, Problem> {
    Ok(Json(api.service.audit.search_trail(&operator, filter(&mut query)?, &query.page()?).await?))
}

/// Search a tenant's part of the audit trail and every node's activity, newest first
#[utoipa::path(get, path = "/v1/tenants/{tenant}/audit", tag = "audit", security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("since" = Option<String>, Query), ("until" = Option<String>, Query),
        ("actor" = Option<String>, Query), ("kind" = Option<String>, Query), ("subject" = Option<String>, Query),
        ("target" = Option<String>, Query), Paging),
    responses((status = 200, body = TenantAudit)))]
async fn search_tenant_audit(
    State(api): State<Shared>,
    Admin(admin): Admin,
    Query(mut query): Query,
) -> Result<Json<TenantAudit>, Problem> {
    Ok(Json(
        api.service
            .audit
            .search_tenant(&admin, filter(&mut query)?, query.optional("subject")?, &query.page()?)
            .await?,
    ))
}

fn filter(query: &mut Params) -> Result<AuditFilter, Problem> {
    Ok(AuditFilter {
        since: query.optional("since")?,
        until: query.optional("until")?,
        actor: query.optional("actor")?,
        kind: query.optional("kind")?,
        target: query.optional("target")?,
    })
}
