//! A provider's discovery document and keys, which each node fetches and keeps for a while.

use std::sync::Arc;
use std::time::{Duration, Instant};

use quick_cache::sync::Cache;
use reqwest::StatusCode;
use serde_json::Value;

use super::issuer::{discovery_url, goes_by, inward, is_described_by, outward};
use super::{Federation, THROTTLED, Upstream};
use crate::base::urls::is_web_url;
use crate::base::{Call, Error};
use crate::infra::Redirects;

const KEPT_FOR: Duration = Duration::from_secs(300);
/// So that tokens with made-up key ids cannot each cost the provider a call.
const REFETCH_AFTER: Duration = Duration::from_secs(2);
const MAX_DOCUMENTS: usize = 256;

/// By tenant and URL, with when each was fetched.
pub(crate) struct Documents(Cache<(String, String), Fetched>);

type Fetched = (Instant, Arc<[u8]>);

#[derive(Clone, Copy)]
pub(crate) enum Endpoint {
    Authorization,
    Token,
    Userinfo,
    Jwks,
    Revocation,
    EndSession,
}

impl Default for Documents {
    fn default() -> Self {
        Self(Cache::new(MAX_DOCUMENTS))
    }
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
        let metadata = self.document(call, &provider.tenant, &url, Redirects::Anywhere, KEPT_FOR).await?;
        // OpenID Connect Discovery §4.3
        if !metadata.is_null() && !metadata["issuer"].as_str().is_some_and(|issuer| is_described_by(provider, issuer)) {
            return Err(Error::Upstream(
                "the provider's discovery document names another issuer than issuer_url or internal_url",
            ));
        }
        Ok(metadata)
    }

    /// Whether the provider's keys pass `test`. If not they are fetched again, since the provider may have rotated.
    pub(super) async fn keys_satisfy(
        &self,
        call: &Call,
        upstream: &Upstream,
        test: impl Fn(&[Value]) -> bool,
    ) -> Result<bool, Error> {
        let (url, began) = (self.required_endpoint(call, upstream, Endpoint::Jwks).await?, Instant::now());
        let mut tried = Value::Null;
        for fresh in [false, true] {
            let max_age = if fresh { began.elapsed().max(REFETCH_AFTER) } else { KEPT_FOR };
            let set = self.document(call, &upstream.provider.tenant, &url, Redirects::SameOrigin, max_age).await?;
            let keys =
                set["keys"].as_array().ok_or(Error::Upstream("the provider's jwks_uri does not give a set of keys"))?;
            if set != tried && test(keys) {
                return Ok(true);
            }
            tried = set;
        }
        Ok(false)
    }

    /// Null if there is none at that URL.
    async fn document(
        &self,
        call: &Call,
        tenant: &str,
        url: &str,
        redirects: Redirects,
        max_age: Duration,
    ) -> Result<Value, Error> {
        let key = (tenant.to_owned(), url.to_owned());
        if let Some((_, body)) = self.documents.0.get(&key).filter(|(fetched, _)| fetched.elapsed() <= max_age) {
            return Ok(json_of(&body).unwrap_or_default());
        }
        let reply = self.outbound.fetch(call, tenant, url, redirects).await?;
        if reply.status == StatusCode::TOO_MANY_REQUESTS {
            return Err(THROTTLED);
        }
        // An error may come with status 200, and must not be kept.
        let sound = |document: &Value| reply.status.is_success() && document.is_object() && document["error"].is_null();
        let document = json_of(&reply.body).filter(sound);
        if document.is_some() {
            self.documents.0.insert(key, (Instant::now(), reply.body.into()));
        }
        Ok(document.unwrap_or_default())
    }
}

/// A provider's JSON, whatever it is labelled as, and even after a byte order mark.
pub(super) fn json_of(body: &[u8]) -> Option<Value> {
    serde_json::from_slice(body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body)).ok()
}
