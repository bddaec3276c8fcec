//! The cluster secret, and the keys that are derived from it.

use std::fmt;

use aws_lc_rs::hkdf;
use bytes::Bytes;
use zeroize::Zeroizing;

use crate::Stopped;

const MIN_CHARACTERS: usize = 32;

#[derive(Clone)]
pub struct ClusterSecret(hkdf::Prk);

#[derive(Debug, thiserror::Error)]
pub enum SecretError {
    #[error("the cluster secret has fewer than {MIN_CHARACTERS} characters; make one with `quorate secret`")]
    TooShort,
    #[error("the cluster secret must be one line of printable ASCII without spaces; make one with `quorate secret`")]
    NotOneWord,
    #[error("the random number generator failed")]
    NoRandomness,
}

impl ClusterSecret {
    /// The text of a new secret: 256 random bits.
    pub fn generate() -> Result<String, SecretError> {
        random::<32>().map(hex::encode).map_err(|_| SecretError::NoRandomness)
    }

    /// White space around the text is not part of the secret.
    pub fn parse(text: &str) -> Result<Self, SecretError> {
        let text = text.trim();
        if !text.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(SecretError::NotOneWord);
        }
        if text.len() < MIN_CHARACTERS {
            return Err(SecretError::TooShort);
        }
        Ok(Self(hkdf::Salt::new(hkdf::HKDF_SHA256, b"quorate cluster secret").extract(text.as_bytes())))
    }

    /// A key for one purpose. The purposes are part of the stored format.
    #[expect(clippy::expect_used, reason = "HKDF fails only on a length that its hash cannot give")]
    pub fn derive(&self, purpose: &str) -> Zeroizing<[u8; 32]> {
        let mut key = Zeroizing::new([0; 32]);
        self.0.expand(&[purpose.as_bytes()], hkdf::HKDF_SHA256).and_then(|okm| okm.fill(&mut *key)).expect("one block");
        key
    }

    /// Tells this secret from another without revealing it. Data folders, backups and peers carry it.
    pub(crate) fn check(&self) -> Bytes {
        Bytes::copy_from_slice(&*self.derive("folder check"))
    }
}

impl fmt::Debug for ClusterSecret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ClusterSecret(..)")
    }
}

pub(crate) fn random<const N: usize>() -> Result<[u8; N], Stopped> {
    let mut bytes = [0; N];
    aws_lc_rs::rand::fill(&mut bytes).map_err(|_| Stopped::Raft(SecretError::NoRandomness.to_string()))?;
    Ok(bytes)
}
