//! What can be told from a proof and its request alone (RFC 9449 §4.3).

use percent_encoding::percent_decode_str;
use serde::Deserialize;
use url::{Origin, Url};
use utoipa::ToSchema;

use crate::base::claims::seconds;
use crate::base::jwk::{PublicKey, base64_sha256};
use crate::base::jws::Jws;
use crate::base::{ALGORITHMS, Rejection, Secret};

/// How far a proof's `iat` may be from now, either way.
pub(super) const WINDOW_S: u64 = 60;
const MAX_BYTES: usize = 8 << 10;
const MAX_JTI_BYTES: usize = 256;

/// A request's `DPoP` header, and what that must be about.
#[derive(Debug, Clone, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct DpopProof {
    /// Empty if the request had none. Several are joined by commas, and refused.
    pub proof: Secret,
    pub method: String,
    /// As its sender wrote it. A query is ignored.
    pub url: String,
    /// Refuses a proof that lacks a recent nonce of the cluster's.
    #[serde(default)]
    pub require_nonce: bool,
}

pub(super) struct Checked {
    pub thumbprint: String,
    pub jti: String,
    pub issued_at_s: u64,
    /// Empty for none.
    pub nonce: String,
}

impl DpopProof {
    /// `token` is the access token that it came with, if any.
    pub(super) fn check(&self, token: Option<&str>, now_s: u64) -> Result<Checked, Rejection> {
        let demand = |holds: bool, problem| holds.then_some(()).ok_or(Rejection::BadProof(problem));
        let text = Some(self.proof.expose()).filter(|text| text.len() <= MAX_BYTES && !text.contains([',', ' ']));
        let jws = text.and_then(Jws::parse);
        let jws =
            jws.ok_or(Rejection::BadProof("the request must have one DPoP header, with a JWT of at most 8 KiB"))?;
        let (header, claims) = (&jws.header, &jws.claims);
        demand(header["typ"] == "dpop+jwt", "the DPoP proof's typ must be dpop+jwt")?;
        demand(ALGORITHMS.iter().any(|alg| header["alg"] == *alg), "the DPoP proof's alg is not among those offered")?;
        let key = PublicKey::of(&header["jwk"]);
        let key = key.ok_or(Rejection::BadProof("the DPoP proof's jwk must be a public key, with no private part"))?;

        let jti = claims["jti"].as_str().filter(|jti| (1..=MAX_JTI_BYTES).contains(&jti.len()));
        let jti = jti.ok_or(Rejection::BadProof("the DPoP proof must have a jti of up to 256 bytes"))?;
        demand(claims["htm"] == self.method, "the DPoP proof is for another method (htm)")?;
        let place = claims["htu"].as_str().and_then(place_of);
        demand(place.is_some() && place == place_of(&self.url), "the DPoP proof is for another URL (htu)")?;
        let issued_at_s = seconds(&claims["iat"]).filter(|iat| iat.abs_diff(now_s) <= WINDOW_S);
        let issued_at_s =
            issued_at_s.ok_or(Rejection::BadProof("the DPoP proof's iat is not within a minute of now"))?;
        let is_of_token = token.is_none_or(|token| claims["ath"] == base64_sha256(token));
        demand(is_of_token, "the DPoP proof is not for this token (ath)")?;
        // By just the members that the thumbprint covers.
        demand(jws.is_by_one_of([key.jwk()].iter()), "the DPoP proof is not signed by its own jwk")?;
        let nonce = claims["nonce"].as_str().unwrap_or_default().to_owned();
        Ok(Checked { thumbprint: key.thumbprint(), jti: jti.to_owned(), issued_at_s, nonce })
    }
}

/// A URL without its query and fragment, however it is spelled (RFC 3986 §6.2.2, §6.2.3).
fn place_of(url: &str) -> Option<(Origin, Vec<Vec<u8>>)> {
    let url = Url::parse(url).ok().filter(|url| matches!(url.scheme(), "http" | "https"))?;
    Some((url.origin(), url.path().split('/').map(|segment| percent_decode_str(segment).collect()).collect()))
}
