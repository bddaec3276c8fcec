//! HTTP calls to the places that tenants name. Each is bounded in time and size, and only one for a public document
//! follows a redirect.

mod breaker;
mod filter;
mod lanes;
mod proxy;

use std::collections::BTreeMap;
use std::error::Error as _;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use ipnet::IpNet;
use reqwest::header::{ACCEPT, HeaderMap, HeaderValue, LOCATION};
use reqwest::{Client, Method, RequestBuilder, Response, StatusCode};
use tokio::sync::{Semaphore, SemaphorePermit};
use url::Url;

use self::breaker::{Breakers, Change};
use self::filter::Blocked;
use self::lanes::{Lane, Lanes};
use super::activity::Activity;
use crate::base::input::require;
use crate::base::urls::{WEB_URL, is_web_url};
use crate::base::{Call, Error};
use crate::infra::AuditEvent;

pub use self::proxy::OutboundProxy;

const MAX_REPLY_BYTES: usize = 256 << 10;
const MAX_UNDER_WAY: usize = 512;
const MAX_UNDER_WAY_FOR_STRANGERS: usize = 64;
/// The pauses before the second and third tries of a GET.
const BACKOFF: [Duration; 2] = [Duration::from_millis(100), Duration::from_millis(300)];
const MAX_REDIRECTS: usize = 3;
const REDIRECTED: &str = "it answered with a redirect, which is not followed";
const BLOCKED: &str = "its address is not public, or its URL is not https, and no --outbound-allow covers it";

#[derive(Debug, Clone)]
pub struct OutboundSettings {
    pub timeout: Duration,
    pub allowed: Vec<IpNet>,
    /// Authorities to trust beside the system's.
    pub authority_pem: Option<String>,
    pub proxy: Option<OutboundProxy>,
    /// About a setting that was passed over. It is logged at the start.
    pub warning: Option<String>,
    /// Takes the place of the system's resolver, so that a test looks up no name.
    pub hosts: Option<BTreeMap<String, Vec<IpAddr>>>,
}

pub(crate) struct Outbound {
    timeout: Duration,
    /// Where the opening and closing of a breaker is recorded.
    activity: Activity,
    lanes: Lanes,
    breakers: Breakers,
    slots: Semaphore,
    strangers_slots: Semaphore,
}

/// An answer that is not a fault of the server's.
pub(crate) struct Reply {
    pub status: StatusCode,
    pub body: Vec<u8>,
}

/// Where a call may be redirected to. Each new URL is filtered as the first was, and none leaves TLS.
#[derive(Clone, Copy)]
pub(crate) enum Redirects {
    Nowhere,
    SameOrigin,
    Anywhere,
}

impl Outbound {
    pub fn new(settings: OutboundSettings, activity: Activity) -> Self {
        settings.warning.iter().for_each(|warning| tracing::warn!("{warning}"));
        let (timeout, slots) = (settings.timeout, Semaphore::new(MAX_UNDER_WAY));
        let strangers_slots = Semaphore::new(MAX_UNDER_WAY_FOR_STRANGERS);
        Self { timeout, activity, lanes: Lanes::new(settings), breakers: Breakers::new(), slots, strangers_slots }
    }

    /// Refuses a URL that could never be called.
    pub fn check(&self, field: &str, url: &str) -> Result<(), Error> {
        require(field, is_web_url(url), WEB_URL)?;
        require(
            field,
            self.lanes.parse(url).is_some(),
            "be https and lead to a public address, unless --outbound-allow covers it",
        )
    }

    /// The URL, with the call's place among those that are under way.
    fn admit(&self, url: &str) -> Result<(Url, SemaphorePermit<'_>), Error> {
        let url = self.lanes.parse(url).ok_or(Error::Upstream(BLOCKED))?;
        Ok((url, self.slots.try_acquire().map_err(|_| Error::Busy)?))
    }

    async fn way_to(&self, url: &Url) -> Result<(Lane, &Client), &'static str> {
        let lane = self.lanes.choose(url).await.ok_or(BLOCKED)?;
        Ok((lane, self.lanes.client(lane).ok_or("the client for outbound calls could not be made")?))
    }

    pub async fn call_out(
        &self,
        call: &Call,
        tenant: &str,
        method: Method,
        url: &str,
        dress: impl Fn(RequestBuilder) -> RequestBuilder,
    ) -> Result<Reply, Error> {
        self.call(call, tenant, method, url, Redirects::Nowhere, dress).await
    }

    /// A GET that carries no credential.
    pub async fn fetch(&self, call: &Call, tenant: &str, url: &str, redirects: Redirects) -> Result<Reply, Error> {
        // Kubernetes gives its keys only to a request that names their own type.
        let types = (ACCEPT, HeaderValue::from_static("application/json, application/jwk-set+json"));
        let types = HeaderMap::from_iter([types]);
        self.call(call, tenant, Method::GET, url, redirects, |request| request.headers(types.clone())).await
    }

    /// One GET of a URL that anyone may have chosen. It passes no breaker, or a stranger could open that of the tenant's
    /// provider by naming a bad path there.
    pub async fn fetch_for_stranger(&self, call: &Call, tenant: &str, url: &str) -> Result<Reply, Error> {
        let _among_strangers = self.strangers_slots.try_acquire().map_err(|_| Error::Busy)?;
        let (url, _slot) = self.admit(url)?;
        let origin = url.origin().ascii_serialization();
        let fetched = async {
            let (lane, client) = self.way_to(&url).await?;
            exchange(lane, request(client, call, Method::GET, url)).await.map_err(Fault::reason)
        };
        self.watch_call(call, tenant, &origin, fetched).await.map_err(Error::Upstream)
    }

    /// Only a GET is tried again: any other call may have had its effect.
    async fn call(
        &self,
        call: &Call,
        tenant: &str,
        method: Method,
        url: &str,
        redirects: Redirects,
        dress: impl Fn(RequestBuilder) -> RequestBuilder,
    ) -> Result<Reply, Error> {
        let (mut url, _slot) = self.admit(url)?;
        // One tenant's broken path must not shut another out of the same host.
        let origin = url.origin().ascii_serialization();
        let place = format!("{tenant} {origin}");
        if !self.breakers.admits(&place, Instant::now()) {
            metrics::counter!("quorate_outbound_calls_total", "result" => "refused").increment(1);
            return Err(Error::Upstream("it has failed repeatedly, and is being left alone for a moment"));
        }

        let attempts = async {
            let (mut pauses, mut hops) = (BACKOFF.iter().filter(|_| method == Method::GET), 0..MAX_REDIRECTS);
            let (mut lane, mut client) = self.way_to(&url).await?;
            loop {
                match exchange(lane, dress(request(client, call, method.clone(), url.clone()))).await {
                    Err(Fault::Passing(reason)) => tokio::time::sleep(*pauses.next().ok_or(reason)?).await,
                    Err(Fault::Moved(location)) => {
                        let next = hops.next().and_then(|_| redirects.follow(&url, &location)).ok_or(REDIRECTED)?;
                        url = self.lanes.parse(next.as_str()).ok_or(BLOCKED)?;
                        (lane, client) = self.way_to(&url).await?;
                    }
                    result => return result.map_err(Fault::reason),
                }
            }
        };
        let result = self.watch_call(call, tenant, &origin, attempts).await;
        if let Some(change) = self.breakers.record(&place, result.is_ok(), Instant::now()) {
            let outcome = if change == Change::Opened { "opened" } else { "closed" };
            tracing::warn!(tenant, origin, "circuit breaker {outcome}");
            let event = AuditEvent {
                actor: "system".into(),
                target: Some(origin),
                outcome: outcome.into(),
                ..AuditEvent::default()
            };
            self.activity.record(call, tenant, "breaker", event);
        }
        result.map_err(Error::Upstream)
    }

    /// Sends one POST for a caller that paces itself, and so passes no breaker. Any status is an answer, and the body
    /// of the answer is not read.
    pub async fn post_out(
        &self,
        call: &Call,
        tenant: &str,
        url: &str,
        dress: impl FnOnce(RequestBuilder) -> RequestBuilder,
    ) -> Result<(StatusCode, HeaderMap), Error> {
        let (url, _slot) = self.admit(url)?;
        let origin = url.origin().ascii_serialization();
        let sent = async {
            let (lane, client) = self.way_to(&url).await?;
            send(lane, dress(request(client, call, Method::POST, url))).await.map_err(Fault::reason)
        };
        let response = self.watch_call(call, tenant, &origin, sent).await.map_err(Error::Upstream)?;
        Ok((response.status(), response.headers().clone()))
    }

    /// Bounds a call in time, counts it, and logs why it failed.
    async fn watch_call<T>(
        &self,
        call: &Call,
        tenant: &str,
        origin: &str,
        work: impl Future<Output = Result<T, &'static str>>,
    ) -> Result<T, &'static str> {
        let result = tokio::time::timeout(self.timeout, work).await.unwrap_or(Err("it did not answer in time"));
        metrics::counter!("quorate_outbound_calls_total", "result" => if result.is_ok() { "answered" } else { "failed" })
            .increment(1);
        if let Err(reason) = result {
            tracing::warn!(tenant, origin, reason, correlation_id = call.correlation_id, "an outbound call failed");
        }
        result
    }
}

impl Redirects {
    fn follow(self, from: &Url, location: &str) -> Option<Url> {
        from.join(location).ok().filter(|to| match self {
            Self::Nowhere => false,
            Self::SameOrigin => to.origin() == from.origin(),
            Self::Anywhere => to.scheme() == "https" || from.scheme() == "http",
        })
    }
}

enum Fault {
    Passing(&'static str),
    /// Another try would meet the same.
    Lasting(&'static str),
    Moved(String),
}

impl Fault {
    fn reason(self) -> &'static str {
        match self {
            Self::Passing(reason) | Self::Lasting(reason) => reason,
            Self::Moved(_) => REDIRECTED,
        }
    }
}

fn request(client: &Client, call: &Call, method: Method, url: Url) -> RequestBuilder {
    client.request(method, url).header("accept", "application/json").header("x-correlation-id", &call.correlation_id)
}

async fn send(lane: Lane, request: RequestBuilder) -> Result<Response, Fault> {
    request.send().await.map_err(|error| {
        let blocked =
            std::iter::successors(error.source(), |cause| (*cause).source()).any(|cause| cause.is::<Blocked>());
        if blocked {
            Fault::Lasting(BLOCKED)
        } else if lane == Lane::Proxied {
            Fault::Passing("it could not be reached through the proxy, or its certificate is not trusted")
        } else {
            Fault::Passing("it could not be reached, or its certificate is not trusted")
        }
    })
}

async fn exchange(lane: Lane, request: RequestBuilder) -> Result<Reply, Fault> {
    let mut response = send(lane, request).await?;
    let status = response.status();
    if status.is_server_error() {
        return Err(Fault::Passing("it answered with an error"));
    }
    if !status.is_success() && !status.is_client_error() {
        let location = response.headers().get(LOCATION).and_then(|location| location.to_str().ok());
        return Err(location.map_or(Fault::Lasting(REDIRECTED), |location| Fault::Moved(location.to_owned())));
    }
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(|_| Fault::Passing("its answer was cut short"))? {
        if body.len() + chunk.len() > MAX_REPLY_BYTES {
            return Err(Fault::Lasting("its answer is longer than 256 KiB"));
        }
        body.extend_from_slice(&chunk);
    }
    Ok(Reply { status, body })
}
