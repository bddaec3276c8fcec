//! HTTP calls to the places that tenants name. Each is bounded in time and size, and follows no redirect.

mod breaker;
mod filter;

use std::error::Error as _;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use ipnet::IpNet;
use reqwest::header::HeaderMap;
use reqwest::{Certificate, Client, Method, RequestBuilder, Response, StatusCode};
use tokio::sync::{Semaphore, SemaphorePermit};
use url::Url;

use self::breaker::{Breakers, Change};
use self::filter::{Blocked, Filter};
use super::activity::Activity;
use crate::base::input::require;
use crate::base::urls::{WEB_URL, is_web_url};
use crate::base::{Call, Error};
use crate::infra::AuditEvent;

const MAX_REPLY_BYTES: usize = 256 << 10;
const MAX_UNDER_WAY: usize = 512;
/// The pauses before the second and third tries of a GET.
const BACKOFF: [Duration; 2] = [Duration::from_millis(100), Duration::from_millis(300)];
const BLOCKED: &str = "its address is not public, or its URL is not https, and no --outbound-allow covers it";

#[derive(Debug, Clone)]
pub struct OutboundSettings {
    pub timeout: Duration,
    pub allowed: Vec<IpNet>,
    /// Authorities to trust beside the system's.
    pub authority_pem: Option<String>,
}

pub(crate) struct Outbound {
    settings: OutboundSettings,
    /// Where the opening and closing of a breaker is recorded.
    activity: Activity,
    /// For `http` and for `https`. Each client is made on first use, since loading the system's authorities is slow.
    lanes: [Lane; 2],
    breakers: Breakers,
    slots: Semaphore,
}

type Lane = (Filter, OnceLock<Option<Client>>);

/// An answer that is not a fault of the server's.
pub(crate) struct Reply {
    pub status: StatusCode,
    pub body: Vec<u8>,
}

impl Outbound {
    pub fn new(settings: OutboundSettings, activity: Activity) -> Self {
        let allowed: Arc<[IpNet]> = settings.allowed.as_slice().into();
        let lanes = [false, true].map(|public| (Filter { allowed: allowed.clone(), public }, OnceLock::new()));
        Self { settings, activity, lanes, breakers: Breakers::new(), slots: Semaphore::new(MAX_UNDER_WAY) }
    }

    /// Refuses a URL that could never be called.
    pub fn check(&self, field: &str, url: &str) -> Result<(), Error> {
        require(field, is_web_url(url), WEB_URL)?;
        require(
            field,
            self.route(url).is_some(),
            "be https and lead to a public address, unless --outbound-allow covers it",
        )
    }

    /// What a call to `url` needs, with its place among those that are under way.
    fn admit(&self, url: &str) -> Result<(Url, &Client, SemaphorePermit<'_>), Error> {
        let (url, (filter, client)) = self.route(url).ok_or(Error::Upstream(BLOCKED))?;
        let client = client.get_or_init(|| new_client(filter, &self.settings)).as_ref();
        let client = client.ok_or(Error::Internal("the client for outbound calls could not be made"))?;
        Ok((url, client, self.slots.try_acquire().map_err(|_| Error::Busy)?))
    }

    fn route(&self, url: &str) -> Option<(Url, &Lane)> {
        let url = Url::parse(url).ok().filter(|_| is_web_url(url))?;
        let lane = &self.lanes[usize::from(url.scheme() == "https")];
        lane.0.may_admit(&url).then_some((url, lane))
    }

    /// Only a GET is tried again: any other call may have had its effect.
    pub async fn call_out(
        &self,
        call: &Call,
        tenant: &str,
        method: Method,
        url: &str,
        dress: impl Fn(RequestBuilder) -> RequestBuilder,
    ) -> Result<Reply, Error> {
        let (url, client, _slot) = self.admit(url)?;
        // One tenant's broken path must not shut another out of the same host.
        let origin = url.origin().ascii_serialization();
        let place = format!("{tenant} {origin}");
        if !self.breakers.admits(&place, Instant::now()) {
            metrics::counter!("quorate_outbound_calls_total", "result" => "refused").increment(1);
            return Err(Error::Upstream("it has failed repeatedly, and is being left alone for a moment"));
        }

        let attempts = async {
            let mut pauses = BACKOFF.iter().filter(|_| method == Method::GET);
            loop {
                match (exchange(dress(request(client, call, method.clone(), url.clone()))).await, pauses.next()) {
                    (Err(Fault::Passing(_)), Some(pause)) => tokio::time::sleep(*pause).await,
                    (result, _) => return result.map_err(Fault::reason),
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
        let (url, client, _slot) = self.admit(url)?;
        let origin = url.origin().ascii_serialization();
        let sent = async { send(dress(request(client, call, Method::POST, url))).await.map_err(Fault::reason) };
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
        let limit = self.settings.timeout;
        let result = tokio::time::timeout(limit, work).await.unwrap_or(Err("it did not answer in time"));
        metrics::counter!("quorate_outbound_calls_total", "result" => if result.is_ok() { "answered" } else { "failed" })
            .increment(1);
        if let Err(reason) = result {
            tracing::warn!(tenant, origin, reason, correlation_id = call.correlation_id, "an outbound call failed");
        }
        result
    }
}

enum Fault {
    Passing(&'static str),
    /// Another try would meet the same.
    Lasting(&'static str),
}

impl Fault {
    fn reason(self) -> &'static str {
        let (Self::Passing(reason) | Self::Lasting(reason)) = self;
        reason
    }
}

fn request(client: &Client, call: &Call, method: Method, url: Url) -> RequestBuilder {
    client.request(method, url).header("accept", "application/json").header("x-correlation-id", &call.correlation_id)
}

async fn send(request: RequestBuilder) -> Result<Response, Fault> {
    request.send().await.map_err(|error| {
        let blocked =
            std::iter::successors(error.source(), |cause| (*cause).source()).any(|cause| cause.is::<Blocked>());
        if blocked {
            Fault::Lasting(BLOCKED)
        } else {
            Fault::Passing("it could not be reached, or its certificate is not trusted")
        }
    })
}

async fn exchange(request: RequestBuilder) -> Result<Reply, Fault> {
    let mut response = send(request).await?;
    let status = response.status();
    if status.is_server_error() {
        return Err(Fault::Passing("it answered with an error"));
    }
    if !status.is_success() && !status.is_client_error() {
        return Err(Fault::Lasting("it answered with a redirect, which is not followed"));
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

fn new_client(filter: &Filter, settings: &OutboundSettings) -> Option<Client> {
    let pem = settings.authority_pem.as_deref().unwrap_or_default();
    let own = Certificate::from_pem_bundle(pem.as_bytes()).ok()?;
    let builder = || {
        // A proxy would resolve names itself, out of the filter's sight.
        Client::builder()
            .no_proxy()
            .dns_resolver(filter.clone())
            .redirect(reqwest::redirect::Policy::none())
            .user_agent(concat!("quorate/", env!("CARGO_PKG_VERSION")))
            .pool_max_idle_per_host(8)
            // Shorter than most servers keep an idle connection, so that a POST does not race its closing.
            .pool_idle_timeout(Duration::from_secs(1))
    };
    // A system may have no authorities at all.
    let with_system = filter.public.then(|| builder().tls_certs_merge(own.clone()).build().ok()).flatten();
    with_system.or_else(|| builder().tls_certs_only(own).build().ok())
}
