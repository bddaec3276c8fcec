//! Validation.

use axum::extract::{FromRequest, Request, State};
use axum::response::Response;
use quorate_service::Call;
use quorate_service::base::Rejection;
use quorate_service::tokens::{ActiveToken, ValidateRequest};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Routes, json_text};
use crate::Shared;
use crate::extract::{PresentedToken, Query, RawBody, parse_json};
use crate::problem::{Problem, ProblemDetails};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(validate))
}

/// All but `token` may be given in the query instead.
#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Validation {
    /// The access token, unless it is sent as `Authorization: Bearer`.
    token: Option<String>,
    /// The token must be meant for this audience.
    audience: Option<String>,
    /// The token must be of this tenant, or with `*` of any that the audience is shared with. If it is absent, of the
    /// audience's owner, or with no audience of `default`.
    tenant: Option<String>,
    /// `lease`, `quorum` or `stale`.
    consistency: Option<String>,
    /// For a token that is bound to a certificate. By default, that of the one on this connection.
    certificate_thumbprint: Option<String>,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "only its description is used")]
struct Valid {
    valid: bool,
    #[schema(value_type = Object)]
    claims: (),
}

/// Validate an access token
#[utoipa::path(post, path = "/v1/validate", tag = "tokens", security((), ("token" = [])),
    request_body = Option<Validation>,
    responses((status = 200, body = Valid),
        (status = 401, description = "The token is refused", body = ProblemDetails, content_type = "application/problem+json")))]
async fn validate(
    State(api): State<Shared>,
    Query(mut query): Query,
    presented: PresentedToken,
    mut request: Request,
) -> Result<Response, Problem> {
    let call: Call = request.extensions_mut().remove().unwrap_or_default();
    let RawBody(body) = RawBody::from_request(request, &api).await?;
    let mut asked = if body.is_empty() { Validation::default() } else { parse_json(&body, &api.settings)? };
    for (name, field) in [
        ("audience", &mut asked.audience),
        ("tenant", &mut asked.tenant),
        ("consistency", &mut asked.consistency),
        ("certificate_thumbprint", &mut asked.certificate_thumbprint),
    ] {
        if let Some(value) = query.optional(name)?
            && field.replace(value).is_some()
        {
            return Err(Problem::invalid(format!("{name} is given in both the query and the body")));
        }
    }
    query.finish()?;

    let token = api.service.validator.validate(&call, asked.request(&call, presented.bearer())?).await??;
    Ok(json_text(valid_body(&token)))
}

impl Validation {
    pub fn request<'a>(&'a self, call: &'a Call, bearer: Option<&'a str>) -> Result<ValidateRequest<'a>, Rejection> {
        let token = self.token.as_deref().or(bearer);
        Ok(ValidateRequest {
            any_tenant: false,
            token: token.ok_or(Rejection::Malformed("no token was given, as `token` or as a Bearer header"))?,
            audience: self.audience.as_deref(),
            tenant: self.tenant.as_deref(),
            consistency: self.consistency.as_deref(),
            thumbprint: self.certificate_thumbprint.as_deref().or(call.thumbprint()),
        })
    }
}

pub(super) fn valid_body(token: &ActiveToken) -> String {
    [r#"{"valid":true,"claims":"#, token.claims().get(), "}"].concat()
}
