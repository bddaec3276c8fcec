//! `/api/v1/policies`: users' policies.

use axum::extract::State;
use axum::http::StatusCode;
use axum::{Extension, Json};
use quorate_service::Call;
use quorate_service::authz::{Grantee, NewTemplate, PolicyChange, PolicyInfo};
use serde_json::{Value, json};
use utoipa_axum::routes;

use super::envelope::{Created, Reply, created, native, success, with_offsets};
use super::numbered::Numbered;
use crate::Shared;
use crate::browser::Browsers;
use crate::compat::{pick, whole};
use crate::extract::{Bearer, JsonBody, OwnAdmin, Path, Query};
use crate::problem::Problem;
use crate::router::Routes;

pub(super) fn own_routes() -> Routes {
    Routes::new().routes(routes!(hex_own_policies)).for_browsers(Browsers::WithCookies)
}

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(hex_policies, hex_create_policy))
        .routes(routes!(hex_change_policy, hex_delete_policy))
        .routes(routes!(hex_revoke_policy))
        .routes(routes!(hex_bulk_assign))
        .routes(routes!(hex_tenant_policies))
        .for_browsers(Browsers::WithCookies)
}

/// List one's policies
#[utoipa::path(get, path = "/api/v1/policies/me", tag = "hexiam", security(("token" = [])),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_own_policies(State(api): State<Shared>, Bearer(bearer): Bearer) -> Reply {
    let (service, bearer) = (&api.service, &bearer);
    let policies = whole(&api, |page| async move { service.policies.list_own(bearer, &page).await }).await?;
    Ok(list(policies, &service.account.me(bearer).tenant_id))
}

/// List a user's policies
#[utoipa::path(get, path = "/api/v1/policies/user/{user_id}", tag = "hexiam", security(("token" = [])),
    params(("user_id" = String, Path)), responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_policies(State(api): State<Shared>, OwnAdmin(admin): OwnAdmin, Path(user): Path<String>) -> Reply {
    let (service, admin, user) = (&api.service, &admin, Grantee::User(&user));
    Ok(list(whole(&api, |page| async move { service.policies.list(admin, user, &page).await }).await?, admin.tenant()))
}

/// Create a user's policy
#[utoipa::path(post, path = "/api/v1/policies/user/{user_id}", tag = "hexiam", security(("token" = [])),
    request_body = NewTemplate, params(("user_id" = String, Path)),
    responses((status = 201, body = Object), (status = "default", body = Object)))]
async fn hex_create_policy(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    OwnAdmin(admin): OwnAdmin,
    Path(user): Path<String>,
    JsonBody(new): JsonBody<NewTemplate>,
) -> Created {
    let policy = describe(api.service.policies.create(&call, &admin, &user, &new).await?, admin.tenant());
    let message = format!("Policy '{}' created successfully", policy["policy_id"].as_str().unwrap_or_default());
    created(policy, message)
}

/// Change a user's policy
#[utoipa::path(put, path = "/api/v1/policies/user/{user_id}/{policy_id}", tag = "hexiam", security(("token" = [])),
    request_body = PolicyChange, params(("user_id" = String, Path), ("policy_id" = String, Path)),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_change_policy(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    OwnAdmin(admin): OwnAdmin,
    Path((user, id)): Path<(String, String)>,
    JsonBody(change): JsonBody<PolicyChange>,
) -> Reply {
    let policy = api.service.policies.change(&call, &admin, &user, &id, &change).await?;
    Ok(success(describe(policy, admin.tenant()), format!("Policy '{id}' updated successfully")))
}

/// Remove a user's policy
#[utoipa::path(delete, path = "/api/v1/policies/user/{user_id}/{policy_id}", tag = "hexiam", security(("token" = [])),
    params(("user_id" = String, Path), ("policy_id" = String, Path)),
    responses((status = 204), (status = "default", body = Object)))]
async fn hex_delete_policy(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    OwnAdmin(admin): OwnAdmin,
    Path((user, id)): Path<(String, String)>,
) -> Result<StatusCode, Problem> {
    api.service.policies.delete(&call, &admin, Grantee::User(&user), &id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// The same, with a reply
#[utoipa::path(delete, path = "/api/v1/policies/revoke/{user_id}/{policy_id}", tag = "hexiam", security(("token" = [])),
    params(("user_id" = String, Path), ("policy_id" = String, Path)),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_revoke_policy(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    OwnAdmin(admin): OwnAdmin,
    Path((user, id)): Path<(String, String)>,
) -> Reply {
    api.service.policies.delete(&call, &admin, Grantee::User(&user), &id).await?;
    Ok(success(json!({ "revoked": true, "user_id": user, "policy_id": id }), format!("Policy '{id}' revoked")))
}

/// Give a policy to all of `user_ids`, or to none
#[utoipa::path(post, path = "/api/v1/policies/bulk-assign", tag = "hexiam", security(("token" = [])), request_body = Object,
    responses((status = 201, body = Object), (status = "default", body = Object)))]
async fn hex_bulk_assign(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    OwnAdmin(admin): OwnAdmin,
    JsonBody(fields): JsonBody<Value>,
) -> Created {
    let mut data = pick(&fields, &["policy_id", "user_ids"]);
    let count = api.service.policies.bulk_assign(&call, &admin, &native(fields)?).await?.assigned_count;
    data["assigned_count"] = count.into();
    created(data, format!("Policy assigned to {count} users"))
}

/// List the policies of every user
#[utoipa::path(get, path = "/api/v1/policies/tenant", tag = "hexiam", security(("token" = [])),
    params(("page" = Option<u32>, Query), ("page_size" = Option<u32>, Query)),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_tenant_policies(State(api): State<Shared>, OwnAdmin(admin): OwnAdmin, Query(mut query): Query) -> Reply {
    let page = Numbered::read(&api, &mut query, 20)?;
    let (policies, total) = api.service.policies.list_of_users_from(&admin, page.skip(), &page.request()).await?;
    let mut reply = list(policies, admin.tenant());
    reply["pagination"] = page.describe(total);
    Ok(reply)
}

fn list(policies: Vec<PolicyInfo>, tenant: &str) -> Json<Value> {
    let message = format!("Retrieved {} policies", policies.len());
    success(policies.into_iter().map(|policy| describe(policy, tenant)).collect(), message)
}

fn describe(policy: PolicyInfo, tenant: &str) -> Value {
    let mut policy = with_offsets(json!(policy));
    policy["tenant_id"] = tenant.into();
    if policy["conditions"] == json!({}) {
        policy["conditions"] = Value::Null;
    }
    policy
}
