//! Finding the token that a request presents. Every route that takes one in a header or a cookie asks here.

use axum::extract::FromRequestParts;
use axum::http::header::{AUTHORIZATION, COOKIE};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue};
use quorate_service::Secret;
use quorate_service::base::Rejection;
use quorate_service::tokens::{DpopProof, UserCredential};

use crate::browser::{cookies, foreign_origin};
use crate::problem::Problem;
use crate::{Api, Shared};

const DPOP: &str = "DPoP";

/// The places in a request's headers where a token can be. A route asks for those that it accepts. None is checked yet.
pub(crate) struct PresentedToken {
    authorization: Option<HeaderValue>,
    /// Absent without a `Cookie` header, as on most calls from services.
    cookies: Option<Box<Cookies>>,
    /// Present under the scheme `DPoP`, as a proof for this very request.
    proof: Option<Box<DpopProof>>,
}

struct Cookies {
    headers: HeaderMap,
    /// A cookie is never handed out without this, which the use case must judge.
    foreign_origin: Option<String>,
    operator: Option<Secret>,
    /// The page is an operator's, so a user's cookie is not meant, even if the operator's has gone.
    is_operators_page: bool,
}

impl FromRequestParts<Shared> for PresentedToken {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Shared) -> Result<Self, Problem> {
        Ok(Self::of(parts, api))
    }
}

impl PresentedToken {
    pub fn of(parts: &Parts, api: &Api) -> Self {
        let cookies = parts.headers.contains_key(COOKIE).then(|| {
            Box::new(Cookies {
                headers: parts.headers.get_all(COOKIE).iter().map(|line| (COOKIE, line.clone())).collect(),
                foreign_origin: foreign_origin(parts, api.issuer()),
                operator: cookies::operator_token(&parts.headers, api.issuer()),
                is_operators_page: parts.headers.contains_key("x-quorate-console"),
            })
        });
        let authorization = parts.headers.get(AUTHORIZATION).cloned();
        let proof = authorization.as_ref().and_then(|value| with_scheme(value, DPOP)).map(|_| {
            Box::new(proof_for(&parts.headers, parts.method.as_str(), api.service.settings().url(parts.uri.path())))
        });
        Self { authorization, cookies, proof }
    }

    /// RFC 6750 §2.1
    pub fn bearer(&self) -> Option<&str> {
        with_scheme(self.authorization.as_ref()?, "Bearer")
    }

    /// The token under either scheme, with the proof if that is `DPoP` (RFC 9449 §7.1).
    pub fn in_either_scheme(&self) -> Option<(&str, Option<&DpopProof>)> {
        match self.proof.as_deref() {
            Some(proof) => Some((with_scheme(self.authorization.as_ref()?, DPOP)?, Some(proof))),
            None => Some((self.bearer()?, None)),
        }
    }

    /// The same, to keep.
    pub fn authorized(&self) -> Option<UserCredential> {
        let (token, proof) = self.in_either_scheme()?;
        Some(UserCredential { proof: proof.cloned(), ..UserCredential::bearer(Secret::new(token.to_owned())) })
    }

    /// A bearer token, to keep.
    pub fn in_header(&self) -> Option<Secret> {
        self.bearer().map(|token| Secret::new(token.to_owned()))
    }

    pub fn in_cookie(&self, name: &str) -> Option<UserCredential> {
        let Cookies { headers, foreign_origin, .. } = self.cookies.as_deref().filter(|it| !it.is_operators_page)?;
        Some(UserCredential {
            token: cookies::read(headers, name)?,
            foreign_origin: foreign_origin.clone(),
            proof: None,
        })
    }

    /// An access token: in the `Authorization` header if there is one, and otherwise in its cookie.
    pub fn access_token(&self) -> Option<UserCredential> {
        match self.authorization {
            Some(_) => self.authorized(),
            None => self.in_cookie(cookies::ACCESS),
        }
    }

    /// The console's token, which counts only where there is no `Authorization` header.
    pub(super) fn of_console(&self) -> Option<&Secret> {
        self.cookies.as_ref()?.operator.as_ref().filter(|_| self.authorization.is_none())
    }
}

/// An access token, on a route that needs one in the `Authorization` header. It has not been checked.
pub(crate) struct BearerToken(pub Secret);

impl FromRequestParts<Shared> for BearerToken {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Shared) -> Result<Self, Problem> {
        let token = PresentedToken::of(parts, api).in_header();
        Ok(Self(token.ok_or(Rejection::Absent("an access token is needed, as a Bearer header"))?))
    }
}

/// For a route that binds something to a key if a proof comes. The URL is the issuer's, since whoever has been sent a
/// proof for some other host could send that as `Host`.
pub(crate) fn dpop_proof(headers: &HeaderMap, method: &str, url: impl FnOnce() -> String) -> Option<DpopProof> {
    headers.contains_key("dpop").then(|| proof_for(headers, method, url()))
}

fn proof_for(headers: &HeaderMap, method: &str, url: String) -> DpopProof {
    let proofs: Vec<_> =
        headers.get_all("dpop").iter().map(|proof| String::from_utf8_lossy(proof.as_bytes())).collect();
    DpopProof { proof: Secret::new(proofs.join(",")), method: method.to_owned(), url, require_nonce: false }
}

pub(super) fn with_scheme<'a>(authorization: &'a HeaderValue, scheme: &str) -> Option<&'a str> {
    let (given, value) = authorization.to_str().ok()?.split_once(' ')?;
    given.eq_ignore_ascii_case(scheme).then(|| value.trim())
}
