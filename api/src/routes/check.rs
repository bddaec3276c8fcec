//! Permission checks, and services' reports of those that they made themselves.

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::{Extension, Json};
use quorate_service::audit::Report;
use quorate_service::authz::{Check, Decided, Decisions, Delegation};
use quorate_service::tokens::{DpopProof, ValidateRequest};
use quorate_service::{Call, Error};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use super::validate::dpop;
use crate::Shared;
use crate::extract::{Client, JsonBody, PresentedToken, Query, calling_service};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(check)).routes(routes!(report))
}

/// The fields of one check, or else `checks`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Checking {
    action: Option<String>,
    resource: Option<String>,
    category: Option<String>,
    #[schema(value_type = Option<Object>)]
    context: Option<Map<String, Value>>,
    role: Option<String>,
    group: Option<String>,
    checks: Option<Vec<Check>>,
    /// These five are as for validation.
    audience: Option<String>,
    tenant: Option<String>,
    certificate_thumbprint: Option<String>,
    dpop: Option<Box<DpopProof>>,
    dpop_jkt: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub(super) enum Checked {
    One {
        #[serde(flatten)]
        decided: Decided,
        position: String,
        #[serde(flatten)]
        delegation: Option<Delegation>,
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
    JsonBody(mut asked): JsonBody<Checking>,
) -> Result<Json<Checked>, Problem> {
    query.finish()?;
    let (checks, several) = asked.take_checks()?;
    let (token, proof) = presented.in_either_scheme().unwrap_or_default();
    let token = asked.about(&call, token, proof)?;
    let decisions = api.service.authorizer.check(&call, token, &calling_service(&headers), &checks).await?;
    Ok(Json(Checked::of(decisions, several)?))
}

impl Checking {
    /// Also says whether they came as a list.
    pub fn take_checks(&mut self) -> Result<(Vec<Check>, bool), Problem> {
        let Self { action, resource, category, context, role, group, checks, .. } = self;
        let one = Check {
            action: action.take(),
            resource: resource.take(),
            category: category.take(),
            context: context.take(),
            role: role.take(),
            group: group.take(),
        };
        match checks.take() {
            None => Ok((vec![one], false)),
            Some(several) if one == Check::default() => Ok((several, true)),
            Some(_) => Err(Problem::invalid("give either checks, or the fields of one check")),
        }
    }

    pub fn about<'a>(
        &'a self,
        call: &'a Call,
        token: &'a str,
        proof: Option<&'a DpopProof>,
    ) -> Result<ValidateRequest<'a>, Error> {
        Ok(ValidateRequest {
            dpop: dpop(self.dpop.as_deref(), self.dpop_jkt.as_deref(), proof)?,
            any_tenant: false,
            token,
            audience: self.audience.as_deref(),
            tenant: self.tenant.as_deref(),
            consistency: None,
            thumbprint: self.certificate_thumbprint.as_deref().or(call.thumbprint()),
        })
    }
}

impl Checked {
    pub fn of(mut decisions: Decisions, several: bool) -> Result<Self, Error> {
        if several {
            return Ok(Self::Several(decisions));
        }
        let decided = decisions.results.pop().ok_or(Error::Internal("a check had no result"))?;
        Ok(Self::One { decided, position: decisions.position, delegation: decisions.delegation })
    }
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
