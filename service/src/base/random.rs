//! Randomness for ids, salts and secrets.

use super::error::Error;
use super::secret::Secret;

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
