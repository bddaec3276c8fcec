//! `/api/v1/authorize`: one permission check, answered with a bare true or false.

use axum::extract::State;
use axum::{Extension, Json};
use quorate_service::Call;
use quorate_service::authz::{CallingService, Check};
use quorate_service::tokens::ValidateRequest;
use serde::Deserialize;
use serde_json::{Map, Value};
use utoipa_axum::routes;

use crate::Shared;
use crate::browser::Browsers;
use crate::extract::{BearerToken, JsonBody, NamedTenant};
use crate::problem::Problem;
use crate::router::Routes;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(hex_check)).for_browsers(Browsers::WithCookies)
}

#[derive(Deserialize)]
struct Question {
    action: String,
    resource: String,
    #[serde(default)]
    grant_type: Basis,
    #[serde(default)]
    check_condition: bool,
    conditions_to_check: Option<Map<String, Value>>,
}

#[derive(Default, Deserialize)]
enum Basis {
    #[default]
    #[serde(rename = "fga")]
    Policies,
    /// The resource names the role.
    #[serde(rename = "rba")]
    Roles,
}

/// Ask whether the token's holder may take an `action` on a `resource`
#[utoipa::path(post, path = "/api/v1/authorize/authorize", tag = "hexiam", security(("token" = [])), request_body = Object,
    responses((status = 200, body = bool, content_type = "application/json"), (status = "default", body = Object)))]
async fn hex_check(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    BearerToken(token): BearerToken,
    NamedTenant(tenant): NamedTenant,
    JsonBody(asked): JsonBody<Question>,
) -> Result<Json<bool>, Problem> {
    if asked.check_condition && asked.conditions_to_check.is_none() {
        return Err(Problem::invalid("conditions_to_check: it is needed with check_condition"));
    }
    let check = match asked.grant_type {
        Basis::Roles => Check { role: Some(asked.resource), ..Check::default() },
        Basis::Policies => Check {
            action: Some(asked.action.to_ascii_lowercase()),
            resource: Some(asked.resource),
            context: asked.conditions_to_check,
            ..Check::default()
        },
    };
    let token = ValidateRequest {
        dpop: None,
        token: token.expose(),
        tenant: tenant.as_deref(),
        any_tenant: true,
        thumbprint: call.thumbprint(),
        ..ValidateRequest::default()
    };
    let decisions = api.service.authorizer.check(&call, token, &CallingService::default(), &[check]).await?;
    Ok(Json(decisions.results.first().is_some_and(|decided| decided.allowed)))
}
