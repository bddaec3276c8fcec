//! Looking inside a JWT, with no check of its signature.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::Value;

pub fn header(token: &str) -> Value {
    part(token, 0)
}

pub fn claims(token: &str) -> Value {
    part(token, 1)
}

/// Seconds from `iat` to `exp`.
pub fn lifetime(token: &str) -> u64 {
    let claims = claims(token);
    claims["exp"].as_u64().expect("an exp claim") - claims["iat"].as_u64().expect("an iat claim")
}

fn part(token: &str, index: usize) -> Value {
    let encoded = token.split('.').nth(index).expect("a JWT has three parts");
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(encoded).expect("base64url")).expect("JSON")
}
