//! Learning from a provider's token who its bearer is.

use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, AlgorithmFamily, DecodingKey, Validation};
use quorate_domain::model::{ClaimsSource, Profile};
use reqwest::Method;
use serde_json::Value;

use super::documents::Endpoint;
use super::{Federation, Upstream};
use crate::base::input::{is_line, is_text};
use crate::base::{Call, Error, Secret};
use crate::identity::users::{is_email, is_username};

/// How far a provider's clock may be from ours.
pub(crate) const LEEWAY_S: u64 = 30;
const MAX_GROUPS: usize = 200;
/// A token without a `kid` is tried against each key, and the provider chooses how many there are.
const MAX_KEYS_TRIED: usize = 8;

/// What a provider says of a person, less whatever is not fit to keep.
pub(crate) struct UpstreamIdentity {
    pub(super) subject: String,
    pub(super) profile: Profile,
    /// As the provider wrote it, which the profile's may not be.
    pub(super) username: String,
    pub authenticated_at_s: Option<u64>,
}

impl Federation {
    /// The claims of a JWT that the provider signed for one of `audiences` (RFC 8725 §3).
    pub async fn verify_upstream(
        &self,
        call: &Call,
        upstream: &Upstream,
        token: &Secret,
        audiences: &[&str],
    ) -> Result<Value, Error> {
        const FORGED: Error = Error::InvalidGrant("the token is not signed by the provider");
        let header = jsonwebtoken::decode_header(token.expose()).map_err(|_| FORGED)?;
        // The provider's settings choose between a secret and public keys. The token never does.
        let keys = match &upstream.validation_secret {
            Some(secret) if header.alg == Algorithm::HS256 => {
                DecodingKey::from_secret(secret.expose().as_bytes()).into_iter().collect()
            }
            None if header.alg.family() != AlgorithmFamily::Hmac => {
                let alg = serde_json::to_value(header.alg).unwrap_or_default();
                let fits = |key: &Value, member: &str, value: &Value| key.get(member).is_none_or(|own| own == value);
                let named = |key: &Value| header.kid.as_ref().is_none_or(|kid| key["kid"] == *kid);
                let keys = self
                    .upstream_keys(call, upstream, |key| {
                        named(key) && fits(key, "alg", &alg) && fits(key, "use", &"sig".into())
                    })
                    .await?;
                keys.into_iter()
                    .filter_map(|key| DecodingKey::from_jwk(&serde_json::from_value::<Jwk>(key).ok()?).ok())
                    .collect()
            }
            _ => Vec::new(),
        };
        // The claims are judged below, by the cluster's clock.
        let mut signature_only = Validation::new(header.alg);
        signature_only.required_spec_claims.clear();
        (signature_only.validate_exp, signature_only.validate_aud) = (false, false);
        let decode = |key: &DecodingKey| jsonwebtoken::decode::<Value>(token.expose(), key, &signature_only).ok();
        let claims = keys.iter().take(MAX_KEYS_TRIED).find_map(decode).ok_or(FORGED)?.claims;

        let demand = |holds: bool, problem| holds.then_some(()).ok_or(Error::InvalidGrant(problem));
        let (now, time) = (self.store.now_ms() / 1000, |claim: &str| claims[claim].as_f64().map(|time| time as u64));
        demand(claims["iss"] == upstream.provider.issuer, "the token is from another issuer")?;
        demand(time("exp").is_some_and(|exp| now < exp.saturating_add(LEEWAY_S)), "the token has expired")?;
        demand(time("nbf").is_none_or(|nbf| nbf <= now + LEEWAY_S), "the token is not valid yet")?;
        let meant = strings(&claims["aud"]).any(|audience| !audience.is_empty() && audiences.contains(&audience));
        demand(
            meant,
            "the token is meant for an audience that is neither the provider's client_id nor among its audiences",
        )?;
        // A logout token is signed for the same audience, and says that its subject has left.
        demand(claims.get("events").is_none(), "the token is not one that stands for a sign-in")?;
        Ok(claims)
    }

    /// Adds what userinfo says, if the provider's `claims_source` calls for that.
    pub async fn identity_of(
        &self,
        call: &Call,
        upstream: &Upstream,
        mut claims: Value,
        access_token: Option<&Secret>,
    ) -> Result<UpstreamIdentity, Error> {
        let url = match (upstream.provider.claims_source(), access_token) {
            (ClaimsSource::Userinfo, Some(_)) => {
                Some(self.required_endpoint(call, upstream, Endpoint::Userinfo).await?)
            }
            // One that shares a secret may publish nothing at all.
            (ClaimsSource::Auto, Some(_)) if !claims["email"].is_string() && upstream.validation_secret.is_none() => {
                self.endpoint(call, upstream, Endpoint::Userinfo).await?
            }
            _ => None,
        };
        if let Some((url, token)) = url.zip(access_token) {
            let info = self.userinfo_at(call, upstream, &url, token).await?;
            // OpenID Connect Core §5.3.2
            if info["sub"] != claims["sub"] {
                return Err(Error::InvalidGrant("the provider's userinfo is about someone else"));
            }
            if let (Value::Object(claims), Value::Object(info)) = (&mut claims, info) {
                // That an address is verified must come from the same place as the address.
                if info.contains_key("email") && info.get("email") != claims.get("email") {
                    claims.remove("email_verified");
                }
                claims.extend(info);
            }
        }
        UpstreamIdentity::new(&claims)
    }

    pub async fn userinfo_at(
        &self,
        call: &Call,
        upstream: &Upstream,
        url: &str,
        token: &Secret,
    ) -> Result<Value, Error> {
        const REFUSED: Error = Error::InvalidGrant("the provider does not accept the token");
        // Otherwise the request could not be made, which would count against the provider.
        token.expose().bytes().all(|byte| byte.is_ascii_graphic()).then_some(()).ok_or(REFUSED)?;
        let reply = self
            .outbound
            .call_out(call, &upstream.provider.tenant, Method::GET, url, |request| request.bearer_auth(token.expose()))
            .await?;
        reply.status.is_success().then_some(()).ok_or(REFUSED)?;
        serde_json::from_slice(&reply.body).map_err(|_| Error::Upstream("the provider's userinfo is not JSON"))
    }
}

impl UpstreamIdentity {
    pub(crate) fn new(claims: &Value) -> Result<Self, Error> {
        let subject = claims["sub"].as_str().map(str::to_owned).or_else(|| Some(claims["sub"].as_u64()?.to_string()));
        let subject = subject
            .filter(|subject| is_line(subject, 255))
            .ok_or(Error::InvalidGrant("the provider names no subject"))?;
        let text = |claim: &str, fit: fn(&str) -> bool| {
            claims[claim].as_str().map(str::trim).filter(|text| fit(text)).unwrap_or_default().to_owned()
        };
        let email = text("email", is_email);
        let profile = Profile {
            // Some providers send it as a string.
            email_verified: !email.is_empty()
                && (claims["email_verified"] == true || claims["email_verified"] == "true"),
            email,
            username: text("preferred_username", is_username),
            name: text("name", is_text),
            roles: Vec::new(),
            groups: strings(&claims["groups"])
                .filter(|group| is_text(group))
                .take(MAX_GROUPS)
                .map(str::to_owned)
                .collect(),
            attributes_json: String::new(),
        };
        let username = text("preferred_username", |name| is_line(name, 255));
        Ok(Self { subject, profile, username, authenticated_at_s: claims["auth_time"].as_u64() })
    }
}

/// A claim that is one string or a list of them.
fn strings(claim: &Value) -> impl Iterator<Item = &str> {
    claim.as_array().map_or(std::slice::from_ref(claim), Vec::as_slice).iter().filter_map(Value::as_str)
}
