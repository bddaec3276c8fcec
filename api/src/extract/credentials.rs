//! Credentials in the `Authorization` header.

use axum::extract::{FromRequestParts, MatchedPath};
use axum::http::HeaderMap;
use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use percent_encoding::percent_decode_str;
use quorate_service::{AuthenticatedOperator, Call, CallingService, ClientCredentials, Error, Secret, SuperOperator};

use crate::Shared;
use crate::problem::Problem;

/// A client's HTTP Basic credentials. The use case checks them, on the same state that it acts on.
pub(crate) struct Client(pub ClientCredentials);

impl FromRequestParts<Shared> for Client {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &Shared) -> Result<Self, Problem> {
        Ok(Self(basic(&parts.headers).ok_or(Error::InvalidClient)?.on(call(parts)?)))
    }
}

/// An operator of any role.
pub(crate) struct Operator(pub AuthenticatedOperator);

impl FromRequestParts<Shared> for Operator {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Shared) -> Result<Self, Problem> {
        let token = Secret::new(bearer(&parts.headers).ok_or(Error::InvalidOperator)?.to_owned());
        Ok(Self(api.service.authenticate_operator(&token).await?))
    }
}

/// An operator with the role `super`.
pub(crate) struct Super(pub SuperOperator);

impl FromRequestParts<Shared> for Super {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Shared) -> Result<Self, Problem> {
        let Operator(operator) = Operator::from_request_parts(parts, api).await?;
        let attempt = format!("{} {}", parts.method, parts.extensions.get().map_or("", MatchedPath::as_str));
        Ok(Self(api.service.require_super(call(parts)?, operator, &attempt).await?))
    }
}

pub(super) fn call(parts: &Parts) -> Result<&Call, Error> {
    parts.extensions.get().ok_or(Error::Internal("a request bypassed the edge"))
}

pub(crate) fn bearer(headers: &HeaderMap) -> Option<&str> {
    with_scheme(headers, "Bearer")
}

/// RFC 6749 §2.3.1 has clients form-encode the id and the secret, and many do not. Both readings are tried.
pub(crate) fn basic(headers: &HeaderMap) -> Option<ClientCredentials> {
    let pair = Secret::new(String::from_utf8(STANDARD.decode(with_scheme(headers, "Basic")?).ok()?).ok()?);
    let (id, secret) = pair.expose().split_once(':')?;
    let decode = |text: &str| percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into_owned();
    Some(ClientCredentials {
        id: decode(id),
        secret: Secret::new(secret.to_owned()),
        alternative: secret.contains(['%', '+']).then(|| Secret::new(decode(secret))),
        certified: None,
    })
}

fn with_scheme<'a>(headers: &'a HeaderMap, scheme: &str) -> Option<&'a str> {
    let (given, value) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    given.eq_ignore_ascii_case(scheme).then(|| value.trim())
}

/// How a calling service identifies itself beside a user's token.
pub(crate) fn calling_service(headers: &HeaderMap) -> CallingService {
    let header = |name| headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned());
    CallingService { name: header("x-service-name"), token: header("x-service-token").map(Secret::new) }
}
