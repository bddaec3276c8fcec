//! Checking an access token's form and signature. The cache remembers that bytes were signed by a key, and never a
//! verdict: whether the token still stands is read from the state every time.

use std::collections::BTreeMap;
use std::sync::Arc;

use aws_lc_rs::digest;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quick_cache::Weighter;
use quorate_domain::model::Key;
use quorate_domain::{AccessToken, Dead, Origin, SessionId, Timestamp, TokenId};
use quorate_raft::Consistency;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_json::value::RawValue;

use crate::consensus::Reader;
use crate::issue::ACCESS_TOKEN;
use crate::keys::{ACCESS_TOKEN_TYPE, PLAIN_TYPE};
use crate::refresh_token::RefreshToken;
use crate::{Audience, Error, Rejection, Service};

/// An access token whose signature is good.
#[derive(Debug)]
pub struct Verified {
    claims: Box<RawValue>,
    pub(crate) token: AccessToken,
    pub(crate) tenant: String,
    pub(crate) audience: Audience,
    /// The thumbprint of the certificate that it is bound to.
    pub(crate) binding: Option<String>,
    kid: String,
    /// Tells the key that was used from a later one with the same `kid`.
    key_created_at_ms: u64,
}

impl Verified {
    /// The claims, exactly as they were signed.
    pub fn claims(&self) -> &RawValue {
        &self.claims
    }

    /// A claim that is a string, or else nothing.
    pub(crate) fn claim(&self, name: &str) -> String {
        let claims: BTreeMap<String, &RawValue> = serde_json::from_str(self.claims.get()).unwrap_or_default();
        claims.get(name).and_then(|value| serde_json::from_str(value.get()).ok()).unwrap_or_default()
    }
}

impl Reader<'_> {
    /// Whether the key that signed `verified` is still one of the cluster's, and may speak for such a token.
    pub fn trusts(&self, verified: &Verified) -> bool {
        let key = self.view.verifying_key(&verified.kid).filter(|key| key.created_at_ms == verified.key_created_at_ms);
        // Others may hold an imported key, so nothing that it signs may reach beyond its tenant.
        let confined = |tenant: &str| {
            verified.tenant == tenant
                && !verified.audience.names().iter().any(|name| self.view.is_foreign(name, tenant))
        };
        key.is_some_and(|key| key.tenant.is_empty() || confined(&key.tenant))
    }

    /// An access token that this state trusts, for a request that would end it. Such a request must not be let off
    /// by anything that is this node's alone: its limit on a token's size, or what it cached under an earlier key.
    pub fn recognise(&self, token: &str) -> Result<Result<Arc<Verified>, Rejection>, Error> {
        if let Some(cached) = self.service.verified.0.get(&fingerprint(token)).filter(|cached| self.trusts(cached)) {
            return Ok(Ok(cached));
        }
        let verified = match Jwt::parse(token) {
            Ok(jwt) => jwt.verify(self)?,
            Err(rejection) => Err(rejection),
        };
        Ok(verified
            .and_then(|verified| self.trusts(&verified).then(|| Arc::new(verified)).ok_or(Rejection::UnknownKey)))
    }

    pub fn check(&self, verified: &Verified) -> Result<(), Rejection> {
        match self.view.check(verified.token, self.now, self.settings.leeway) {
            Err(Dead::Expired) => Err(Rejection::Expired),
            _ if !self.trusts(verified) => Err(Rejection::UnknownKey),
            Err(Dead::Revoked) => Err(Rejection::Revoked),
            Ok(()) => Ok(()),
        }
    }
}

impl Service {
    pub(crate) async fn verify(
        &self,
        token: &str,
        consistency: Consistency,
    ) -> Result<Result<Arc<Verified>, Rejection>, Error> {
        if token.len() > self.settings.max_token_bytes {
            return Ok(Err(Rejection::Oversized { limit: self.settings.max_token_bytes }));
        }
        let fingerprint = fingerprint(token);
        if let Some(verified) = self.verified.0.get(&fingerprint) {
            self.counters.cache_hits.increment(1);
            return Ok(Ok(verified));
        }
        self.counters.cache_misses.increment(1);
        let jwt = match Jwt::parse(token) {
            Ok(jwt) => jwt,
            Err(rejection) => return Ok(Err(rejection)),
        };
        let verified = match self.peek(|reader| jwt.verify(reader)) {
            // The key may be newer than this node's state.
            Err(_) | Ok(Err(Rejection::UnknownKey)) => self.read(consistency, |reader| jwt.verify(reader)).await?,
            Ok(verified) => verified,
        };
        Ok(verified.map(Arc::new).inspect(|verified| self.verified.0.insert(fingerprint, verified.clone())))
    }
}

/// A token in JWS compact form (RFC 7515 §7.1). Nothing in it can be trusted yet.
pub(crate) struct Jwt<'a> {
    header: Header,
    signed_part: &'a str,
    claims: Vec<u8>,
    signature: &'a str,
}

#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: Option<String>,
    typ: Option<String>,
    crit: Option<serde::de::IgnoredAny>,
}

#[derive(Deserialize)]
struct Claims {
    exp: u64,
    jti: String,
    sid: Option<String>,
    tenant_id: String,
    aud: Option<Audience>,
    cnf: Option<Confirmation>,
}

#[derive(Deserialize)]
struct Confirmation {
    #[serde(rename = "x5t#S256")]
    thumbprint: String,
}

impl<'a> Jwt<'a> {
    pub fn parse(token: &'a str) -> Result<Self, Rejection> {
        if RefreshToken::parse(token).is_some() {
            return Err(Rejection::WrongType("this is a refresh token, not an access token"));
        }
        let not_three_parts = Rejection::Malformed("the token is not a JWT of three base64url parts");
        let (signed_part, signature) = token.rsplit_once('.').ok_or(not_three_parts)?;
        let (header, claims) = signed_part.split_once('.').ok_or(not_three_parts)?;
        let decode = |part| URL_SAFE_NO_PAD.decode(part).map_err(|_| not_three_parts);
        let (header, claims) = (decode(header)?, decode(claims)?);

        let header: Header = serde_json::from_slice(&header)
            .map_err(|_| Rejection::Malformed("the token's header is not a JSON object with an `alg`"))?;
        if header.alg.eq_ignore_ascii_case("none") || signature.is_empty() {
            return Err(Rejection::BadSignature("the token is unsigned"));
        }
        // RFC 7515 §4.1.11
        if header.crit.is_some() {
            return Err(Rejection::Malformed("the token's header has a critical extension"));
        }
        Ok(Self { header, signed_part, claims, signature })
    }

    /// The key whose signature it bears.
    pub fn signer<'r>(&self, reader: &Reader<'r>) -> Result<Result<&'r Key, Rejection>, Error> {
        let ring = reader.any_ring()?;
        let kid = self.header.kid.as_deref().unwrap_or_default();
        let Some((key, verifier)) = reader.view.verifying_key(kid).zip(ring.verifier(kid)) else {
            return Ok(Err(Rejection::UnknownKey));
        };
        // RFC 8725 §3.1
        if self.header.alg != key.algorithm().name() {
            return Ok(Err(Rejection::BadSignature("the token's algorithm is not that of the key it names")));
        }
        if !verifier.verifies(self.signed_part, self.signature) {
            return Ok(Err(Rejection::BadSignature("the token's signature is wrong")));
        }
        Ok(Ok(key))
    }

    pub fn claims<T: DeserializeOwned>(&self) -> Option<T> {
        serde_json::from_slice(&self.claims).ok()
    }

    fn verify(&self, reader: &Reader<'_>) -> Result<Result<Verified, Rejection>, Error> {
        let key = match self.signer(reader)? {
            Ok(key) => key,
            Err(rejection) => return Ok(Err(rejection)),
        };
        // RFC 9068 §4
        let typ = self.header.typ.as_deref().map(|typ| typ.strip_prefix("application/").unwrap_or(typ));
        // An ID token has the plain type too, so there the claims must say which this is.
        let says_so = || self.claims::<Value>().is_some_and(|claims| claims["token_type"] == ACCESS_TOKEN);
        if !typ.is_some_and(|typ| typ.eq_ignore_ascii_case(ACCESS_TOKEN_TYPE) || (typ == PLAIN_TYPE && says_so())) {
            return Ok(Err(Rejection::WrongType("the token's `typ` is not that of an access token")));
        }
        let verified = self.read_claims(&key.kid, key.created_at_ms);
        Ok(verified.ok_or(Rejection::Malformed("the token lacks the claims of an access token")))
    }

    fn read_claims(&self, kid: &str, key_created_at_ms: u64) -> Option<Verified> {
        let claims: Claims = self.claims()?;
        let origin = match &claims.sid {
            Some(sid) => Origin::Session(SessionId::parse(sid)?),
            None => Origin::Client(TokenId::parse(&claims.jti)?),
        };
        Some(Verified {
            claims: self.claims()?,
            token: AccessToken { origin, expires_at: Timestamp::from_seconds(claims.exp) },
            tenant: claims.tenant_id,
            audience: claims.aud.unwrap_or(Audience::Several(Vec::new())),
            binding: claims.cnf.map(|cnf| cnf.thumbprint),
            kid: kid.to_owned(),
            key_created_at_ms,
        })
    }
}

/// Keyed by hash, so that a dump of memory yields no token that can be presented.
pub(crate) struct Cache(quick_cache::sync::Cache<Fingerprint, Arc<Verified>, BySize>);

type Fingerprint = [u8; 32];

/// About what an entry takes beyond its claims.
const ENTRY_OVERHEAD_BYTES: u64 = 384;

impl Cache {
    pub fn new(bytes: u64) -> Self {
        let entries = usize::try_from(bytes / (2 * ENTRY_OVERHEAD_BYTES)).unwrap_or(usize::MAX);
        Self(quick_cache::sync::Cache::with_weighter(entries, bytes, BySize))
    }
}

#[derive(Clone)]
struct BySize;

impl Weighter<Fingerprint, Arc<Verified>> for BySize {
    fn weight(&self, _: &Fingerprint, verified: &Arc<Verified>) -> u64 {
        ENTRY_OVERHEAD_BYTES + verified.claims.get().len() as u64
    }
}

fn fingerprint(token: &str) -> Fingerprint {
    let mut fingerprint = [0; 32];
    fingerprint.copy_from_slice(digest::digest(&digest::SHA256, token.as_bytes()).as_ref());
    fingerprint
}
