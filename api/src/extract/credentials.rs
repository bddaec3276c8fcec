//! Clients, services and operators.

use axum::extract::{FromRequestParts, MatchedPath};
use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use percent_encoding::percent_decode_str;
use quorate_service::authz::CallingService;
use quorate_service::ops::LastKnownOperator;
use quorate_service::tenancy::{AuthenticatedOperator, BackupOperator, ClientCredentials, SuperOperator};
use quorate_service::{Call, Error, Secret};

use super::token::{PresentedToken, with_scheme};
use crate::browser::foreign_origin;
use crate::problem::Problem;
use crate::{Api, Shared};

/// A client's HTTP Basic credentials. The use case checks them, on the same state that it acts on.
pub(crate) struct Client(pub ClientCredentials);

impl FromRequestParts<Shared> for Client {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &Shared) -> Result<Self, Problem> {
        Ok(Self(basic(&parts.headers).ok_or(Error::InvalidClient)?.on(call(parts)?)))
    }
}

/// A service that has HTTP Basic credentials, or else a certificate or its network to speak for it.
pub(crate) struct ServiceCaller {
    call: Call,
    basic: Option<ClientCredentials>,
    /// A browser in a trusted network does what any page tells it to, and a wrong credential is not an absent one.
    may_go_by_name: bool,
}

impl FromRequestParts<Shared> for ServiceCaller {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &Shared) -> Result<Self, Problem> {
        let may_go_by_name = !["authorization", "origin"].iter().any(|name| parts.headers.contains_key(*name));
        Ok(Self { call: call(parts)?.clone(), basic: basic(&parts.headers), may_go_by_name })
    }
}

impl ServiceCaller {
    /// Without credentials, the caller is taken to claim that it is the client `name` of `tenant`.
    pub fn credentials(self, api: &Api, tenant: &str, name: Option<&str>) -> Result<ClientCredentials, Error> {
        match (self.basic, name.filter(|_| self.may_go_by_name)) {
            (Some(basic), _) => Ok(basic.on(&self.call)),
            (None, Some(name)) => Ok(ClientCredentials::named(&self.call, api.service.settings(), tenant, name)),
            (None, None) => Err(Error::InvalidClient),
        }
    }
}

/// An operator of any role.
pub(crate) struct Operator(pub AuthenticatedOperator);

impl FromRequestParts<Shared> for Operator {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Shared) -> Result<Self, Problem> {
        operator(&PresentedToken::of(parts, api), parts, api).await.map(Self)
    }
}

async fn operator(
    presented: &PresentedToken,
    parts: &mut Parts,
    api: &Shared,
) -> Result<AuthenticatedOperator, Problem> {
    Ok(api.service.operator_auth.authenticate(&operator_token(presented, parts, api).await?).await?)
}

async fn operator_token(presented: &PresentedToken, parts: &mut Parts, api: &Shared) -> Result<Secret, Problem> {
    match presented.of_console() {
        Some(token) => OwnPage::from_request_parts(parts, api).await.map(|_| token.clone()),
        None => Ok(presented.in_header().ok_or(Error::InvalidOperator)?),
    }
}

/// An operator, as far as this node can tell without a quorum.
pub(crate) struct LastKnown(pub LastKnownOperator);

impl FromRequestParts<Shared> for LastKnown {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Shared) -> Result<Self, Problem> {
        let token = operator_token(&PresentedToken::of(parts, api), parts, api).await?;
        Ok(Self(api.service.operators.recognise(&token)?))
    }
}

/// Proves that no other origin's page made the request, even with a link.
pub(crate) struct OwnPage;

impl FromRequestParts<Shared> for OwnPage {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Shared) -> Result<Self, Problem> {
        let linked = parts.headers.get("sec-fetch-site").is_some_and(|site| site != "same-origin" && site != "none");
        if linked || foreign_origin(parts, api.issuer()).is_some() {
            return Err(Problem::new(StatusCode::FORBIDDEN, "cross_origin", "only the console can use this cookie"));
        }
        Ok(Self)
    }
}

/// An operator with the role `super`.
pub(crate) struct Super(pub SuperOperator);

impl FromRequestParts<Shared> for Super {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Shared) -> Result<Self, Problem> {
        super_operator(&PresentedToken::of(parts, api), parts, api).await.map(Self)
    }
}

pub(super) async fn super_operator(
    presented: &PresentedToken,
    parts: &mut Parts,
    api: &Shared,
) -> Result<SuperOperator, Problem> {
    let operator = operator(presented, parts, api).await?;
    Ok(api.service.operator_auth.require_super(call(parts)?, operator, &attempt(parts)).await?)
}

/// A `super`, or an API token that is only for backups.
pub(crate) struct BackupTaker(pub BackupOperator);

impl FromRequestParts<Shared> for BackupTaker {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Shared) -> Result<Self, Problem> {
        let token = operator_token(&PresentedToken::of(parts, api), parts, api).await?;
        Ok(Self(api.service.operator_auth.authenticate_for_backups(call(parts)?, &token, &attempt(parts)).await?))
    }
}

/// For the audit trail, if it is refused.
fn attempt(parts: &Parts) -> String {
    format!("{} {}", parts.method, parts.extensions.get().map_or("", MatchedPath::as_str))
}

pub(super) fn call(parts: &Parts) -> Result<&Call, Error> {
    parts.extensions.get().ok_or(Error::Internal("a request bypassed the edge"))
}

/// RFC 6749 §2.3.1 has clients form-encode the id and the secret, and many do not. Both readings are tried.
pub(crate) fn basic(headers: &HeaderMap) -> Option<ClientCredentials> {
    let encoded = with_scheme(headers.get(AUTHORIZATION)?, "Basic")?;
    let pair = Secret::new(String::from_utf8(STANDARD.decode(encoded).ok()?).ok()?);
    let (id, secret) = pair.expose().split_once(':')?;
    let decode = |text: &str| percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into_owned();
    let alternative = secret.contains(['%', '+']).then(|| Secret::new(decode(secret)));
    Some(ClientCredentials::new(decode(id), Secret::new(secret.to_owned()), alternative))
}

/// How a calling service identifies itself beside a user's token.
pub(crate) fn calling_service(headers: &HeaderMap) -> CallingService {
    let header = |name| headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned());
    CallingService { name: header("x-service-name"), token: header("x-service-token").map(Secret::new) }
}
