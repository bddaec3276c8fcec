//! Whether a token is the provider's, and is meant for Quorate.

use quorate_domain::model::Provider;
use serde_json::Value;

use super::issuer::{ANY_DIRECTORY, goes_by, goes_by_in};
use super::{Federation, Upstream};
use crate::base::claims::{seconds, strings};
use crate::base::jws::Jws;
use crate::base::{Call, Error, Secret};

/// How far a provider's clock may be from ours.
pub(crate) const LEEWAY_S: u64 = 30;
/// A token that is early keeps nobody in for longer, so a fast clock is forgiven more.
const EARLY_LEEWAY_S: u64 = 300;

const FORGED: Error = Error::InvalidGrant("the token is not signed by the provider");

impl Federation {
    /// The claims of a JWT that the provider signed for one of `audiences` (RFC 8725 §3).
    pub async fn verify_upstream(
        &self,
        call: &Call,
        upstream: &Upstream,
        token: &Secret,
        audiences: &[&str],
    ) -> Result<Value, Error> {
        let claims = self.signed_claims(call, upstream, token.expose()).await?;
        let now = self.store.now_ms() / 1000;
        demand(
            is_issuer(&upstream.provider, &claims),
            "the token is from another issuer, or a directory that is not listed",
        )?;
        demand(seconds(&claims["exp"]).is_some_and(|exp| now < exp.saturating_add(LEEWAY_S)), "the token has expired")?;
        demand(seconds(&claims["nbf"]).is_none_or(|nbf| nbf <= now + EARLY_LEEWAY_S), "the token is not valid yet")?;
        // Cognito's access tokens name their client in place of an audience.
        let audience = if claims["aud"].is_null() && claims["token_use"] == "access" { "client_id" } else { "aud" };
        demand(
            strings(&claims[audience]).any(|audience| !audience.is_empty() && audiences.contains(&audience)),
            "the token is meant for an audience that is neither the provider's client_id nor among its audiences",
        )?;
        // A logout token is signed for the same audience, and says that its subject has left.
        demand(claims.get("events").is_none(), "the token is not one that stands for a sign-in")?;
        Ok(claims)
    }

    /// OpenID Connect Core §5.3.2, by which `iss` and `aud` may be absent.
    pub(super) async fn verify_userinfo(&self, call: &Call, upstream: &Upstream, jwt: &str) -> Result<Value, Error> {
        let (provider, claims) = (&upstream.provider, self.signed_claims(call, upstream, jwt).await?);
        let ours =
            |audience: &str| audience == provider.client_id || provider.audiences.iter().any(|it| it == audience);
        let now = self.store.now_ms() / 1000;
        let sound = claims["iss"].as_str().is_none_or(|iss| goes_by(provider, iss))
            && (claims["aud"].is_null() || strings(&claims["aud"]).any(ours))
            && seconds(&claims["exp"]).is_none_or(|exp| now < exp.saturating_add(LEEWAY_S));
        demand(sound, "the provider's userinfo is from another issuer, for another client, or has expired")?;
        Ok(claims)
    }

    async fn signed_claims(&self, call: &Call, upstream: &Upstream, token: &str) -> Result<Value, Error> {
        let jws = Jws::parse(token).ok_or(FORGED)?;
        // Entra says of each key which directories it signs for.
        let may_sign = |key: &Value| match (key["issuer"].as_str(), jws.claims["tid"].as_str()) {
            (Some(issuer), Some(directory)) if !upstream.provider.options().directories.is_empty() => {
                goes_by_in(&upstream.provider, &issuer.replace(ANY_DIRECTORY, directory), directory)
            }
            _ => true,
        };
        let signed_by_one = |keys: &[Value]| jws.is_by_one_of(keys.iter().filter(|key| may_sign(key)));
        // The provider's settings choose between a secret and public keys. The token never does.
        let genuine = match &upstream.validation_secret {
            Some(secret) => jws.is_signed_with(secret.expose()),
            None => jws.needs_public_key() && self.keys_satisfy(call, upstream, signed_by_one).await?,
        };
        genuine.then_some(jws.claims).ok_or(FORGED)
    }
}

fn is_issuer(provider: &Provider, claims: &Value) -> bool {
    let Some(iss) = claims["iss"].as_str() else { return false };
    match &provider.options().directories[..] {
        [] => goes_by(provider, iss),
        listed => listed.iter().any(|directory| claims["tid"] == *directory && goes_by_in(provider, iss, directory)),
    }
}

fn demand(holds: bool, problem: &'static str) -> Result<(), Error> {
    holds.then_some(()).ok_or(Error::InvalidGrant(problem))
}
