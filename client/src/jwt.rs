//! A token's form and signature, and the published keys that verify it.

use std::collections::HashMap;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::{Algorithm, DecodingKey};
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::Value;

use crate::{Claims, Rejection};

/// A token in JWS compact form (RFC 7515 §7.1). Nothing in it can be trusted yet.
pub(crate) struct Jwt<'a> {
    header: Header,
    signed_part: &'a str,
    claims: &'a str,
    signature: &'a str,
}

#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: Option<String>,
    typ: Option<String>,
    crit: Option<IgnoredAny>,
}

/// RFC 7517 §5
#[derive(Deserialize)]
pub(crate) struct Jwks {
    keys: Vec<Value>,
}

pub(crate) struct Key {
    key: DecodingKey,
    algorithm: Algorithm,
    /// Whose it is, if it was imported.
    pub tenant: Option<String>,
}

impl<'a> Jwt<'a> {
    pub fn parse(token: &'a str) -> Result<Self, Rejection> {
        let (signed_part, signature) = token.rsplit_once('.').ok_or(Rejection::Malformed)?;
        let (header, claims) = signed_part.split_once('.').ok_or(Rejection::Malformed)?;
        let header: Header = decode(header)?;
        if header.alg.eq_ignore_ascii_case("none") || signature.is_empty() {
            return Err(Rejection::BadSignature);
        }
        // RFC 7515 §4.1.11
        if header.crit.is_some() {
            return Err(Rejection::Malformed);
        }
        Ok(Self { header, signed_part, claims, signature })
    }

    pub fn kid(&self) -> &str {
        self.header.kid.as_deref().unwrap_or_default()
    }

    pub fn verify(&self, Key { key, algorithm, .. }: &Key) -> Result<Claims, Rejection> {
        // RFC 8725 §3.1
        let signed = self.header.alg.parse().ok() == Some(*algorithm)
            && jsonwebtoken::crypto::verify(self.signature, self.signed_part.as_bytes(), key, *algorithm)
                .unwrap_or(false);
        if !signed {
            return Err(Rejection::BadSignature);
        }
        // RFC 9068 §4
        let typ = self.header.typ.as_deref().map(|typ| typ.strip_prefix("application/").unwrap_or(typ));
        // An ID token has the plain type too, so there the claims must say which this is.
        let says_so = || decode::<Value>(self.claims).is_ok_and(|claims| claims["token_type"] == "access_token");
        if !typ.is_some_and(|typ| typ.eq_ignore_ascii_case("at+jwt") || (typ == "JWT" && says_so())) {
            return Err(Rejection::WrongType);
        }
        self.unverified_claims()
    }

    pub fn unverified_claims(&self) -> Result<Claims, Rejection> {
        decode(self.claims)
    }
}

impl Jwks {
    /// By `kid`, the keys that may sign this tenant's tokens. Others may hold a key that another tenant imported.
    pub fn keys_of(self, tenant: &str) -> HashMap<String, Arc<Key>> {
        let ours = self.keys.into_iter().filter(|jwk| jwk["tenant_id"].as_str().is_none_or(|own| own == tenant));
        ours.filter_map(Key::from_jwk).collect()
    }
}

impl Key {
    fn from_jwk(jwk: Value) -> Option<(String, Arc<Self>)> {
        let (kid, algorithm) = (jwk["kid"].as_str()?.to_owned(), jwk["alg"].as_str()?.parse().ok()?);
        if !matches!(algorithm, Algorithm::ES256 | Algorithm::RS256 | Algorithm::EdDSA) {
            return None;
        }
        let tenant = jwk["tenant_id"].as_str().map(str::to_owned);
        let key = DecodingKey::from_jwk(&serde_json::from_value(jwk).ok()?).ok()?;
        Some((kid, Arc::new(Self { key, algorithm, tenant })))
    }
}

fn decode<T: DeserializeOwned>(part: &str) -> Result<T, Rejection> {
    let json = URL_SAFE_NO_PAD.decode(part).map_err(|_| Rejection::Malformed)?;
    serde_json::from_slice(&json).map_err(|_| Rejection::Malformed)
}
