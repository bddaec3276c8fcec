//! `/api/v1/onboarding`: a new tenant with its first admin.

use axum::extract::State;
use axum::http::Method;
use axum::{Extension, Json};
use quorate_service::{ACTIONS, Call, Secret};
use serde::Deserialize;
use serde_json::{Map, Value, json};
use utoipa_axum::routes;

use super::envelope::{Created, Reply, created, native};
use crate::Shared;
use crate::browser::Browsers;
use crate::extract::{JsonBody, Query};
use crate::problem::Problem;
use crate::router::Routes;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(hex_onboard))
        .routes(routes!(hex_onboard_without_slash))
        .routes(routes!(hex_verify))
        .for_browsers(Browsers::WithCookies)
}

#[derive(Deserialize)]
struct Newcomers {
    tenant: Tenant,
    user: User,
    tenant_policies: Option<Vec<Template>>,
}

#[derive(Deserialize)]
struct Tenant {
    name: String,
}

#[derive(Deserialize)]
struct User {
    email: String,
    password: Secret,
    first_name: Option<String>,
    last_name: Option<String>,
    role: Option<String>,
}

#[derive(Deserialize)]
struct Template {
    policy_id: String,
    policy: Map<String, Value>,
}

/// Make a `tenant` with its first `user` and its `tenant_policies`
#[utoipa::path(post, path = "/api/v1/onboarding/tenant/", tag = "hexiam", request_body = Object,
    responses((status = 201, body = Object), (status = "default", body = Object)))]
async fn hex_onboard(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    JsonBody(Newcomers { tenant, user, tenant_policies }): JsonBody<Newcomers>,
) -> Created {
    let flatten = |Template { policy_id, mut policy }| {
        policy.insert("policy_id".to_owned(), policy_id.into());
        policy
    };
    let request = json!({
        "tenant": { "name": tenant.name },
        "user": {
            "email": user.email,
            "password": user.password,
            "name": user.first_name.into_iter().chain(user.last_name).collect::<Vec<_>>().join(" ").trim(),
            "roles": Vec::from_iter(user.role),
            "policies": [{ "policy_id": "admin_access", "resource": "all", "actions": ACTIONS }],
        },
        "policies": tenant_policies.into_iter().flatten().map(flatten).collect::<Vec<_>>(),
    });
    let mut data = json!(api.service.onboarder.onboard(&call, native(request)?).await?);
    data["message"] = format!("Successfully created new tenant - root: {}", user.email).into();
    (data["tenant_name"], data["admin_email"]) = (tenant.name.into(), user.email.into());
    created(data, "")
}

/// The same
#[utoipa::path(post, path = "/api/v1/onboarding/tenant", tag = "hexiam", request_body = Object,
    responses((status = 201, body = Object), (status = "default", body = Object)))]
async fn hex_onboard_without_slash(api: State<Shared>, call: Extension<Call>, body: JsonBody<Newcomers>) -> Created {
    hex_onboard(api, call, body).await
}

/// Spend the token of the link that verifies an address
#[utoipa::path(get, path = "/api/v1/onboarding/email/verify", tag = "hexiam", params(("token" = String, Query)),
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_verify(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    method: Method,
    Query(mut query): Query,
) -> Reply {
    // A mail scanner's look at the link must not spend it.
    if method == Method::HEAD {
        return Err(Problem::wrong_method());
    }
    api.service.mailed_links.verify_email(&call, &query.secret("token")?).await?;
    Ok(Json(json!({ "message": "Email verified successfully. You can now log in." })))
}
