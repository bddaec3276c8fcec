//! `/api/v1/federation`: a tenant's providers and their links.

use axum::Extension;
use axum::extract::State;
use axum::http::StatusCode;
use quorate_service::Call;
use quorate_service::identity::{LinkInfo, ProviderFields, ProviderInfo};
use serde_json::{Map, Value, json};
use utoipa_axum::routes;

use super::envelope::{Created, Reply, created, native, success, with_offsets};
use crate::Shared;
use crate::browser::Browsers;
use crate::compat::whole;
use crate::extract::{JsonBody, OwnAdmin, Path};
use crate::problem::Problem;
use crate::router::Routes;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(hex_create_provider, hex_providers))
        .routes(routes!(hex_provider, hex_change_provider, hex_delete_provider))
        .routes(routes!(hex_links))
        .for_browsers(Browsers::WithCookies)
}

/// Trust a provider
#[utoipa::path(post, path = "/api/v1/federation/providers", tag = "hexiam", security(("token" = [])), request_body = Object,
    responses((status = 201, body = Object), (status = "default", body = Object)))]
async fn hex_create_provider(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    OwnAdmin(admin): OwnAdmin,
    JsonBody(fields): JsonBody<Map<String, Value>>,
) -> Created {
    let provider = api.service.providers.put(&call, &admin, None, &translate(fields)?).await?;
    created(describe(provider), "Identity provider created")
}

/// List providers
#[utoipa::path(get, path = "/api/v1/federation/providers", tag = "hexiam", security(("token" = [])),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_providers(State(api): State<Shared>, OwnAdmin(admin): OwnAdmin) -> Reply {
    let (service, admin) = (&api.service, &admin);
    let providers = whole(&api, |page| async move { service.providers.list(admin, &page).await }).await?;
    Ok(success(providers.into_iter().map(describe).collect(), ""))
}

/// Show a provider
#[utoipa::path(get, path = "/api/v1/federation/providers/{id}", tag = "hexiam", security(("token" = [])),
    params(("id" = String, Path)), responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_provider(State(api): State<Shared>, OwnAdmin(admin): OwnAdmin, Path(id): Path<String>) -> Reply {
    Ok(success(describe(api.service.providers.show(&admin, &id).await?), ""))
}

/// Change a provider
#[utoipa::path(patch, path = "/api/v1/federation/providers/{id}", tag = "hexiam", security(("token" = [])),
    request_body = Object, params(("id" = String, Path)),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_change_provider(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    OwnAdmin(admin): OwnAdmin,
    Path(id): Path<String>,
    JsonBody(fields): JsonBody<Map<String, Value>>,
) -> Reply {
    let provider = api.service.providers.put(&call, &admin, Some(&id), &translate(fields)?).await?;
    Ok(success(describe(provider), "Identity provider updated"))
}

/// Delete a provider and its links
#[utoipa::path(delete, path = "/api/v1/federation/providers/{id}", tag = "hexiam", security(("token" = [])),
    params(("id" = String, Path)), responses((status = 204), (status = "default", body = Object)))]
async fn hex_delete_provider(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    OwnAdmin(admin): OwnAdmin,
    Path(id): Path<String>,
) -> Result<StatusCode, Problem> {
    api.service.providers.delete(&call, &admin, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// List a provider's links
#[utoipa::path(get, path = "/api/v1/federation/providers/{id}/links", tag = "hexiam", security(("token" = [])),
    params(("id" = String, Path)), responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_links(State(api): State<Shared>, OwnAdmin(admin): OwnAdmin, Path(id): Path<String>) -> Reply {
    let (service, admin, id) = (&api.service, &admin, &id);
    let links = whole(&api, |page| async move { service.providers.links(admin, id, &page).await }).await?;
    let describe = |link: LinkInfo| {
        with_offsets(json!({
            "tenant_id": admin.tenant(),
            "provider_id": id,
            "user_id": link.user_id,
            "external_subject": link.subject,
            "external_email": link.email,
            "created_at": link.created_at,
        }))
    };
    Ok(success(links.into_iter().map(describe).collect(), ""))
}

fn translate(mut fields: Map<String, Value>) -> Result<ProviderFields, Problem> {
    if fields.remove("protocol").is_some_and(|protocol| protocol != "oidc" && !protocol.is_null()) {
        return Err(Problem::invalid("protocol: it must be oidc"));
    }
    native(fields.into())
}

fn describe(provider: ProviderInfo) -> Value {
    with_offsets(json!(provider))
}
