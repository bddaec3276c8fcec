//! Validation: is this token good now, and meant for this service? Locally if that can be known, else by asking.

use reqwest::Method;
use serde::{Deserialize, Serialize};

use crate::client::Parts;
use crate::feed::{Feed, Standing};
use crate::jwt::Jwt;
use crate::nodes::Call;
use crate::{Caller, Claims, Error, Rejection, Thumbprint, metrics};

const DEFAULT_TENANT: &str = "default";
/// Far above the cluster's default limit. It keeps a huge token from being parsed or passed on.
const MAX_TOKEN_BYTES: usize = 64 * 1024;

/// Whose tokens this service takes.
#[derive(Debug, Clone, Default)]
pub(crate) struct Expected {
    pub issuer: Option<String>,
    pub audience: Option<String>,
    pub tenant: Option<String>,
}

/// The members that `/v1/validate` and `/v1/check` share.
#[derive(Serialize)]
pub(crate) struct Terms<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    audience: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tenant: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    certificate_thumbprint: Option<&'a str>,
}

#[derive(Serialize)]
struct ValidateRequest<'a> {
    token: &'a str,
    #[serde(flatten)]
    terms: Terms<'a>,
}

#[derive(Deserialize)]
struct Valid {
    claims: Claims,
}

impl Parts {
    /// The claims, and whether they were validated locally.
    pub async fn validate(&self, caller: &Caller) -> Result<(Claims, bool), Error> {
        let known = match &self.feed {
            _ if caller.token.expose().len() > MAX_TOKEN_BYTES => Err(Rejection::Malformed),
            Some(feed) if self.validates_locally => judge(feed, caller.token.expose()),
            _ => Ok(None),
        };
        let (claims, local) = match known.transpose() {
            Some(verdict) => (verdict.map_err(Error::from), true),
            None => (self.ask_whether_valid(caller).await, false),
        };
        // After a node's yes as well: it does not know which issuer is expected, and if it is given no thumbprint it
        // takes this service's own certificate for the caller's.
        let claims = claims.and_then(|claims| Ok(self.expected.admit(claims, caller)?));
        metrics::validation(local, claims.as_ref().map_or_else(Error::code, |_| "valid"));
        Ok((claims?, local))
    }

    async fn ask_whether_valid(&self, caller: &Caller) -> Result<Claims, Error> {
        let body = ValidateRequest { token: caller.token.expose(), terms: self.expected.terms(caller) };
        let call = Call::new(Method::POST, "/v1/validate").correlated(&caller.correlation_id);
        let Valid { claims } = self.nodes.call(call, |request| request.json(&body)).await?.json()?;
        Ok(claims)
    }
}

/// `None` if only the cluster can say.
fn judge(feed: &Feed, token: &str) -> Result<Option<Claims>, Rejection> {
    let jwt = Jwt::parse(token)?;
    let Some(key) = feed.key(jwt.kid()) else { return Ok(None) };
    let claims = jwt.verify(&key)?;
    match feed.read(|known| known.standing(&claims, jwt.kid())).unwrap_or(Standing::Unknown) {
        Standing::Good => Ok(Some(claims)),
        Standing::Dead(rejection) => Err(rejection),
        Standing::Unknown => Ok(None),
    }
}

impl Expected {
    pub fn terms<'a>(&'a self, caller: &'a Caller) -> Terms<'a> {
        Terms {
            audience: self.audience.as_deref(),
            tenant: self.tenant.as_deref(),
            certificate_thumbprint: caller.certificate.as_ref().map(Thumbprint::as_str),
        }
    }

    fn admit(&self, claims: Claims, caller: &Caller) -> Result<Claims, Rejection> {
        if self.issuer.as_ref().is_some_and(|issuer| *issuer != claims.issuer) {
            return Err(Rejection::WrongIssuer);
        }
        // An audience belongs to one tenant. With neither named, a forgotten setting must not admit another's users.
        let tenant = self.tenant.as_deref().or(self.audience.is_none().then_some(DEFAULT_TENANT));
        if tenant.is_some_and(|tenant| tenant != claims.tenant_id) {
            return Err(Rejection::WrongTenant);
        }
        if self.audience.as_ref().is_some_and(|audience| !claims.audience.contains(audience)) {
            return Err(Rejection::WrongAudience);
        }
        // RFC 8705 §3
        if let Some(binding) = claims.get("cnf")
            && !caller.certificate.as_ref().is_some_and(|presented| binding["x5t#S256"] == presented.as_str())
        {
            return Err(Rejection::WrongCertificate);
        }
        Ok(claims)
    }
}
