//! `/api/v1/oidc/clients`: a tenant's clients.

use axum::Extension;
use axum::extract::State;
use quorate_service::Call;
use quorate_service::tenancy::{ClientChange, ClientInfo};
use serde_json::{Map, Value, json};
use utoipa_axum::routes;

use super::envelope::{Created, Reply, created, native, success, with_offsets};
use crate::Shared;
use crate::browser::Browsers;
use crate::compat::whole;
use crate::extract::{JsonBody, OwnAdmin, Path};
use crate::router::Routes;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(hex_create_client, hex_clients))
        .routes(routes!(hex_client, hex_change_client, hex_delete_client))
        .routes(routes!(hex_new_secret))
        .for_browsers(Browsers::WithCookies)
}

/// Register a client with `name`, `redirect_uris` and `scopes`
#[utoipa::path(post, path = "/api/v1/oidc/clients", tag = "hexiam", security(("token" = [])), request_body = Object,
    responses((status = 201, body = Object), (status = "default", body = Object)))]
async fn hex_create_client(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    OwnAdmin(admin): OwnAdmin,
    JsonBody(mut fields): JsonBody<Map<String, Value>>,
) -> Created {
    let mut grants = vec!["authorization_code", "refresh_token"];
    if fields.get("public") != Some(&Value::Bool(true)) {
        grants.extend(["client_credentials", "urn:ietf:params:oauth:grant-type:token-exchange"]);
    }
    fields.entry("grant_types").or_insert(grants.into());
    fields.entry("access_token_ttl").or_insert(3600.into());
    fields.entry("token_profile").or_insert(json!({ "sub": "email", "role": true }));
    let client = api.service.clients.create(&call, &admin, native(fields.into())?).await?;
    created(describe(client), "Client registered successfully")
}

/// List clients
#[utoipa::path(get, path = "/api/v1/oidc/clients", tag = "hexiam", security(("token" = [])),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_clients(State(api): State<Shared>, OwnAdmin(admin): OwnAdmin) -> Reply {
    let (service, admin) = (&api.service, &admin);
    let clients = whole(&api, |page| async move { service.clients.list(admin, &page).await }).await?;
    let message = format!("Found {} clients", clients.len());
    Ok(success(clients.into_iter().map(describe).collect(), message))
}

/// Show a client
#[utoipa::path(get, path = "/api/v1/oidc/clients/{id}", tag = "hexiam", security(("token" = [])),
    params(("id" = String, Path)), responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_client(State(api): State<Shared>, OwnAdmin(admin): OwnAdmin, Path(id): Path<String>) -> Reply {
    Ok(success(describe(api.service.clients.show(&admin, &id).await?), ""))
}

/// Change a client
#[utoipa::path(patch, path = "/api/v1/oidc/clients/{id}", tag = "hexiam", security(("token" = [])), request_body = Object,
    params(("id" = String, Path)), responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_change_client(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    OwnAdmin(admin): OwnAdmin,
    Path(id): Path<String>,
    JsonBody(change): JsonBody<ClientChange>,
) -> Reply {
    Ok(success(describe(api.service.clients.change(&call, &admin, &id, &change).await?), "Client updated successfully"))
}

/// Delete a client and end its tokens
#[utoipa::path(delete, path = "/api/v1/oidc/clients/{id}", tag = "hexiam", security(("token" = [])),
    params(("id" = String, Path)), responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_delete_client(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    OwnAdmin(admin): OwnAdmin,
    Path(id): Path<String>,
) -> Reply {
    api.service.clients.delete(&call, &admin, &id).await?;
    Ok(success(Value::Null, "Client deleted successfully"))
}

/// Replace a client's secret
#[utoipa::path(post, path = "/api/v1/oidc/clients/{id}/rotate-secret", tag = "hexiam", security(("token" = [])),
    params(("id" = String, Path)), responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_new_secret(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    OwnAdmin(admin): OwnAdmin,
    Path(id): Path<String>,
) -> Reply {
    let client = api.service.clients.replace_secret(&call, &admin, &id, Default::default()).await?;
    Ok(success(describe(client), "Client secret rotated successfully"))
}

fn describe(client: ClientInfo) -> Value {
    let mut client = with_offsets(json!(client));
    (client["is_active"], client["last_modified"]) = (client["enabled"].clone(), client["updated_at"].clone());
    client
}
