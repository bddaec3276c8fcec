//! Why a token is refused.

use std::fmt;

/// What a DPoP proof is to repeat (RFC 9449 §8). It is no secret.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DpopNonce(pub(crate) [u8; 20]);

impl fmt::Display for DpopNonce {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Rejection {
    /// None was presented.
    #[error("{0}")]
    Absent(&'static str),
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
    #[error("{0}")]
    BadProof(&'static str),
    #[error("the DPoP proof must have the nonce of this reply")]
    NeedsNonce(DpopNonce),
}

impl Rejection {
    /// A stable name for programs to match on.
    pub fn code(self) -> &'static str {
        match self {
            Self::Absent(_) | Self::Malformed(_) | Self::Oversized { .. } => "malformed",
            Self::BadSignature(_) => "bad_signature",
            Self::UnknownKey => "unknown_key",
            Self::Expired => "expired",
            Self::Revoked => "revoked",
            Self::WrongAudience => "wrong_audience",
            Self::WrongTenant => "wrong_tenant",
            Self::WrongType(_) => "wrong_type",
            Self::WrongCertificate => "wrong_certificate",
            Self::BadProof(_) => "invalid_dpop_proof",
            Self::NeedsNonce(_) => "use_dpop_nonce",
        }
    }
}
