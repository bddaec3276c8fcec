//! The policies of a tenant's users, and its templates.

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use quorate_service::Call;
use quorate_service::authz::{Assigned, BulkAssignment, Grantee, NewTemplate, PolicyChange, PolicyFields, PolicyInfo};
use quorate_service::infra::Page;
use utoipa_axum::routes;

use super::{Paging, Routes};
use crate::Shared;
use crate::browser::Browsers;
use crate::entity_tags::Tagged;
use crate::extract::{Admin, JsonBody, Path, Query};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(create_policy, list_policies))
        .routes(routes!(put_policy, change_policy, show_policy, delete_policy))
        .routes(routes!(list_user_policies))
        .routes(routes!(create_template, list_templates))
        .routes(routes!(put_template, show_template, delete_template))
        .routes(routes!(bulk_assign))
        .for_browsers(Browsers::WithCookies)
}

/// List a user's policies
#[utoipa::path(get, path = "/v1/tenants/{tenant}/users/{id}/policies", tag = "permissions",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path), Paging),
    responses((status = 200, body = Page<PolicyInfo>)))]
async fn list_policies(
    State(api): State<Shared>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
    Query(query): Query,
) -> Result<Json<Page<PolicyInfo>>, Problem> {
    Ok(Json(api.service.policies.list(&admin, Grantee::User(&id), &query.page()?).await?))
}

/// Create or replace a user's policy
#[utoipa::path(put, path = "/v1/tenants/{tenant}/users/{id}/policies/{policy_id}", tag = "permissions",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path), ("policy_id" = String, Path)),
    request_body = PolicyFields, responses((status = 200, body = PolicyInfo)))]
async fn put_policy(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id, policy_id)): Path<(String, String, String)>,
    JsonBody(request): JsonBody<PolicyFields>,
) -> Result<Tagged<PolicyInfo>, Problem> {
    Ok(Tagged(api.service.policies.put(&call, &admin, Grantee::User(&id), &policy_id, &request).await?))
}

/// Create a user's policy
#[utoipa::path(post, path = "/v1/tenants/{tenant}/users/{id}/policies", tag = "permissions",
    security(("operator" = []), ("token" = [])), params(("tenant" = String, Path), ("id" = String, Path)),
    request_body = NewTemplate, responses((status = 201, body = PolicyInfo)))]
async fn create_policy(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id)): Path<(String, String)>,
    JsonBody(request): JsonBody<NewTemplate>,
) -> Result<(StatusCode, Tagged<PolicyInfo>), Problem> {
    Ok((StatusCode::CREATED, Tagged(api.service.policies.create(&call, &admin, &id, &request).await?)))
}

/// Change a user's policy
#[utoipa::path(patch, path = "/v1/tenants/{tenant}/users/{id}/policies/{policy_id}", tag = "permissions",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path), ("policy_id" = String, Path)),
    request_body = PolicyChange, responses((status = 200, body = PolicyInfo)))]
async fn change_policy(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id, policy_id)): Path<(String, String, String)>,
    JsonBody(request): JsonBody<PolicyChange>,
) -> Result<Tagged<PolicyInfo>, Problem> {
    Ok(Tagged(api.service.policies.change(&call, &admin, &id, &policy_id, &request).await?))
}

/// Show a user's policy
#[utoipa::path(get, path = "/v1/tenants/{tenant}/users/{id}/policies/{policy_id}", tag = "permissions",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path), ("policy_id" = String, Path)),
    responses((status = 200, body = PolicyInfo)))]
async fn show_policy(
    State(api): State<Shared>,
    Admin(admin): Admin,
    Path((_, id, policy_id)): Path<(String, String, String)>,
) -> Result<Tagged<PolicyInfo>, Problem> {
    Ok(Tagged(api.service.policies.show(&admin, Grantee::User(&id), &policy_id).await?))
}

/// Remove a user's policy
#[utoipa::path(delete, path = "/v1/tenants/{tenant}/users/{id}/policies/{policy_id}", tag = "permissions",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("id" = String, Path), ("policy_id" = String, Path)),
    responses((status = 204)))]
async fn delete_policy(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, id, policy_id)): Path<(String, String, String)>,
) -> Result<StatusCode, Problem> {
    api.service.policies.delete(&call, &admin, Grantee::User(&id), &policy_id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// List the policies of every user
#[utoipa::path(get, path = "/v1/tenants/{tenant}/user-policies", tag = "permissions",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), Paging),
    responses((status = 200, body = Page<PolicyInfo>)))]
async fn list_user_policies(
    State(api): State<Shared>,
    Admin(admin): Admin,
    Query(query): Query,
) -> Result<Json<Page<PolicyInfo>>, Problem> {
    Ok(Json(api.service.policies.list_of_all(&admin, |id| Grantee::User(id), &query.page()?).await?))
}

/// Create a template
#[utoipa::path(post, path = "/v1/tenants/{tenant}/policies", tag = "permissions",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path)),
    request_body = NewTemplate, responses((status = 201, body = PolicyInfo)))]
async fn create_template(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    JsonBody(request): JsonBody<NewTemplate>,
) -> Result<(StatusCode, Tagged<PolicyInfo>), Problem> {
    Ok((StatusCode::CREATED, Tagged(api.service.policies.create_template(&call, &admin, &request).await?)))
}

/// List templates
#[utoipa::path(get, path = "/v1/tenants/{tenant}/policies", tag = "permissions",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), Paging),
    responses((status = 200, body = Page<PolicyInfo>)))]
async fn list_templates(
    State(api): State<Shared>,
    Admin(admin): Admin,
    Query(query): Query,
) -> Result<Json<Page<PolicyInfo>>, Problem> {
    Ok(Json(api.service.policies.list(&admin, Grantee::Template, &query.page()?).await?))
}

/// Create or replace a template
#[utoipa::path(put, path = "/v1/tenants/{tenant}/policies/{policy_id}", tag = "permissions",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("policy_id" = String, Path)),
    request_body = PolicyFields, responses((status = 200, body = PolicyInfo)))]
async fn put_template(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, policy_id)): Path<(String, String)>,
    JsonBody(request): JsonBody<PolicyFields>,
) -> Result<Tagged<PolicyInfo>, Problem> {
    Ok(Tagged(api.service.policies.put(&call, &admin, Grantee::Template, &policy_id, &request).await?))
}

/// Show a template
#[utoipa::path(get, path = "/v1/tenants/{tenant}/policies/{policy_id}", tag = "permissions",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("policy_id" = String, Path)),
    responses((status = 200, body = PolicyInfo)))]
async fn show_template(
    State(api): State<Shared>,
    Admin(admin): Admin,
    Path((_, policy_id)): Path<(String, String)>,
) -> Result<Tagged<PolicyInfo>, Problem> {
    Ok(Tagged(api.service.policies.show(&admin, Grantee::Template, &policy_id).await?))
}

/// Delete a template, and take it from its users
#[utoipa::path(delete, path = "/v1/tenants/{tenant}/policies/{policy_id}", tag = "permissions",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path), ("policy_id" = String, Path)),
    responses((status = 204)))]
async fn delete_template(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    Path((_, policy_id)): Path<(String, String)>,
) -> Result<StatusCode, Problem> {
    api.service.policies.delete(&call, &admin, Grantee::Template, &policy_id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Give several users a policy or a template, all or none
#[utoipa::path(post, path = "/v1/tenants/{tenant}/policies/bulk-assign", tag = "permissions",
    security(("operator" = []), ("token" = [])),
    params(("tenant" = String, Path)),
    request_body = BulkAssignment, responses((status = 200, body = Assigned)))]
async fn bulk_assign(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Admin(admin): Admin,
    JsonBody(request): JsonBody<BulkAssignment>,
) -> Result<Json<Assigned>, Problem> {
    Ok(Json(api.service.policies.bulk_assign(&call, &admin, &request).await?))
}
