//! A tenant's clients.

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use quorate_service::Call;
use quorate_service::infra::Page;
use quorate_service::tenancy::{ClientChange, ClientInfo, NewClient, NewClientSecret};
use utoipa_axum::routes;

use super::{Paging, Routes};
use crate::Shared;
use crate::browser::Browsers;
use crate::entity_tags::Tagged;
use crate::extract::{Admin, JsonBody, OptionalJson, Path, Query};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create_client, list_clients))
        .routes(routes!(show_client, change_client, delete_client))
        .routes(routes!(new_client_secret))
        .routes(routes!(end_previous_secrets))
        .routes(routes!(revoke_client))
        .for_browsers(Browsers::WithCookies)
}

/// Register a client
#[utoipa::path(post, path = "/v1/tenants/{tenant}/clients", tag = "clients", security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path)), request_body = NewClient, responses((status = 201, body = ClientInfo)))]
async fn create_client(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    JsonBody(request): JsonBody<NewClient>,
) -> Result<(StatusCode, Tagged<ClientInfo>), Problem> {
    Ok((StatusCode::CREATED, Tagged(api.service.clients.create(&call, &admin, request).await?)))
}

/// List clients
#[utoipa::path(get, path = "/v1/tenants/{tenant}/clients", tag = "clients", security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), Paging), responses((status = 200, body = Page<ClientInfo>)))]
async fn list_clients(
    State(api): State<Shared>,
    Admin(admin): Admin,
    Query(query): Query,
) -> Result<Json<Page<ClientInfo>>, Problem> {
    Ok(Json(api.service.clients.list(&admin, &query.page()?).await?))
}

/// Show a client
#[utoipa::path(get, path = "/v1/tenants/{tenant}/clients/{id}", tag = "clients", security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)), responses((status = 200, body = ClientInfo)))]
async fn show_client(
    State(api): State<Shared>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
) -> Result<Tagged<ClientInfo>, Problem> {
    Ok(Tagged(api.service.clients.show(&admin, &id).await?))
}

/// Change a client
#[utoipa::path(patch, path = "/v1/tenants/{tenant}/clients/{id}", tag = "clients", security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)), request_body = ClientChange,
    responses((status = 200, body = ClientInfo)))]
async fn change_client(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
    JsonBody(change): JsonBody<ClientChange>,
) -> Result<Tagged<ClientInfo>, Problem> {
    Ok(Tagged(api.service.clients.change(&call, &admin, &id, &change).await?))
}

/// Delete a client and end its tokens
#[utoipa::path(delete, path = "/v1/tenants/{tenant}/clients/{id}", tag = "clients", security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)),
    responses((status = 204, description = "No node accepts the client's tokens")))]
async fn delete_client(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
) -> Result<StatusCode, Problem> {
    api.service.clients.delete(&call, &admin, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Replace a client's secret
#[utoipa::path(post, path = "/v1/tenants/{tenant}/clients/{id}/secret", tag = "clients", security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)), request_body = Option<NewClientSecret>,
    responses((status = 200, body = ClientInfo)))]
async fn new_client_secret(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
    OptionalJson(request): OptionalJson<NewClientSecret>,
) -> Result<Tagged<ClientInfo>, Problem> {
    Ok(Tagged(api.service.clients.replace_secret(&call, &admin, &id, request).await?))
}

/// End a client's previous secrets now
#[utoipa::path(delete, path = "/v1/tenants/{tenant}/clients/{id}/previous-secret", tag = "clients",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)), responses((status = 200, body = ClientInfo)))]
async fn end_previous_secrets(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
) -> Result<Tagged<ClientInfo>, Problem> {
    Ok(Tagged(api.service.clients.end_previous_secrets(&call, &admin, &id).await?))
}

/// End every token, session and API key that a client has so far
#[utoipa::path(post, path = "/v1/tenants/{tenant}/clients/{id}/revoke", tag = "clients",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)), responses((status = 200, body = ClientInfo)))]
async fn revoke_client(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
) -> Result<Tagged<ClientInfo>, Problem> {
    Ok(Tagged(api.service.clients.revoke(&call, &admin, &id).await?))
}
