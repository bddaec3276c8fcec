//! The question that a gateway asks about each request: nginx's `auth_request`, Traefik's and Caddy's forward
//! authentication, and Envoy's `ext_authz`.
//!
//! Options come only from where the gateway's settings put them, and its callers cannot.

mod application;
mod identity;
mod options;
mod question;

use axum::extract::State;
use axum::http::request::Parts;
use axum::http::{StatusCode, Version};
use axum::response::Response;
use axum::routing::any;
use quorate_service::Call;
use quorate_service::authz::Gate;
use quorate_service::base::Rejection;
use quorate_service::tokens::{Dpop, UserCredential, ValidateRequest};
use utoipa_axum::router::UtoipaMethodRouter;
use utoipa_axum::routes;

use self::identity::Identity;
use self::options::Options;
use self::question::Question;
use super::Routes;
use crate::extract::PresentedToken;
use crate::problem::Problem;
use crate::{Api, Shared};

pub(super) fn routes() -> Routes {
    // They are described by the methods that OpenAPI knows, and take any.
    let widen = |(schemas, paths, _): UtoipaMethodRouter<Shared>, handler| (schemas, paths, handler);
    Routes::new()
        .routes(widen(routes!(forward_auth), any(forward_auth)))
        .routes(widen(routes!(ext_authz), any(ext_authz)))
        .routes(widen(routes!(ext_authz_of_root), any(ext_authz_of_root)))
}

/// May this request pass?
#[utoipa::path(method(get, head, post, put, patch, delete, options, trace), path = "/v1/forward-auth", tag = "gateways",
    security(("token" = [])),
    params(("audience" = Option<String>, Query), ("tenant" = Option<String>, Query),
        ("permission" = Option<String>, Query, description = "RESOURCE:ACTION"), ("category" = Option<String>, Query),
        ("role" = Option<String>, Query), ("group" = Option<String>, Query),
        ("scope" = Option<String>, Query, description = "Space-separated, and all are needed"), ("certificate_header" = Option<String>, Query),
        ("allow_preflight" = Option<bool>, Query),
        ("dpop_nonce" = Option<bool>, Query, description = "A DPoP proof must have a recent nonce"),
        ("client" = Option<String>, Query, description = "Signs browsers in, as this client"),
        ("cookie_domain" = Option<String>, Query)),
    responses((status = 200, description = "It may, and the X-Auth- headers say who it is from"),
        (status = 303, description = "With `client`, for the gateway to relay to the browser")))]
async fn forward_auth(State(api): State<Shared>, parts: Parts) -> Result<Response, Problem> {
    let (question, options) = (Question::by_headers(&parts), Options::in_query(&parts));
    if question.repeats_callers_query() != Some(true) {
        return answer(&api, question, &options?).await;
    }
    // Either the gateway has no query and passed on its caller's, or the caller has copied the gateway's. Obeying it would
    // let the first choose options, and ignoring it would let the second drop them. So it must pass both ways.
    let plain = answer(&api, question, &Options::default()).await?;
    // A proof is good once, so the second way refuses a bound token. That fails closed.
    let Ok(options) = options else { return Ok(plain) };
    let verdict = match options.client {
        // That would judge some other identity.
        Some(_) => Err(Problem::invalid("client: it cannot be told from the caller's own query")),
        None => answer(&api, question, &options).await,
    };
    verdict.map(|_| plain).map_err(|problem| match problem.status {
        StatusCode::BAD_REQUEST => Problem::new(StatusCode::FORBIDDEN, "forbidden", problem.detail),
        _ => problem,
    })
}

/// The same for Envoy, which appends its caller's path and query. The options are X-Quorate- headers
#[utoipa::path(method(get, head, post, put, patch, delete, options, trace), path = "/v1/forward-auth/{*path}", tag = "gateways",
    security(("token" = [])), params(("*path" = String, Path)),
    responses((status = 200, description = "It may, and the X-Auth- headers say who it is from")))]
async fn ext_authz(State(api): State<Shared>, parts: Parts) -> Result<Response, Problem> {
    answer(&api, Question::by_path(&parts), &Options::in_headers(&parts)?).await
}

/// The same, for the path `/`
#[utoipa::path(method(get, head, post, put, patch, delete, options, trace), path = "/v1/forward-auth/", tag = "gateways",
    security(("token" = [])), responses((status = 200, description = "It may, and the X-Auth- headers say who it is from")))]
async fn ext_authz_of_root(api: State<Shared>, parts: Parts) -> Result<Response, Problem> {
    // Ignoring a gateway's own options would turn a stray slash in its settings into a pass for everyone.
    // nginx may not say what its caller asked for, but by default it speaks a version that Envoy never does.
    let is_callers = Question::by_headers(&parts).repeats_callers_query().unwrap_or(parts.version != Version::HTTP_10);
    if !is_callers && parts.uri.query().is_some_and(|query| !query.is_empty()) && Options::in_query(&parts).is_ok() {
        return Err(Problem::invalid(
            "options in the query need the path /v1/forward-auth, without a slash at its end",
        ));
    }
    ext_authz(api, parts).await
}

async fn answer(api: &Api, question: Question<'_>, options: &Options) -> Result<Response, Problem> {
    if options.allow_preflight && question.is_preflight() {
        return Identity::nobody().pass(question);
    }
    let (no_call, presented) = (Call::default(), PresentedToken::of(question.parts, api));
    let call = question.parts.extensions.get().unwrap_or(&no_call);
    // An application may have tokens of its own, so only an audience makes them Quorate's business.
    let bears_token = options.audience.is_some() && presented.in_either_scheme().is_some();
    if let Some(client) = options.client.as_deref().filter(|_| !bears_token) {
        // Boxed, so that the questions of APIs do not carry the room for it.
        return Box::pin(application::answer(api, call, question, client, options)).await;
    }
    let missing = Rejection::Absent("an access token is needed, as a Bearer header or in its cookie");
    let UserCredential { token, foreign_origin, proof } = presented.access_token().ok_or(missing)?;
    let proof = proof.map(|proof| question.restate(proof, options.dpop_nonce)).transpose()?;
    let certificate = options.certificate_header.as_deref().and_then(|name| question.certificate(name));
    let token = ValidateRequest {
        any_tenant: false,
        token: token.expose(),
        audience: options.audience.as_deref(),
        tenant: options.tenant.as_deref(),
        consistency: None,
        dpop: proof.as_ref().map(Dpop::Proof),
        thumbprint: certificate.as_ref().map(|certificate| certificate.thumbprint.as_str()),
    };
    let gate = Gate { token, foreign_origin, needs: &options.needs };
    Identity::of_token(&api.service.authorizer.pass_gate(call, gate).await?).pass(question)
}
