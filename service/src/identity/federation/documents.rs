//! A provider's discovery document and keys.

use serde_json::Value;

use super::issuer::{discovery_url, goes_by, inward, is_described_by, outward};
use super::{Federation, Upstream};
use crate::base::urls::is_web_url;
use crate::base::{Call, Error};
use crate::infra::Redirects;

#[derive(Clone, Copy)]
pub(crate) enum Endpoint {
    Authorization,
    Token,
    Userinfo,
    Jwks,
    Revocation,
    EndSession,
}

impl Federation {
    pub async fn required_endpoint(
        &self,
        call: &Call,
        upstream: &Upstream,
        endpoint: Endpoint,
    ) -> Result<String, Error> {
        self.endpoint(call, upstream, endpoint)
            .await?
            .ok_or(Error::Upstream("the provider does not name an endpoint that is needed"))
    }

    /// The one that is set, or else the one that is discovered.
    pub(super) async fn endpoint(
        &self,
        call: &Call,
        upstream: &Upstream,
        endpoint: Endpoint,
    ) -> Result<Option<String>, Error> {
        let set = upstream.provider.endpoints.clone().unwrap_or_default();
        let (set, member) = match endpoint {
            Endpoint::Authorization => (set.authorization, "authorization_endpoint"),
            Endpoint::Token => (set.token, "token_endpoint"),
            Endpoint::Userinfo => (set.userinfo, "userinfo_endpoint"),
            Endpoint::Jwks => (set.jwks, "jwks_uri"),
            Endpoint::Revocation => (set.revocation, "revocation_endpoint"),
            Endpoint::EndSession => (set.end_session, "end_session_endpoint"),
        };
        if !set.is_empty() {
            return Ok(Some(set));
        }
        let reached = if matches!(endpoint, Endpoint::Authorization | Endpoint::EndSession) { outward } else { inward };
        let metadata = self.metadata(call, upstream).await?;
        Ok(metadata[member].as_str().map(|url| reached(&upstream.provider, url)).filter(|url| is_web_url(url)))
    }

    /// Checks the `iss` that came back with a browser (RFC 9207 §2.4).
    pub async fn check_issuer(
        &self,
        call: &Call,
        upstream: &Upstream,
        iss: Option<&str>,
        with_code: bool,
    ) -> Result<(), Error> {
        let provider = &upstream.provider;
        let set = provider.endpoints.as_ref().map_or("", |set| &set.authorization);
        let sound = match iss {
            Some(iss) => {
                // With no token to name an issuer, GitHub goes by the folder of its endpoints.
                goes_by(provider, iss) || (provider.options().plain_oauth && set == format!("{iss}/authorize"))
            }
            None if set.is_empty() && with_code => {
                self.metadata(call, upstream).await?["authorization_response_iss_parameter_supported"] != true
            }
            None => true,
        };
        sound
            .then_some(())
            .ok_or(Error::InvalidGrant("the answer is not from the provider that the browser was sent to"))
    }

    /// Null if the provider publishes none.
    async fn metadata(&self, call: &Call, upstream: &Upstream) -> Result<Value, Error> {
        let provider = &upstream.provider;
        let Some(url) = discovery_url(provider) else { return Ok(Value::Null) };
        let metadata = self.documents.get(call, &provider.tenant, &url, Redirects::Anywhere).await?;
        // OpenID Connect Discovery §4.3
        if !metadata.is_null() && !metadata["issuer"].as_str().is_some_and(|issuer| is_described_by(provider, issuer)) {
            return Err(Error::Upstream(
                "the provider's discovery document names another issuer than issuer_url or internal_url",
            ));
        }
        Ok(metadata)
    }

    /// Whether the provider's keys pass `test`.
    pub(super) async fn keys_satisfy(
        &self,
        call: &Call,
        upstream: &Upstream,
        test: impl Fn(&[Value]) -> bool,
    ) -> Result<bool, Error> {
        let url = self.required_endpoint(call, upstream, Endpoint::Jwks).await?;
        self.documents.keys_satisfy(call, &upstream.provider.tenant, &url, test).await
    }
}
