//! The settings, and putting a client together from them.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;

use crate::audit::Audit;
use crate::cache::Allows;
use crate::client::Parts;
use crate::dpop::PublicUrl;
use crate::expected::Expected;
use crate::feed::{Feed, Reader};
use crate::handle::Striped;
use crate::lease::{Dialer, Lease, warn_of_no_lease};
use crate::nodes::{Nodes, Patience};
use crate::secret::Secret;
use crate::service_tokens::{Credentials, ServiceTokens};
use crate::tls::Tls;
use crate::{BuildError, Cache, Quorate, metrics};

/// Made by [`Quorate::builder`]. With no setting, the cluster is asked about every token and every check, and only
/// tokens of the tenant `default` are taken.
#[derive(Debug, Clone)]
#[must_use]
pub struct Builder {
    nodes: Vec<String>,
    credentials: Option<Credentials>,
    expected: Expected,
    public_url: Option<String>,
    leases: bool,
    max_answers: usize,
    holder_name: Option<String>,
    max_staleness: Option<Duration>,
    validates_locally: bool,
    clock_skew: Duration,
    cache: Option<Cache>,
    tls: Tls,
    patience: Patience,
    audit_queue: usize,
}

impl Builder {
    pub(crate) fn new(nodes: Vec<String>) -> Self {
        Self {
            nodes,
            credentials: None,
            expected: Expected::default(),
            public_url: None,
            leases: false,
            max_answers: 10_000,
            holder_name: None,
            max_staleness: None,
            validates_locally: false,
            clock_skew: Duration::from_secs(30),
            cache: None,
            tls: Tls::default(),
            patience: Patience::default(),
            audit_queue: 10_000,
        }
    }

    /// The service's own client. A lease, the feed, service tokens and reports to the audit all need one.
    pub fn credentials(mut self, client_id: impl Into<String>, secret: impl Into<String>) -> Self {
        self.credentials = Some(Credentials { id: client_id.into(), secret: Secret::new(secret) });
        self
    }

    /// [`credentials`](Self::credentials), for a client that has no secret and is known by its
    /// [`identity`](Self::identity).
    pub fn credentials_by_certificate(self, client_id: impl Into<String>) -> Self {
        self.credentials(client_id, "")
    }

    /// The `iss` that tokens must have.
    pub fn issuer(mut self, issuer: impl Into<String>) -> Self {
        self.expected.issuer = Some(issuer.into());
        self
    }

    /// An audience that tokens must have.
    pub fn audience(mut self, audience: impl Into<String>) -> Self {
        self.expected.audience = Some(audience.into());
        self
    }

    /// The tenant that tokens must be of. With neither this nor an audience, it is `default`.
    ///
    /// Beside a shared audience, `"*"` takes any tenant that it is shared with, and
    /// [`Claims::tenant_id`](crate::Claims::tenant_id) says which. Without it, only the audience's owner's tokens pass.
    pub fn tenant(mut self, tenant: impl Into<String>) -> Self {
        self.expected.tenant = Some(tenant.into());
        self
    }

    /// Where callers reach this service: its origin, and any prefix of the path that a gateway strips. The layer and
    /// the extractor hold a DPoP proof to that URL.
    ///
    /// By default it is the audience's origin. If the audience is no URL either, DPoP requests are refused.
    pub fn public_url(self, url: impl Into<String>) -> Self {
        Self { public_url: Some(url.into()), ..self }
    }

    /// Requires a recent nonce of the cluster's in each DPoP proof, so that none can be made ahead of time.
    pub fn dpop_nonce(mut self) -> Self {
        self.expected.dpop_nonce = true;
        self
    }

    /// Keeps the cluster's answers in memory, under a lease. A token or a check that has been seen before then costs a
    /// look-up, and still none is accepted once its revocation has returned.
    ///
    /// It needs credentials, of a client with the permission `lease`. Without them, it asks a node every time, and says
    /// so once in the log. It takes the place of the feed, the cache and the token's claims, which can be out of date.
    pub fn lease(self) -> Self {
        Self { leases: true, ..self }
    }

    /// How many answers to keep under the [lease](Self::lease). 10,000 by default.
    pub fn max_answers(self, max_answers: usize) -> Self {
        Self { max_answers, ..self }
    }

    /// How operators see this holder of a [lease](Self::lease). By default, its host's name and its process id.
    pub fn holder_name(self, name: impl Into<String>) -> Self {
        Self { holder_name: Some(name.into()), ..self }
    }

    /// Follows the feed, and validates from it and the published keys. It needs an issuer and credentials.
    ///
    /// A revoked token can be accepted for up to `max_staleness`. Heartbeats come every second, so allow two or more.
    pub fn validate_locally(self, max_staleness: Duration) -> Self {
        Self { validates_locally: true, ..self.follow_feed(max_staleness) }
    }

    /// Follows the feed, so that a change of policy overrules the cache and the claims within `max_staleness`.
    pub fn follow_feed(self, max_staleness: Duration) -> Self {
        Self { max_staleness: Some(max_staleness), ..self }
    }

    /// How long after a change of policy a token must have been issued for its claims to be trusted. It covers the
    /// nodes' clocks and the time that the change took. 30 s by default.
    pub fn clock_skew(self, clock_skew: Duration) -> Self {
        Self { clock_skew, ..self }
    }

    /// Keeps the cluster's allows. Denials are never kept.
    pub fn cache(self, cache: Cache) -> Self {
        Self { cache: Some(cache), ..self }
    }

    /// The authorities, in PEM, to trust for the nodes in place of the system's.
    pub fn authority(mut self, pem: impl Into<String>) -> Self {
        self.tls.authority = Some(pem.into());
        self
    }

    /// The certificate chain and private key, in PEM, to present to the nodes.
    pub fn identity(mut self, chain_pem: impl Into<String>, key_pem: impl Into<String>) -> Self {
        self.tls.identity = Some((chain_pem.into(), Secret::new(key_pem)));
        self
    }

    /// How long one node has to answer before the next is tried. 2 s by default.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.patience.timeout = timeout;
        self
    }

    /// How long a call may take, with all of its tries. 5 s by default.
    pub fn deadline(mut self, deadline: Duration) -> Self {
        self.patience.deadline = deadline;
        self
    }

    /// How many more times to go round the nodes when none answered, and the first pause, which then doubles. 2 and
    /// 100 ms by default.
    pub fn retries(mut self, retries: u32, backoff: Duration) -> Self {
        (self.patience.retries, self.patience.backoff) = (retries, backoff);
        self
    }

    /// How many failures in a row open a node's circuit breaker, and how often a node that has failed is probed. 5 and
    /// 2 s by default.
    pub fn breaker(mut self, failures: u32, probe_interval: Duration) -> Self {
        (self.patience.failures_to_open, self.patience.probe_interval) = (failures, probe_interval);
        self
    }

    /// How many events may wait for the audit before more are dropped. 10,000 by default; 0 reports nothing.
    pub fn audit_queue(self, events: usize) -> Self {
        Self { audit_queue: events, ..self }
    }

    /// Starts the background tasks on the current Tokio runtime. It waits for no node, so a service can start while
    /// the cluster is down. Install the recorder for metrics first.
    pub fn build(mut self) -> Result<Quorate, BuildError> {
        if self.leases {
            (self.max_staleness, self.validates_locally, self.cache) = (None, false, None);
        }
        self.check()?;
        let public_url = PublicUrl::new(self.public_url.as_deref(), self.expected.audience.as_deref())?;
        let cache = self.cache.map(Allows::new).transpose()?;
        metrics::describe();
        let (audit, reporter) = Audit::new(if self.credentials.is_some() { self.audit_queue } else { 0 });
        let nodes = Arc::new(Nodes::new(&self.nodes, &self.tls, self.patience, audit.clone())?);
        let tokens = self.credentials.clone().map(|own| Arc::new(ServiceTokens::new(nodes.clone(), own)));
        let feed = self.max_staleness.map(|bound| Arc::new(Feed::new(bound)));
        let lease = match self.credentials.clone().filter(|_| self.leases) {
            Some(own) => Some(Lease::start(
                Dialer::new(nodes.clone(), &self.tls, own, self.holder_name)?,
                self.expected.clone(),
                self.max_answers,
            )),
            None => None,
        };
        if self.leases && lease.is_none() {
            warn_of_no_lease("it has no credentials");
        }

        let mut tasks = JoinSet::new();
        tasks.spawn(nodes.clone().probe());
        if let (Some(reporter), Some(credentials)) = (reporter, self.credentials) {
            tasks.spawn(reporter.run(nodes.clone(), credentials));
        }
        if let (Some(feed), Some(tokens)) = (&feed, &tokens) {
            tasks.spawn(Reader::new(feed.clone(), nodes.clone(), tokens.clone()).run());
            tasks.spawn(feed.clone().show_freshness());
        }
        let Self { expected, validates_locally, clock_skew, leases, .. } = self;
        Ok(Quorate(Arc::new(Striped::new(Parts {
            nodes,
            expected,
            public_url,
            lease,
            trusts_claims: !leases,
            validates_locally,
            clock_skew,
            feed,
            cache,
            tokens,
            audit,
            valid_from_memory: metrics::valid_from_memory(),
            _tasks: tasks,
        }))))
    }

    fn check(&self) -> Result<(), BuildError> {
        let Patience { timeout, deadline, probe_interval, failures_to_open, .. } = self.patience;
        let secretless = self.credentials.as_ref().is_some_and(|own| own.secret.expose().is_empty());
        let faults = [
            (tokio::runtime::Handle::try_current().is_err(), "a client must be built on a Tokio runtime"),
            (self.nodes.is_empty(), "the URL of at least one node is needed"),
            (self.max_staleness.is_some() && self.credentials.is_none(), "the feed needs credentials"),
            (self.validates_locally && self.expected.issuer.is_none(), "local validation needs an issuer"),
            (
                self.expected.takes_any_tenant() && self.expected.audience.is_none(),
                "the tenant \"*\" needs an audience",
            ),
            (secretless && self.tls.identity.is_none(), "a client without a secret needs an identity"),
            (self.max_staleness == Some(Duration::ZERO), "the bound on staleness cannot be zero"),
            (self.max_answers == 0, "the number of answers to keep cannot be zero"),
            (timeout.is_zero() || deadline.is_zero(), "the timeout and the deadline cannot be zero"),
            (failures_to_open == 0 || probe_interval.is_zero(), "the breaker's settings cannot be zero"),
        ];
        faults.into_iter().find(|(found, _)| *found).map_or(Ok(()), |(_, fault)| Err(BuildError::new(fault)))
    }
}
