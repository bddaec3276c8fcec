//! Validation: is this access token good now, and meant for the service that asks?

use std::sync::Arc;

use quorate_domain::DEFAULT_TENANT;
use quorate_raft::Consistency;

use crate::{Error, Service, Verified};

#[derive(Clone, Copy)]
pub struct ValidateRequest<'a> {
    pub token: &'a str,
    pub audience: Option<&'a str>,
    pub tenant: Option<&'a str>,
    /// `quorum`, `lease` or `stale`. By default the node's own mode.
    pub consistency: Option<&'a str>,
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
        }
    }
}

impl Service {
    pub async fn validate(&self, request: ValidateRequest<'_>) -> Result<Verdict, Error> {
        let verdict = self.judge(request).await;
        self.counters.verdict(&verdict);
        verdict
    }

    async fn judge(&self, request: ValidateRequest<'_>) -> Result<Verdict, Error> {
        let consistency = self.consistency(request.consistency)?;
        let verified = match self.verify(request.token, consistency).await? {
            Ok(verified) => verified,
            rejected => return Ok(rejected),
        };
        let standing = self.read(consistency, |reader| Ok(reader.check(&verified))).await?;
        Ok(standing.and_then(|()| request.admits(&verified)).map(|()| verified))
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
        let tenant = self.tenant.or(self.audience.is_none().then_some(DEFAULT_TENANT));
        if tenant.is_some_and(|tenant| tenant != verified.tenant) {
            return Err(Rejection::WrongTenant);
        }
        if self.audience.is_some_and(|audience| !verified.audience.names().iter().any(|own| own == audience)) {
            return Err(Rejection::WrongAudience);
        }
        Ok(())
    }
}
