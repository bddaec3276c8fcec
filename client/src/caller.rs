//! What a caller presents: a token, and perhaps a certificate, a DPoP proof and a correlation id.

use std::fmt;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use aws_lc_rs::digest;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use crate::DpopProof;
use crate::dpop::Possession;
use crate::secret::Secret;

const MAX_CORRELATION_ID_BYTES: usize = 128;

/// A token or an API key, and its circumstances. A bare `&str` converts into one.
#[derive(Debug, Clone)]
#[must_use]
pub struct Caller {
    pub(crate) token: Secret,
    pub(crate) certificate: Option<Thumbprint>,
    pub(crate) possession: Option<Box<Possession>>,
    pub(crate) correlation_id: CorrelationId,
}

/// Names the certificate on a caller's connection (RFC 8705 §3.1).
///
/// The layer and the extractor look for one among the request's extensions, where whatever ends TLS must put it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Thumbprint(String);

/// Ties a request to the cluster's logs and audit. It travels as `X-Correlation-ID`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CorrelationId(Arc<str>);

impl Caller {
    /// A caller with no certificate and a new correlation id.
    pub fn new(token: impl Into<String>) -> Self {
        Self { token: Secret::new(token), certificate: None, possession: None, correlation_id: CorrelationId::random() }
    }

    /// The certificate that the caller proved it holds. A bound token is refused without it.
    pub fn certificate(self, thumbprint: Thumbprint) -> Self {
        Self { certificate: Some(thumbprint), ..self }
    }

    /// The proof that came with the token. Give one if the request had `Authorization: DPoP`, and only then. A token
    /// that is bound to a key is refused without it, and any other with it.
    pub fn dpop(self, proof: DpopProof) -> Self {
        Self { possession: Some(Box::new(Possession::Unchecked(proof))), ..self }
    }

    /// The id to send with each call that is made for this caller.
    pub fn correlation_id(self, correlation_id: CorrelationId) -> Self {
        Self { correlation_id, ..self }
    }

    pub(crate) fn proof_bytes(&self) -> usize {
        match self.possession.as_deref() {
            Some(Possession::Unchecked(it)) => it.proof.expose().len() + it.method.len() + it.url.len(),
            _ => 0,
        }
    }

    pub(crate) fn thumbprint(&self) -> Option<&str> {
        self.certificate.as_ref().map(Thumbprint::as_str)
    }
}

impl<T: AsRef<str> + ?Sized> From<&T> for Caller {
    fn from(token: &T) -> Self {
        Self::new(token.as_ref())
    }
}

impl Thumbprint {
    /// Of a certificate in DER.
    pub fn of_der(certificate: &[u8]) -> Self {
        Self(URL_SAFE_NO_PAD.encode(digest::digest(&digest::SHA256, certificate)))
    }

    /// Its SHA-256 in base64url.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl CorrelationId {
    /// The name of the header.
    pub const HEADER: &str = "x-correlation-id";

    /// A new one. It is unique, not secret.
    pub fn random() -> Self {
        let random = RandomState::new();
        let bits = (u128::from(random.hash_one(0)) << 64) | u128::from(random.hash_one(1));
        // Every request makes one, and `format!` would take as long as its validation.
        let digits: [u8; 32] = std::array::from_fn(|place| b"0123456789abcdef"[(bits >> (4 * place)) as usize % 16]);
        Self(str::from_utf8(&digits).unwrap_or_default().into())
    }

    /// `None` unless the cluster would keep it: 1 to 128 letters, digits or any of `-_.:/+=@`.
    pub fn parse(id: &str) -> Option<Self> {
        let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.:/+=@".contains(&byte);
        ((1..=MAX_CORRELATION_ID_BYTES).contains(&id.len()) && id.bytes().all(plain)).then(|| Self(id.into()))
    }

    /// The id, which is safe to log and to put in a header.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for CorrelationId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
