//! `/api/v1/tenants`: one's own tenant, and for an operator all of them.

use axum::Extension;
use axum::extract::State;
use quorate_service::tenancy::{SuperOperator, TenantInfo};
use quorate_service::{Call, Error};
use serde_json::{Value, json};
use utoipa_axum::routes;

use super::envelope::{Reply, success, with_offsets};
use super::numbered::Numbered;
use super::settings;
use crate::browser::Browsers;
use crate::compat::whole;
use crate::extract::{OwnAdmin, Path, Query, SuperOnly};
use crate::router::Routes;
use crate::{Api, Shared};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(hex_own_tenant))
        .for_browsers(Browsers::WithCookies)
        .routes(routes!(hex_tenants))
        .routes(routes!(hex_tenants_without_slash))
        .routes(routes!(hex_tenant))
        .routes(routes!(hex_deactivate))
        .routes(routes!(hex_activate))
}

/// Show one's tenant
#[utoipa::path(get, path = "/api/v1/tenants/me", tag = "hexiam", security(("token" = [])),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_own_tenant(State(api): State<Shared>, OwnAdmin(admin): OwnAdmin) -> Reply {
    let mut tenant = describe(api.service.tenants.show(&admin).await?);
    tenant["settings"] = settings::in_force(&api, &admin).await?;
    Ok(success(tenant, ""))
}

/// List tenants, newest first, or search their names and domains
#[utoipa::path(get, path = "/api/v1/tenants/", tag = "hexiam", security(("operator" = [])),
    params(("page" = Option<u32>, Query), ("page_size" = Option<u32>, Query), ("search" = Option<String>, Query)),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_tenants(State(api): State<Shared>, SuperOnly(operator): SuperOnly, Query(mut query): Query) -> Reply {
    let (page, text) =
        (Numbered::read(&api, &mut query, 20)?, query.optional("search")?.unwrap_or_default().to_lowercase());
    let (service, operator) = (&api.service, &operator);
    let mut tenants = whole(&api, |page| async move { service.tenants.list(operator, &page).await }).await?;
    tenants
        .retain(|it| [&it.name].into_iter().chain(&it.domains).any(|name| name.to_lowercase().contains(text.trim())));
    tenants.sort_by(|one, other| other.created_at.cmp(&one.created_at));
    let pagination = page.describe(tenants.len());
    let mut reply = success(tenants.into_iter().skip(page.skip()).take(page.size).map(describe).collect(), "");
    reply["pagination"] = pagination;
    Ok(reply)
}

/// The same
#[utoipa::path(get, path = "/api/v1/tenants", tag = "hexiam", security(("operator" = [])),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_tenants_without_slash(api: State<Shared>, operator: SuperOnly, query: Query) -> Reply {
    hex_tenants(api, operator, query).await
}

/// Show a tenant
#[utoipa::path(get, path = "/api/v1/tenants/{id}", tag = "hexiam", security(("operator" = [])), params(("id" = String, Path)),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_tenant(api: State<Shared>, SuperOnly(operator): SuperOnly, Path(id): Path<String>) -> Reply {
    hex_own_tenant(api, OwnAdmin(operator.managing(id))).await
}

/// Suspend a tenant
#[utoipa::path(post, path = "/api/v1/tenants/{id}/deactivate", tag = "hexiam", security(("operator" = [])), params(("id" = String, Path)),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_deactivate(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    SuperOnly(operator): SuperOnly,
    Path(id): Path<String>,
) -> Reply {
    suspend(&api, &call, &operator, &id, true).await
}

/// Resume a tenant
#[utoipa::path(post, path = "/api/v1/tenants/{id}/activate", tag = "hexiam", security(("operator" = [])), params(("id" = String, Path)),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_activate(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    SuperOnly(operator): SuperOnly,
    Path(id): Path<String>,
) -> Reply {
    suspend(&api, &call, &operator, &id, false).await
}

/// To do it twice is no error.
async fn suspend(api: &Api, call: &Call, operator: &SuperOperator, id: &str, suspended: bool) -> Reply {
    match api.service.tenants.suspend(call, operator, id, suspended).await {
        Ok(_) | Err(Error::Conflict { code: "wrong_state", .. }) => {
            Ok(success(Value::Null, if suspended { "Tenant deactivated" } else { "Tenant activated" }))
        }
        Err(error) => Err(error.into()),
    }
}

fn describe(tenant: TenantInfo) -> Value {
    with_offsets(json!({
        "id": tenant.id,
        "name": tenant.name,
        "domain": tenant.domains.first(),
        "root": null,
        "settings": null,
        "is_active": tenant.state != "suspended",
        "created_at": tenant.created_at,
    }))
}
