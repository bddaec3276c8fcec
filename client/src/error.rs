//! Every way of saying no.

/// Why a request must not go ahead. As an axum response it is a problem with the status named here.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// 401: the token is missing or not valid.
    #[error(transparent)]
    Rejected(#[from] Rejection),
    /// 403: the token is valid, and its holder may not do this.
    #[error("permission is denied: {reason}")]
    Denied {
        /// The cluster's reason, such as `no_policy` or `condition_not_met`.
        reason: String,
    },
    /// 503: there is no way to know now. It is never a verdict on the token.
    #[error("no answer could be had: {0}")]
    Unavailable(String),
    /// 503: the cluster refused this service's own request, as it does for wrong credentials. Waiting will not help.
    #[error("the cluster refused this service's request with {code}: {detail}")]
    Refused {
        /// The cluster's stable code, such as `invalid_client`.
        code: String,
        /// Its explanation.
        detail: String,
    },
    /// 503: the call needs [`credentials`](crate::Builder::credentials), and none were given.
    #[error("this needs the service's own credentials, and none were given")]
    NoCredentials,
    /// 401: the DPoP proof lacks a recent nonce, which [`dpop_nonce`](crate::Builder::dpop_nonce) requires.
    #[error("the DPoP proof must have the nonce of this reply")]
    NeedsNonce {
        /// What to send the caller as `DPoP-Nonce`.
        nonce: String,
    },
    /// 403: the token is valid, and lacks a [required scope](crate::ProtectLayer::require_scope).
    #[error("the token must have the scope: {scope}")]
    InsufficientScope {
        /// All that is needed, as words.
        scope: String,
    },
}

/// Why a token is not valid. Each variant's [`code`](Self::code) is the cluster's, where it has one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant's message describes it")]
pub enum Rejection {
    #[error("the request has no Bearer token")]
    Missing,
    #[error("the token is too long, or is neither a whole API key nor a JWT with the claims of an access token")]
    Malformed,
    #[error("the token's signature or algorithm is wrong")]
    BadSignature,
    #[error("the token names no key that the cluster trusts")]
    UnknownKey,
    #[error("the token has expired")]
    Expired,
    #[error("the token has been revoked")]
    Revoked,
    #[error("the token is from another issuer")]
    WrongIssuer,
    #[error("the token is meant for another audience")]
    WrongAudience,
    #[error("the token belongs to another tenant")]
    WrongTenant,
    #[error("the token is not an access token")]
    WrongType,
    #[error("the token is bound to a certificate that the caller did not present")]
    WrongCertificate,
    #[error("the cluster refused the token, for a reason that this library does not know")]
    Other,
    #[error("the DPoP proof is missing, wrong or used, or the token is not bound to a key")]
    InvalidProof,
}

/// A setting that cannot work. No message repeats a secret.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct BuildError(String);

impl Error {
    /// A stable name for programs to match on.
    pub fn code(&self) -> &'static str {
        match self {
            Self::Rejected(rejection) => rejection.code(),
            Self::Denied { .. } => "forbidden",
            Self::NeedsNonce { .. } => "use_dpop_nonce",
            Self::InsufficientScope { .. } => "insufficient_scope",
            _ => "unavailable",
        }
    }

    /// Whether this is an answer about the caller, rather than the lack of one.
    pub fn is_verdict(&self) -> bool {
        matches!(
            self,
            Self::Rejected(_) | Self::Denied { .. } | Self::NeedsNonce { .. } | Self::InsufficientScope { .. }
        )
    }
}

impl Rejection {
    const OF_THE_CLUSTER: [Self; 10] = [
        Self::Malformed,
        Self::BadSignature,
        Self::UnknownKey,
        Self::Expired,
        Self::Revoked,
        Self::WrongAudience,
        Self::WrongTenant,
        Self::WrongType,
        Self::WrongCertificate,
        Self::InvalidProof,
    ];

    /// A stable name for programs to match on.
    pub fn code(self) -> &'static str {
        match self {
            Self::Missing => "missing_token",
            Self::Malformed => "malformed",
            Self::BadSignature => "bad_signature",
            Self::UnknownKey => "unknown_key",
            Self::Expired => "expired",
            Self::Revoked => "revoked",
            Self::WrongIssuer => "wrong_issuer",
            Self::WrongAudience => "wrong_audience",
            Self::WrongTenant => "wrong_tenant",
            Self::WrongType => "wrong_type",
            Self::WrongCertificate => "wrong_certificate",
            Self::InvalidProof => "invalid_dpop_proof",
            Self::Other => "invalid_token",
        }
    }

    pub(crate) fn from_code(code: &str) -> Self {
        Self::OF_THE_CLUSTER.into_iter().find(|known| known.code() == code).unwrap_or(Self::Other)
    }
}

impl BuildError {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }
}
