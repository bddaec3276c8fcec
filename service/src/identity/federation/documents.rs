//! A provider's discovery document and keys, which each node fetches and keeps for a while.

use std::sync::Arc;
use std::time::{Duration, Instant};

use quick_cache::sync::Cache;
use reqwest::Method;
use serde_json::Value;

use super::{Federation, Upstream};
use crate::base::urls::is_web_url;
use crate::base::{Call, Error};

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
        Ok(self.metadata(call, upstream).await?[member].as_str().filter(|url| is_web_url(url)).map(str::to_owned))
    }

    /// Checks the `iss` that came back with a browser (RFC 9207 §2.4).
    pub async fn check_issuer(
        &self,
        call: &Call,
        upstream: &Upstream,
        iss: Option<&str>,
        with_code: bool,
    ) -> Result<(), Error> {
        let discovered = upstream.provider.endpoints.as_ref().is_none_or(|set| set.authorization.is_empty());
        let sound = match iss {
            Some(iss) => iss == upstream.provider.issuer,
            None if discovered && with_code => {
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
        let url = match provider.discovery_url.as_str() {
            "" => format!("{}/.well-known/openid-configuration", provider.issuer.trim_end_matches('/')),
            url => url.to_owned(),
        };
        let metadata = self.document(call, &provider.tenant, &url, KEPT_FOR).await?;
        // OpenID Connect Discovery §4.3
        if !metadata.is_null() && metadata["issuer"] != provider.issuer {
            return Err(Error::Upstream("the provider's discovery document names another issuer than issuer_url"));
        }
        Ok(metadata)
    }

    /// The provider's keys. They are fetched again if none is `wanted`, since the provider may have rotated.
    pub(super) async fn upstream_keys(
        &self,
        call: &Call,
        upstream: &Upstream,
        wanted: impl Fn(&Value) -> bool,
    ) -> Result<Vec<Value>, Error> {
        let (url, began) = (self.required_endpoint(call, upstream, Endpoint::Jwks).await?, Instant::now());
        let mut found = Vec::new();
        for fresh in [false, true] {
            let set = self
                .document(
                    call,
                    &upstream.provider.tenant,
                    &url,
                    if fresh { began.elapsed().max(REFETCH_AFTER) } else { KEPT_FOR },
                )
                .await?;
            let keys =
                set["keys"].as_array().ok_or(Error::Upstream("the provider's jwks_uri does not give a set of keys"))?;
            found.extend(keys.iter().filter(|key| wanted(key)).cloned());
            if !found.is_empty() {
                break;
            }
        }
        Ok(found)
    }

    /// Null if there is none at that URL.
    async fn document(&self, call: &Call, tenant: &str, url: &str, max_age: Duration) -> Result<Value, Error> {
        let key = (tenant.to_owned(), url.to_owned());
        if let Some((_, body)) = self.documents.0.get(&key).filter(|(fetched, _)| fetched.elapsed() <= max_age) {
            return Ok(serde_json::from_slice(&body).unwrap_or_default());
        }
        let reply = self.outbound.call_out(call, tenant, Method::GET, url, |request| request).await?;
        let document = serde_json::from_slice(&reply.body)
            .ok()
            .filter(|document: &Value| reply.status.is_success() && document.is_object());
        if document.is_some() {
            self.documents.0.insert(key, (Instant::now(), reply.body.into()));
        }
        Ok(document.unwrap_or_default())
    }
}
