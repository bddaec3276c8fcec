//! An access token's form and signature. Whether it is good for anything is for `validate` to say.

use std::collections::BTreeMap;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use metrics::counter;
use quorate_domain::model::{ApiKey, Key};
use quorate_domain::{AccessToken, Dead, Origin, Premise, Session, SessionId, ShareId, Timestamp, TokenId};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_json::value::RawValue;

use super::chain::{self, Ancestor, Link};
use super::fingerprint::Fingerprint;
use super::issue::{ACCESS_TOKEN, Audience};
use super::refresh_token::RefreshToken;
use crate::base::{Error, Rejection};
use crate::state::Reader;
use crate::state::keys::{ACCESS_TOKEN_TYPE, PLAIN_TYPE, Verifier};
use crate::tenancy::UserId;

/// An access token whose signature is good, or an API key that is known, and no more: it may be expired, revoked, or
/// bound to someone else.
#[derive(Debug)]
pub(crate) struct Verified {
    claims: Box<RawValue>,
    pub(super) token: AccessToken,
    pub tenant: String,
    pub client_id: String,
    pub(super) audience: Audience,
    /// The thumbprint of the certificate that it is bound to.
    binding: Option<String>,
    /// The same, of the key whose DPoP proofs it needs.
    pub dpop_key: Option<String>,
    pub(super) shares: Vec<ShareId>,
    /// What it was delegated from, oldest first.
    pub(super) ancestors: Vec<Ancestor>,
    /// Empty for an API key.
    pub(super) kid: String,
    /// Tells the key that was used from a later one with the same `kid`.
    key_created_at_ms: u64,
    /// Whether that key is an imported one.
    is_imported: bool,
}

impl Verified {
    pub(super) fn of_api_key(
        key: &ApiKey,
        token: AccessToken,
        claims: Box<RawValue>,
        audience: Audience,
        shares: Vec<ShareId>,
    ) -> Self {
        Self {
            claims,
            token,
            tenant: key.tenant.clone(),
            client_id: key.client_id.clone(),
            audience,
            binding: None,
            dpop_key: None,
            shares,
            ancestors: Vec::new(),
            kid: String::new(),
            key_created_at_ms: 0,
            is_imported: false,
        }
    }

    /// Where the first token of its chain came from, which says whom it stands for.
    pub(super) fn root(&self) -> Origin {
        self.ancestors.first().map_or(self.token.origin, |first| first.token.origin)
    }

    /// The claims, exactly as they were signed.
    pub fn claims(&self) -> &RawValue {
        &self.claims
    }

    /// A claim that is a string, or else nothing.
    pub fn claim(&self, name: &str) -> String {
        self.read_claim(name)
    }

    pub(super) fn read_claim<T: DeserializeOwned + Default>(&self, name: &str) -> T {
        let claims: BTreeMap<String, &RawValue> = serde_json::from_str(self.claims.get()).unwrap_or_default();
        claims.get(name).and_then(|value| serde_json::from_str(value.get()).ok()).unwrap_or_default()
    }

    pub fn audiences(&self) -> &[String] {
        self.audience.names()
    }

    /// Whether a caller with this certificate may present it (RFC 8705 §3).
    pub(super) fn is_held_by(&self, thumbprint: Option<&str>) -> bool {
        self.binding.as_deref().is_none_or(|bound| Some(bound) == thumbprint)
    }

    pub(super) fn is_bound(&self) -> bool {
        self.binding.is_some() || self.dpop_key.is_some()
    }

    /// A delegated token has none: it acts for a session, and cannot act on it.
    pub(super) fn session(&self) -> Option<SessionId> {
        if let Origin::Session(id) = self.token.origin { Some(id) } else { None }
    }

    /// Its session's record, unless that is another tenant's, which whoever shares an imported key could name.
    pub(super) fn own_session<'a>(&self, reader: &Reader<'a>) -> Option<Session<'a>> {
        self.session_of_tenant(reader, self.session()?)
    }

    pub(super) fn session_of_tenant<'a>(&self, reader: &Reader<'a>, id: SessionId) -> Option<Session<'a>> {
        reader.view.session(id).filter(|session| session.details().tenant == self.tenant)
    }

    /// Whether it is unexpired and unrevoked in this state, and its key still trusted.
    pub fn standing(&self, reader: &Reader<'_>) -> Result<(), Rejection> {
        match reader.view.check(self.token, reader.now, reader.settings.leeway) {
            Err(Dead::Expired) => Err(Rejection::Expired),
            _ if !reader.view.shares_stand(&self.shares, &self.tenant) => Err(Rejection::Revoked),
            _ if !self.is_trusted(reader) => Err(Rejection::UnknownKey),
            Err(Dead::Revoked) => Err(Rejection::Revoked),
            Ok(()) if self.evades_suspension(reader) => Err(Rejection::Revoked),
            Ok(()) => self.ancestors.iter().try_for_each(|Ancestor { token, kid }| {
                reader.view.check(*token, reader.now, reader.settings.leeway).map_err(|_| Rejection::Revoked)?;
                (kid.is_empty() || reader.view.verifying_key(kid).is_some()).then_some(()).ok_or(Rejection::Revoked)
            }),
        }
    }

    /// Whoever holds an imported key can sign a token that rests on nothing of its tenant's, such as a shared client.
    fn evades_suspension(&self, reader: &Reader<'_>) -> bool {
        self.is_imported && reader.view.tenant(&self.tenant).is_none_or(|tenant| tenant.suspended)
    }

    pub(super) fn premises(&self, reader: &Reader<'_>) -> Option<Vec<Premise>> {
        let mut premises = reader.view.premises_of_validity(self.token, &self.kid)?;
        for Ancestor { token, kid } in &self.ancestors {
            premises.extend(reader.view.premises_of_validity(*token, kid)?);
        }
        Some(premises)
    }

    /// Whether the key that signed it is still one of the cluster's, and may speak for such a token.
    pub(super) fn is_trusted(&self, reader: &Reader<'_>) -> bool {
        if matches!(self.token.origin, Origin::ApiKey(_)) {
            return true;
        }
        let key = reader.view.verifying_key(&self.kid).filter(|key| key.created_at_ms == self.key_created_at_ms);
        // Others may hold an imported key, so nothing that it signs may reach beyond its tenants.
        let confined = |key: &Key| {
            reader.view.speaks_for(key, &self.tenant)
                && !self.audience.names().iter().any(|name| reader.view.is_foreign(name, &self.tenant))
        };
        key.is_some_and(|key| key.tenant.is_empty() || confined(key))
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
    sid: Option<UserId>,
    tenant_id: UserId,
    #[serde(default)]
    quorate_shares: Vec<String>,
    #[serde(default)]
    quorate_chain: Vec<Link>,
    /// Whoever holds an imported key may have left it out, or made it something other than text.
    #[serde(default)]
    client_id: Value,
    aud: Option<Audience>,
    cnf: Option<Confirmation>,
}

#[derive(Deserialize)]
struct Confirmation {
    #[serde(rename = "x5t#S256")]
    thumbprint: Option<String>,
    jkt: Option<String>,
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
        Ok(self.named_key(reader)?.and_then(|(key, verifier)| self.check_signature(verifier).map(|()| key)))
    }

    fn named_key<'r>(&self, reader: &Reader<'r>) -> Result<Result<(&'r Key, &'r Verifier), Rejection>, Error> {
        let ring = reader.any_ring()?;
        let kid = self.header.kid.as_deref().unwrap_or_default();
        Ok(match reader.view.verifying_key(kid).zip(ring.verifier(kid)) {
            None => Err(Rejection::UnknownKey),
            // RFC 8725 §3.1
            Some((key, _)) if self.header.alg != key.algorithm().header_name() => {
                Err(Rejection::BadSignature("the token's algorithm is not that of the key it names"))
            }
            Some(found) => Ok(found),
        })
    }

    fn check_signature(&self, verifier: &Verifier) -> Result<(), Rejection> {
        let is_right = verifier.verifies(self.signed_part, self.signature);
        is_right.then_some(()).ok_or(Rejection::BadSignature("the token's signature is wrong"))
    }

    pub fn claims<T: DeserializeOwned>(&self) -> Option<T> {
        serde_json::from_slice(&self.claims).ok()
    }

    /// `fingerprint` must be this token's. A session's latest token is known by that, at a fraction of a signature's cost.
    pub(super) fn verify(
        &self,
        reader: &Reader<'_>,
        fingerprint: &Fingerprint,
    ) -> Result<Result<Verified, Rejection>, Error> {
        let (key, verifier) = match self.named_key(reader)? {
            Ok(found) => found,
            Err(rejection) => return Ok(Err(rejection)),
        };
        let (claimed, data_key) = (self.read_claims(key), reader.data_key()?);
        let kept = claimed.as_ref().and_then(|claimed| reader.view.token_digest(claimed.session()?));
        let is_latest =
            kept.is_some_and(|kept| verify_slices_are_equal(&kept, &fingerprint.digest(key, data_key)).is_ok());
        if !is_latest && let Err(rejection) = self.check_signature(verifier) {
            return Ok(Err(rejection));
        }
        if is_latest {
            counter!("quorate_digest_matches_total").increment(1);
        }
        // RFC 9068 §4
        let typ = self.header.typ.as_deref().map(|typ| typ.strip_prefix("application/").unwrap_or(typ));
        // An ID token has the plain type too, so there the claims must say which this is.
        let says_so = || self.claims::<Value>().is_some_and(|claims| claims["token_type"] == ACCESS_TOKEN);
        if !typ.is_some_and(|typ| typ.eq_ignore_ascii_case(ACCESS_TOKEN_TYPE) || (typ == PLAIN_TYPE && says_so())) {
            return Ok(Err(Rejection::WrongType("the token's `typ` is not that of an access token")));
        }
        Ok(claimed.ok_or(Rejection::Malformed("the token lacks the claims of an access token")))
    }

    fn read_claims(&self, key: &Key) -> Option<Verified> {
        let claims: Claims = self.claims()?;
        let session = match claims.sid {
            // A token profile can give `sid` to the tenant's backend.
            Some(sid) => {
                Some(SessionId::of_jti(&claims.jti).map(|(id, _)| id).or_else(|| SessionId::parse(&sid.to_string()))?)
            }
            None => None,
        };
        let origin = match session.filter(|_| claims.quorate_chain.is_empty()) {
            Some(id) => Origin::Session(id),
            None => Origin::Client(TokenId::parse(&claims.jti)?),
        };
        let (binding, dpop_key) = match claims.cnf {
            // It is bound to something that nobody here can check.
            Some(Confirmation { thumbprint: None, jkt: None }) => return None,
            cnf => cnf.map_or((None, None), |cnf| (cnf.thumbprint, cnf.jkt)),
        };
        Some(Verified {
            claims: self.claims()?,
            token: AccessToken { origin, expires_at: Timestamp::from_seconds(claims.exp) },
            tenant: claims.tenant_id.to_string(),
            shares: claims.quorate_shares.iter().map(|id| ShareId::parse(id)).collect::<Option<_>>()?,
            client_id: if let Value::String(id) = claims.client_id { id } else { String::new() },
            audience: claims.aud.unwrap_or(Audience::Several(Vec::new())),
            binding,
            dpop_key,
            ancestors: chain::ancestors(claims.quorate_chain, session)?,
            kid: key.kid.clone(),
            key_created_at_ms: key.created_at_ms,
            is_imported: !key.tenant.is_empty(),
        })
    }
}
