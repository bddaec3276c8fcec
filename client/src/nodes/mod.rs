//! Calling the cluster: failing over from node to node, and going round again after a pause.
//!
//! Nodes are tried in the order given, those that failed last time after the rest. One whose breaker is open is not
//! tried at all. Probes bring a node back, so no caller's request waits to find out whether it has recovered.

mod breaker;
mod reply;

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use reqwest::{Method, RequestBuilder, StatusCode, Url};
use tokio::time::{sleep, timeout};

use self::breaker::Breaker;
pub(crate) use self::reply::Reply;
use crate::audit::{Audit, Event};
use crate::time::jittered;
use crate::tls::{Tls, cause};
use crate::{BuildError, CorrelationId, Error, metrics};

/// It needs no credential, and a node serves it only from state that it knows to be current.
pub(crate) const JWKS: &str = "/.well-known/jwks.json";

#[derive(Debug, Clone, Copy)]
pub(crate) struct Patience {
    pub timeout: Duration,
    pub deadline: Duration,
    pub retries: u32,
    pub backoff: Duration,
    pub failures_to_open: u32,
    pub probe_interval: Duration,
}

pub(crate) struct Nodes {
    http: reqwest::Client,
    nodes: Vec<Node>,
    patience: Patience,
    audit: Audit,
}

struct Node {
    /// Without a slash at its end.
    url: String,
    breaker: Breaker,
}

/// A request that is safe to repeat.
pub(crate) struct Call {
    method: Method,
    route: &'static str,
    correlation_id: Option<CorrelationId>,
}

impl Default for Patience {
    fn default() -> Self {
        Self {
            timeout: Duration::from_secs(2),
            deadline: Duration::from_secs(5),
            retries: 2,
            backoff: Duration::from_millis(100),
            failures_to_open: 5,
            probe_interval: Duration::from_secs(2),
        }
    }
}

impl Call {
    pub fn new(method: Method, route: &'static str) -> Self {
        Self { method, route, correlation_id: None }
    }

    pub fn correlated(self, id: &CorrelationId) -> Self {
        Self { correlation_id: Some(id.clone()), ..self }
    }
}

impl Nodes {
    pub fn new(urls: &[String], tls: &Tls, patience: Patience, audit: Audit) -> Result<Self, BuildError> {
        let mut nodes = Vec::new();
        for (number, url) in (1..).zip(urls) {
            let fault = |fault| BuildError::new(format!("the URL of node {number} {fault}"));
            let url = Url::parse(url.trim()).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
            let url = url.ok_or_else(|| fault("must be http:// or https://, then a host"))?;
            if !url.username().is_empty() || url.password().or(url.query()).or(url.fragment()).is_some() {
                return Err(fault("cannot have a user, a password, a query or a fragment"));
            }
            if tls.is_set() && url.scheme() != "https" {
                return Err(fault("must be https://, because an authority or an identity was given"));
            }
            let url = url.as_str().trim_end_matches('/').to_owned();
            nodes.push(Node { url, breaker: Breaker::new(patience.failures_to_open) });
        }
        let http = tls.http_client(any_https(&nodes), std::convert::identity)?;
        nodes.iter().for_each(|node| metrics::breaker(&node.url, false));
        Ok(Self { http, nodes, patience, audit })
    }

    /// The first answer that any node gives. `complete` adds the credentials and the body to each try.
    pub async fn call(&self, call: Call, complete: impl Fn(RequestBuilder) -> RequestBuilder) -> Result<Reply, Error> {
        let began = Instant::now();
        let reply = self.within_deadline(self.go_round(&call, complete)).await;
        metrics::call(call.route, began.elapsed());
        reply?.accepted()
    }

    pub async fn within_deadline<T>(&self, work: impl Future<Output = Result<T, Error>>) -> Result<T, Error> {
        let deadline = self.patience.deadline;
        let late = |_| Err(Error::Unavailable(format!("the deadline of {deadline:?} passed")));
        timeout(deadline, work).await.unwrap_or_else(late)
    }

    /// A request to the node whose turn it is, past its breaker and with no time limit. A node that has no room for
    /// one more stream can still answer calls.
    pub fn stream(&self, turn: usize, route: &str) -> RequestBuilder {
        self.http.get(self.url(turn, route))
    }

    pub fn url(&self, turn: usize, route: &str) -> String {
        format!("{}{route}", self.nodes[turn % self.nodes.len()].url)
    }

    pub fn count(&self) -> usize {
        self.nodes.len()
    }

    pub fn any_https(&self) -> bool {
        any_https(&self.nodes)
    }

    /// How long one node has to answer.
    pub fn timeout(&self) -> Duration {
        self.patience.timeout
    }

    /// For a node that failed on a connection of another kind. It is tried last, until it answers a call or a probe.
    pub fn note_failure(&self, turn: usize) {
        self.nodes[turn % self.nodes.len()].breaker.suspect();
    }

    /// A job that keeps trying the nodes that have failed. It never returns.
    pub async fn probe(self: Arc<Self>) {
        let call = Call::new(Method::GET, JWKS);
        loop {
            sleep(self.patience.probe_interval).await;
            let failing = self.nodes.iter().filter(|node| node.breaker.is_failing());
            join_all(failing.map(|node| self.try_node(node, self.request(node, &call)))).await;
        }
    }

    async fn go_round(&self, call: &Call, complete: impl Fn(RequestBuilder) -> RequestBuilder) -> Result<Reply, Error> {
        let mut failure = "the circuit breaker of every node is open".to_owned();
        let mut backoff = self.patience.backoff;
        for round in 0..=self.patience.retries {
            if self.nodes.iter().all(|node| node.breaker.is_open()) {
                break;
            }
            if round > 0 {
                sleep(jittered(backoff)).await;
                backoff = backoff.saturating_mul(2);
            }
            let (failing, sound): (Vec<_>, Vec<_>) = self.nodes.iter().partition(|node| node.breaker.is_failing());
            for node in sound.into_iter().chain(failing) {
                if node.breaker.is_open() {
                    continue;
                }
                match self.try_node(node, complete(self.request(node, call))).await {
                    Ok(reply) => return Ok(reply),
                    Err(why) => failure = format!("{}: {why}", node.url),
                }
            }
        }
        Err(Error::Unavailable(failure))
    }

    fn request(&self, node: &Node, call: &Call) -> RequestBuilder {
        let request = self.http.request(call.method.clone(), format!("{}{}", node.url, call.route));
        match &call.correlation_id {
            Some(id) => request.header(CorrelationId::HEADER, id.as_str()),
            None => request,
        }
    }

    async fn try_node(&self, node: &Node, request: RequestBuilder) -> Result<Reply, String> {
        // Built apart from being sent, because a request that cannot be built is no fault of the node's.
        let request = request.timeout(self.patience.timeout).build().map_err(|error| cause(&error))?;
        let reply = match self.http.execute(request).await {
            Ok(response) => Reply::read(response).await,
            Err(error) => Err(cause(&error)),
        };
        let sound = reply.as_ref().is_ok_and(|reply| !reply.status.is_server_error());
        metrics::attempt(&node.url, sound);
        node.breaker.record(sound, |open| {
            tracing::warn!(node = node.url, open, "the circuit breaker of a Quorate node changed");
            metrics::breaker(&node.url, open);
            self.audit.report(Event::breaker(&node.url, open));
        });
        match reply? {
            Reply { status, .. } if !sound || status == StatusCode::TOO_MANY_REQUESTS => {
                Err(format!("it answered {status}"))
            }
            reply => Ok(reply),
        }
    }
}

fn any_https(nodes: &[Node]) -> bool {
    nodes.iter().any(|node| node.url.starts_with("https:"))
}
