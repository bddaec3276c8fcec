//! Validation: is this access token good now, and meant for the service that asks?

use std::sync::Arc;

use quorate_domain::{DEFAULT_TENANT, Origin};
use quorate_raft::Consistency;

use crate::{Call, Error, Service, Verified};

#[derive(Clone, Copy, Default)]
pub struct ValidateRequest<'a> {
    pub token: &'a str,
    pub audience: Option<&'a str>,
    pub tenant: Option<&'a str>,
    /// With no `tenant`, the token's own will do. For a caller that learns the tenant from the answer.
    pub any_tenant: bool,
    /// `quorum`, `lease` or `stale`. By default the node's own mode.
    pub consistency: Option<&'a str>,
    /// Of the certificate that came with the token, which a bound token needs.
    pub thumbprint: Option<&'a str>,
}

/// The answer to a validation. When a node cannot know, there is no verdict but an [`Error`].
pub type Verdict = Result<Arc<Verified>, Rejection>;

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Rejection {
    #[error("{0}")]
    Malformed(&'static str),
    #[error("the token is longer than the limit (max-token-bytes) of {limit} bytes")]
    Oversized { limit: usize },
    #[error("{0}")]
    BadSignature(&'static str),
    #[error("the token names no key that this cluster trusts")]
    UnknownKey,
    #[error("the token has expired")]
    Expired,
    #[error("the token has been revoked")]
    Revoked,
    #[error("the token is meant for another audience")]
    WrongAudience,
    #[error("the token belongs to another tenant")]
    WrongTenant,
    #[error("{0}")]
    WrongType(&'static str),
    #[error("the token is bound to a certificate that did not come with it")]
    WrongCertificate,
}

impl Rejection {
    /// A stable name for programs to match on.
    pub fn code(self) -> &'static str {
        match self {
            Self::Malformed(_) | Self::Oversized { .. } => "malformed",
            Self::BadSignature(_) => "bad_signature",
            Self::UnknownKey => "unknown_key",
            Self::Expired => "expired",
            Self::Revoked => "revoked",
            Self::WrongAudience => "wrong_audience",
            Self::WrongTenant => "wrong_tenant",
            Self::WrongType(_) => "wrong_type",
            Self::WrongCertificate => "wrong_certificate",
        }
    }
}

impl Service {
    pub async fn validate(&self, call: &Call, request: ValidateRequest<'_>) -> Result<Verdict, Error> {
        let verdict = self.judge(call, request).await;
        self.counters.verdict(&verdict);
        verdict
    }

    /// For a caller that takes a valid token for that of a person who signed in to `client`.
    pub async fn validate_person(
        &self,
        call: &Call,
        tenant: &str,
        client: &str,
        token: &str,
    ) -> Result<Verdict, Error> {
        let request =
            ValidateRequest { token, tenant: Some(tenant), thumbprint: call.thumbprint(), ..Default::default() };
        let admit = |verified: Arc<Verified>| match verified.token.origin {
            Origin::Session(_) if verified.claim("client_id") == client => Ok(verified),
            Origin::Session(_) => Err(Rejection::WrongAudience),
            Origin::Client(_) => Err(Rejection::WrongType("the token has no session")),
        };
        let verdict = self.judge(call, request).await.map(|verdict| verdict.and_then(admit));
        self.counters.verdict(&verdict);
        verdict
    }

    async fn judge(&self, call: &Call, request: ValidateRequest<'_>) -> Result<Verdict, Error> {
        let consistency = self.consistency(request.consistency)?;
        let verified = match self.verify(request.token, consistency).await? {
            Ok(verified) => verified,
            rejected => return Ok(rejected),
        };
        let standing = self.read(consistency, |reader| Ok(reader.check(&verified))).await?;
        let meant = standing.and_then(|()| request.admits(&verified));
        Ok(meant.and_then(|()| self.check_binding(call, &verified, request.thumbprint)).map(|()| verified))
    }

    /// RFC 8705 §3
    pub(crate) fn check_binding(
        &self,
        call: &Call,
        verified: &Verified,
        thumbprint: Option<&str>,
    ) -> Result<(), Rejection> {
        if verified.binding.as_deref().is_none_or(|bound| Some(bound) == thumbprint) {
            return Ok(());
        }
        let actor = format!("client:{}", verified.claim("client_id"));
        self.record_certificate(call, &verified.tenant, actor, Rejection::WrongCertificate.code());
        Err(Rejection::WrongCertificate)
    }

    fn consistency(&self, asked: Option<&str>) -> Result<Consistency, Error> {
        match asked {
            // A node without a lease takes the barrier, so asking for `lease` can always be granted.
            None | Some("lease") => Ok(Consistency::Default),
            Some("quorum") => Ok(Consistency::Quorum),
            Some("stale") if self.settings.allow_stale => Ok(Consistency::Stale),
            Some("stale") => Err(Error::StaleNotAllowed),
            Some(_) => Err(Error::Invalid("consistency: it must be \"lease\", \"quorum\" or \"stale\"".into())),
        }
    }
}

impl ValidateRequest<'_> {
    fn admits(&self, verified: &Verified) -> Result<(), Rejection> {
        // An audience belongs to one tenant. With neither named, a forgotten parameter must not admit another
        // tenant's users.
        let tenant = self.tenant.or((self.audience.is_none() && !self.any_tenant).then_some(DEFAULT_TENANT));
        if tenant.is_some_and(|tenant| tenant != verified.tenant) {
            return Err(Rejection::WrongTenant);
        }
        if self.audience.is_some_and(|audience| !verified.audience.names().iter().any(|own| own == audience)) {
            return Err(Rejection::WrongAudience);
        }
        Ok(())
    }
}
