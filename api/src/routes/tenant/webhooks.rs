//! A tenant's webhooks.

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use quorate_service::Call;
use quorate_service::events::{NewWebhook, NewWebhookSecret, WebhookChange, WebhookInfo};
use quorate_service::infra::Page;
use utoipa_axum::routes;

use super::{Paging, Routes};
use crate::Shared;
use crate::browser::Browsers;
use crate::entity_tags::Tagged;
use crate::extract::{Admin, JsonBody, OptionalJson, Path, Query};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create_webhook, list_webhooks))
        .routes(routes!(show_webhook, change_webhook, delete_webhook))
        .routes(routes!(new_webhook_secret))
        .for_browsers(Browsers::WithCookies)
}

/// Add a webhook
#[utoipa::path(post, path = "/v1/tenants/{tenant}/webhooks", tag = "revocations",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path)),
    request_body = NewWebhook, responses((status = 201, body = WebhookInfo)))]
async fn create_webhook(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    JsonBody(request): JsonBody<NewWebhook>,
) -> Result<(StatusCode, Tagged<WebhookInfo>), Problem> {
    Ok((StatusCode::CREATED, Tagged(api.service.webhooks.create(&call, &admin, &request).await?)))
}

/// List webhooks
#[utoipa::path(get, path = "/v1/tenants/{tenant}/webhooks", tag = "revocations",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), Paging),
    responses((status = 200, body = Page<WebhookInfo>)))]
async fn list_webhooks(
    State(api): State<Shared>,
    Admin(admin): Admin,
    Query(query): Query,
) -> Result<Json<Page<WebhookInfo>>, Problem> {
    Ok(Json(api.service.webhooks.list(&admin, &query.page()?).await?))
}

/// Show a webhook
#[utoipa::path(get, path = "/v1/tenants/{tenant}/webhooks/{id}", tag = "revocations",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)),
    responses((status = 200, body = WebhookInfo)))]
async fn show_webhook(
    State(api): State<Shared>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
) -> Result<Tagged<WebhookInfo>, Problem> {
    Ok(Tagged(api.service.webhooks.show(&admin, &id).await?))
}

/// Enable or disable a webhook, or change its URL or events
#[utoipa::path(patch, path = "/v1/tenants/{tenant}/webhooks/{id}", tag = "revocations",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)),
    request_body = WebhookChange, responses((status = 200, body = WebhookInfo)))]
async fn change_webhook(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
    JsonBody(change): JsonBody<WebhookChange>,
) -> Result<Tagged<WebhookInfo>, Problem> {
    Ok(Tagged(api.service.webhooks.change(&call, &admin, &id, &change).await?))
}

/// Replace a webhook's secret
#[utoipa::path(post, path = "/v1/tenants/{tenant}/webhooks/{id}/secret", tag = "revocations",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)),
    request_body = Option<NewWebhookSecret>, responses((status = 200, body = WebhookInfo)))]
async fn new_webhook_secret(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
    OptionalJson(request): OptionalJson<NewWebhookSecret>,
) -> Result<Tagged<WebhookInfo>, Problem> {
    Ok(Tagged(api.service.webhooks.replace_secret(&call, &admin, &id, &request).await?))
}

/// Delete a webhook
#[utoipa::path(delete, path = "/v1/tenants/{tenant}/webhooks/{id}", tag = "revocations",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path)),
    responses((status = 204)))]
async fn delete_webhook(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
) -> Result<StatusCode, Problem> {
    api.service.webhooks.delete(&call, &admin, &id).await?;
    Ok(StatusCode::NO_CONTENT)
}
