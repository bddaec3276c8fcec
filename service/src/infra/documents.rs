//! Public JSON documents, such as discovery and sets of keys, which each node fetches and keeps for a while.

use std::sync::Arc;
use std::time::{Duration, Instant};

use quick_cache::sync::Cache;
use reqwest::StatusCode;
use serde_json::Value;

use super::clock::Clock;
use super::outbound::{Outbound, Redirects};
use crate::base::claims::json_of;
use crate::base::{Call, Error};

const KEPT_FOR: Duration = Duration::from_secs(300);
/// So that tokens with made-up key ids cannot each cost a call.
const REFETCH_AFTER: Duration = Duration::from_secs(2);
const MAX_DOCUMENTS: usize = 256;
const MAX_STRANGERS_BYTES: usize = 16 << 10;

/// It is no verdict on what was asked.
pub(crate) const THROTTLED: Error = Error::Upstream("the provider asks for fewer requests");

/// Whose the URLs are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Publisher {
    /// An admin named them, and they are fetched only for a client that has authenticated or a counted sign-in.
    Provider,
    /// An admin named them, and anyone can have them fetched. So a failure is kept for a moment too.
    Client,
    /// Anyone can name them, so they are small as well, and their failures count against nothing else.
    Stranger,
}

pub(crate) struct Documents {
    outbound: Arc<Outbound>,
    clock: Clock,
    publisher: Publisher,
    /// With when each was fetched.
    kept: Cache<TenantAndUrl, (Instant, Arc<[u8]>)>,
    failed: Cache<TenantAndUrl, (Instant, Result<(), Error>)>,
}

type TenantAndUrl = (String, String);

impl Documents {
    pub fn new(outbound: &Arc<Outbound>, clock: Clock, publisher: Publisher) -> Self {
        let (kept, failed) = (Cache::new(MAX_DOCUMENTS), Cache::new(MAX_DOCUMENTS));
        Self { outbound: outbound.clone(), clock, publisher, kept, failed }
    }

    /// Null if there is none at that URL.
    pub async fn get(&self, call: &Call, tenant: &str, url: &str, redirects: Redirects) -> Result<Value, Error> {
        self.get_within(KEPT_FOR, call, tenant, url, redirects).await
    }

    /// Whether the keys at `url` pass `test`. If not they are fetched again, since they may have been rotated.
    pub async fn keys_satisfy(
        &self,
        call: &Call,
        tenant: &str,
        url: &str,
        test: impl Fn(&[Value]) -> bool,
    ) -> Result<bool, Error> {
        let (began, mut tried) = (self.clock.instant(), Value::Null);
        for fresh in [false, true] {
            let max_age = if fresh { self.age(began).max(REFETCH_AFTER) } else { KEPT_FOR };
            let set = self.get_within(max_age, call, tenant, url, Redirects::SameOrigin).await?;
            let keys = set["keys"].as_array().ok_or(Error::Upstream("its jwks_uri does not give a set of keys"))?;
            if set != tried && test(keys) {
                return Ok(true);
            }
            tried = set;
        }
        Ok(false)
    }

    async fn get_within(
        &self,
        max_age: Duration,
        call: &Call,
        tenant: &str,
        url: &str,
        redirects: Redirects,
    ) -> Result<Value, Error> {
        let key = (tenant.to_owned(), url.to_owned());
        if let Some((_, body)) = self.kept.get(&key).filter(|(at, _)| self.age(*at) <= max_age) {
            return Ok(json_of(&body).unwrap_or_default());
        }
        if let Some((_, failure)) = self.failed.get(&key).filter(|(at, _)| self.age(*at) <= REFETCH_AFTER) {
            return failure.map(|()| Value::Null);
        }
        match self.fetch(call, tenant, url, redirects).await {
            Ok(Some((document, body))) => {
                self.kept.insert(key, (self.clock.instant(), body.into()));
                Ok(document)
            }
            failure => {
                let failure = failure.map(drop);
                if self.publisher != Publisher::Provider && failure != Err(Error::Busy) {
                    self.failed.insert(key, (self.clock.instant(), failure.clone()));
                }
                failure.map(|()| Value::Null)
            }
        }
    }

    async fn fetch(
        &self,
        call: &Call,
        tenant: &str,
        url: &str,
        redirects: Redirects,
    ) -> Result<Option<(Value, Vec<u8>)>, Error> {
        let reply = match self.publisher {
            Publisher::Stranger => self.outbound.fetch_for_stranger(call, tenant, url).await?,
            _ => self.outbound.fetch(call, tenant, url, redirects).await?,
        };
        if reply.status == StatusCode::TOO_MANY_REQUESTS {
            return Err(THROTTLED);
        }
        if !reply.status.is_success() && self.publisher != Publisher::Stranger {
            // Without its query, which may hold a secret.
            let (url, status) = (url.split('?').next(), reply.status.as_u16());
            tracing::info!(tenant, url, status, correlation_id = call.correlation_id, "a document was not given");
        }
        let fits = self.publisher != Publisher::Stranger || reply.body.len() <= MAX_STRANGERS_BYTES;
        // An error may come with status 200, and must not be kept.
        let sound = |document: &Value| reply.status.is_success() && document.is_object() && document["error"].is_null();
        Ok(json_of(&reply.body).filter(|it| fits && sound(it)).map(|document| (document, reply.body)))
    }

    fn age(&self, since: Instant) -> Duration {
        self.clock.instant().saturating_duration_since(since)
    }
}
