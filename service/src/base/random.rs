//! Randomness for ids, salts and secrets.

use aws_lc_rs::hmac;
use serde::{Deserialize, Serialize};

use super::error::Error;
use super::secret::Secret;

/// Randomness that is drawn when a form is shown. What is made from it is the same however often the form is sent.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Seed(Secret);

impl Seed {
    pub fn new() -> Result<Self, Error> {
        secret("").map(Self)
    }

    pub fn bytes<const N: usize>(&self, label: &str) -> [u8; N] {
        const { assert!(N <= 32) };
        let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, self.0.expose().as_bytes()), label.as_bytes());
        tag.as_ref().first_chunk().copied().unwrap_or([0; N])
    }

    /// Another seed, which says nothing of this one.
    pub fn child(&self, label: &str) -> Self {
        Self(Secret::new(hex::encode(self.bytes::<32>(label))))
    }
}

pub(crate) fn bytes<const N: usize>() -> Result<[u8; N], Error> {
    let mut bytes = [0; N];
    aws_lc_rs::rand::fill(&mut bytes).map_err(|_| Error::Internal("the random number generator failed"))?;
    Ok(bytes)
}

/// 256 random bits behind a prefix that says what they are for, which secret scanners can look for.
pub(crate) fn secret(prefix: &str) -> Result<Secret, Error> {
    Ok(Secret::new(format!("{prefix}{}", hex::encode(bytes::<32>()?))))
}

pub(crate) fn uuid() -> Result<String, Error> {
    Ok(uuid::Builder::from_random_bytes(bytes()?).into_uuid().to_string())
}

pub(crate) fn number() -> Result<u64, Error> {
    bytes().map(u64::from_be_bytes)
}
