//! Validation.

use axum::extract::{FromRequest, Request, State};
use axum::response::Response;
use quorate_service::base::Rejection;
use quorate_service::tokens::{ActiveToken, Dpop, DpopProof, ValidateRequest};
use quorate_service::{Call, Error};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{Routes, json_text};
use crate::extract::{PresentedToken, Query, RawBody, parse_json};
use crate::problem::{Problem, ProblemDetails};
use crate::{Api, Shared};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(validate))
}

/// All but `token`, `tokens` and those of DPoP may be given in the query instead.
#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Validation {
    /// The access token, unless it is sent as `Authorization: Bearer`.
    token: Option<String>,
    /// Several access tokens, in place of `token`. The rest applies to each.
    #[schema(max_items = 1000)]
    tokens: Option<Vec<String>>,
    /// With `false`, the reply leaves the claims out.
    claims: Option<bool>,
    /// The token must be meant for this audience.
    audience: Option<String>,
    /// The token must be of this tenant, or with `*` of any that the audience is shared with. If it is absent, of the
    /// audience's owner, or with no audience of `default`.
    tenant: Option<String>,
    /// `lease`, `quorum` or `stale`.
    consistency: Option<String>,
    /// For a token that is bound to a certificate. By default, that of the one on this connection.
    certificate_thumbprint: Option<String>,
    /// For a token that is bound to a key: the proof that came with it.
    dpop: Option<Box<DpopProof>>,
    /// In place of `dpop`, the thumbprint of a key whose proof has been checked for this request already.
    dpop_jkt: Option<String>,
}

/// The answer for one `token`, or else the `results` for several.
#[derive(ToSchema)]
#[expect(dead_code, reason = "only its description is used")]
struct Valid {
    valid: Option<bool>,
    #[schema(value_type = Option<Object>)]
    claims: (),
    /// In the order of `tokens`.
    results: Option<Vec<TokenResult>>,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "only its description is used")]
struct TokenResult {
    valid: bool,
    #[schema(value_type = Option<Object>)]
    claims: (),
    /// Why it is not valid.
    code: Option<String>,
}

/// Validate an access token, or several
#[utoipa::path(post, path = "/v1/validate", tag = "tokens", security((), ("token" = [])),
    request_body = Option<Validation>,
    responses((status = 200, body = Valid),
        (status = 401, description = "The token is refused", body = ProblemDetails, content_type = "application/problem+json")))]
pub(super) async fn validate(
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
        fill(name, field, query.optional(name)?)?;
    }
    let claims = query.optional("claims")?.map(|text| text.parse()).transpose();
    fill("claims", &mut asked.claims, claims.map_err(|_| Problem::invalid("claims: it must be true or false"))?)?;
    query.finish()?;

    if asked.is_bulk() {
        return asked.answer_all(&api, &call).await.map(json_text);
    }
    let token = api.service.validator.validate(&call, asked.request(&call, presented.in_either_scheme())?).await??;
    Ok(json_text(asked.valid_body(&token)))
}

fn fill<T>(name: &str, field: &mut Option<T>, from_query: Option<T>) -> Result<(), Problem> {
    match from_query.and_then(|value| field.replace(value)) {
        Some(_) => Err(Problem::invalid(format!("{name} is given in both the query and the body"))),
        None => Ok(()),
    }
}

/// From the fields `dpop` and `dpop_jkt`, or else the proof for this very request.
pub(crate) fn dpop<'a>(
    proof: Option<&'a DpopProof>,
    key: Option<&'a str>,
    own: Option<&'a DpopProof>,
) -> Result<Option<Dpop<'a>>, Error> {
    match (proof, key) {
        (Some(_), Some(_)) => Err(Error::Invalid("dpop and dpop_jkt cannot both be given".into())),
        (None, Some(key)) => Ok(Some(Dpop::Key(key))),
        (proof, None) => Ok(proof.or(own).map(Dpop::Proof)),
    }
}

impl Validation {
    pub fn is_bulk(&self) -> bool {
        self.tokens.is_some()
    }

    pub fn request<'a>(
        &'a self,
        call: &'a Call,
        in_header: Option<(&'a str, Option<&'a DpopProof>)>,
    ) -> Result<ValidateRequest<'a>, Problem> {
        let given = self.token.as_deref().map(|token| (token, None)).or(in_header);
        let (token, proof) =
            given.ok_or(Rejection::Malformed("no token was given, as `token` or as a Bearer header"))?;
        self.about(call, token, proof)
    }

    pub fn valid_body(&self, token: &ActiveToken) -> String {
        self.pieces(Ok(token)).concat()
    }

    /// The body of the reply to a request [in bulk](Self::is_bulk).
    pub async fn answer_all(&self, api: &Api, call: &Call) -> Result<String, Problem> {
        if self.token.is_some() {
            return Err(Problem::invalid("token and tokens cannot both be given"));
        }
        let tokens = self.tokens.as_deref().unwrap_or_default();
        let verdicts = api.service.validator.validate_all(call, tokens, self.about(call, "", None)?).await?;
        let mut pieces = vec![r#"{"results":["#];
        for (at, verdict) in verdicts.iter().enumerate() {
            pieces.extend((at > 0).then_some(",").into_iter().chain(self.pieces(verdict.as_ref())));
        }
        pieces.push("]}");
        Ok(pieces.concat())
    }

    fn about<'a>(
        &'a self,
        call: &'a Call,
        token: &'a str,
        proof: Option<&'a DpopProof>,
    ) -> Result<ValidateRequest<'a>, Problem> {
        Ok(ValidateRequest {
            dpop: dpop(self.dpop.as_deref(), self.dpop_jkt.as_deref(), proof)?,
            any_tenant: false,
            token,
            audience: self.audience.as_deref(),
            tenant: self.tenant.as_deref(),
            consistency: self.consistency.as_deref(),
            thumbprint: self.certificate_thumbprint.as_deref().or(call.thumbprint()),
        })
    }

    /// A verdict as JSON.
    fn pieces<'a>(&self, verdict: Result<&'a ActiveToken, &Rejection>) -> [&'a str; 3] {
        match verdict {
            Ok(_) if self.claims == Some(false) => [r#"{"valid":true"#, "", "}"],
            Ok(token) => [r#"{"valid":true,"claims":"#, token.claims().get(), "}"],
            Err(rejection) => [r#"{"valid":false,"code":""#, rejection.code(), r#""}"#],
        }
    }
}
