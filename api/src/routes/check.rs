//! Permission checks, and services' reports of those that they made themselves.

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::{Extension, Json};
use quorate_service::audit::Report;
use quorate_service::authz::{Check, Decided, Decisions};
use quorate_service::tokens::ValidateRequest;
use quorate_service::{Call, Error};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use crate::Shared;
use crate::extract::{Client, JsonBody, PresentedToken, Query, calling_service};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(check)).routes(routes!(report))
}

/// The fields of one check, or else `checks`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Checking {
    action: Option<String>,
    resource: Option<String>,
    category: Option<String>,
    #[schema(value_type = Option<Object>)]
    context: Option<Map<String, Value>>,
    role: Option<String>,
    checks: Option<Vec<Check>>,
    /// These three are as for validation.
    audience: Option<String>,
    tenant: Option<String>,
    certificate_thumbprint: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
enum Checked {
    One {
        #[serde(flatten)]
        decided: Decided,
        position: String,
    },
    Several(Decisions),
}

/// Ask what the holder of a token may do
#[utoipa::path(post, path = "/v1/check", tag = "permissions", security(("token" = [])),
    params(("X-Service-Name" = Option<String>, Header), ("X-Service-Token" = Option<String>, Header)),
    request_body = Checking, responses((status = 200, body = Checked)))]
async fn check(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Query(query): Query,
    presented: PresentedToken,
    headers: HeaderMap,
    JsonBody(asked): JsonBody<Checking>,
) -> Result<Json<Checked>, Problem> {
    query.finish()?;
    let Checking { action, resource, category, context, role, checks, audience, tenant, certificate_thumbprint } =
        asked;
    let (one, several) = (Check { action, resource, category, context, role }, checks.is_some());
    if several && one != Check::default() {
        return Err(Problem::invalid("give either checks, or the fields of one check"));
    }
    let token = ValidateRequest {
        any_tenant: false,
        token: presented.bearer().unwrap_or_default(),
        audience: audience.as_deref(),
        tenant: tenant.as_deref(),
        consistency: None,
        thumbprint: certificate_thumbprint.as_deref().or(call.thumbprint()),
    };
    let mut decisions = api
        .service
        .authorizer
        .check(&call, token, &calling_service(&headers), &checks.unwrap_or_else(|| vec![one]))
        .await?;
    if several {
        return Ok(Json(Checked::Several(decisions)));
    }
    let decided = decisions.results.pop().ok_or(Error::Internal("a check had no result"))?;
    Ok(Json(Checked::One { decided, position: decisions.position }))
}

/// Report decisions that a service made by itself, for the audit
#[utoipa::path(post, path = "/v1/audit", tag = "audit", security(("client" = [])), request_body = Report, responses((status = 202)))]
async fn report(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Client(client): Client,
    JsonBody(report): JsonBody<Report>,
) -> Result<StatusCode, Problem> {
    api.service.audit.report(&call, &client, report).await?;
    Ok(StatusCode::ACCEPTED)
}
