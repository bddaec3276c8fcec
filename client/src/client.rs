//! The handle that a service holds, and the parts behind it.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use ::metrics::Counter;
use tokio::task::JoinSet;

use crate::audit::{Audit, Event};
use crate::cache::Allows;
use crate::dpop::PublicUrl;
use crate::expected::Expected;
use crate::feed::Feed;
use crate::handle::Striped;
use crate::lease::Lease;
use crate::nodes::Nodes;
use crate::service_tokens::ServiceTokens;
use crate::{
    BuildError, Builder, Caller, Check, Error, Principal, ProtectLayer, ProtectedResourceLayer, ServiceToken, metrics,
};

/// A service's link to a cluster. Build one and clone it; its background tasks end when the last clone is dropped.
#[derive(Clone)]
pub struct Quorate(pub(crate) Arc<Striped<Parts>>);

pub(crate) struct Parts {
    pub nodes: Arc<Nodes>,
    pub expected: Expected,
    pub public_url: PublicUrl,
    pub lease: Option<Lease>,
    /// False once a lease has been asked for, even if none can be had.
    pub trusts_claims: bool,
    pub validates_locally: bool,
    pub clock_skew: Duration,
    pub feed: Option<Arc<Feed>>,
    pub cache: Option<Allows>,
    pub tokens: Option<Arc<ServiceTokens>>,
    pub audit: Audit,
    pub valid_from_memory: Counter,
    /// Dropping it stops them. None of them holds these parts.
    pub _tasks: JoinSet<()>,
}

impl Quorate {
    /// Starts from the URLs of the nodes, nearest first.
    pub fn builder(nodes: impl IntoIterator<Item = impl Into<String>>) -> Builder {
        Builder::new(nodes.into_iter().map(Into::into).collect())
    }

    /// Validates a token, an API key, or a [`Caller`].
    pub async fn authenticate(&self, caller: impl Into<Caller>) -> Result<Principal, Error> {
        self.authenticate_for(caller.into(), None).await
    }

    /// [`authenticate`](Self::authenticate), then [`require`](Principal::require).
    pub async fn authorize(&self, caller: impl Into<Caller>, check: impl Into<Check>) -> Result<Principal, Error> {
        let check = check.into();
        let principal = self.authenticate_for(caller.into(), Some(&check)).await?;
        principal.require(check).await?;
        Ok(principal)
    }

    /// A tower layer that lets through only requests with a valid token or API key.
    pub fn layer(&self) -> ProtectLayer {
        ProtectLayer::new(self.clone())
    }

    /// A tower layer that tells clients, such as those of an MCP server, to sign in at `issuer` and which `scopes` there
    /// are (RFC 9728). The audience is the resource, and must be a URL.
    ///
    /// ```
    /// # fn app(quorate: quorate_client::Quorate, mcp: axum::Router) -> Result<axum::Router, quorate_client::BuildError> {
    /// let metadata = quorate.protected_resource("https://auth.example.com", &["tools"])?;
    /// let app = mcp.layer(quorate.layer().require_scope("tools")).layer(metadata);
    /// # Ok(app)
    /// # }
    /// ```
    pub fn protected_resource(&self, issuer: &str, scopes: &[&str]) -> Result<ProtectedResourceLayer, BuildError> {
        ProtectedResourceLayer::new(self.0.expected.audience.as_deref(), issuer, scopes)
    }

    /// A token with which to call the client `target` of the same tenant. It is kept, and renewed before it expires.
    pub async fn service_token(&self, target: &str) -> Result<ServiceToken, Error> {
        self.0.tokens.as_ref().ok_or(Error::NoCredentials)?.get(target).await
    }

    /// Drops a service token that its target refused, so that the next is new.
    pub fn forget_service_token(&self, token: &ServiceToken) {
        if let Some(tokens) = &self.0.tokens {
            tokens.forget(token);
        }
    }

    /// Forgets every cached allow, those being fetched included. In Redis it does so for all who share the cache.
    pub async fn flush_cache(&self) -> Result<(), Error> {
        match &self.0.cache {
            Some(cache) => cache.flush().await,
            None => Ok(()),
        }
    }

    /// Waits, up to the deadline, until the decisions made so far have been sent to the audit. Call it before exiting.
    pub async fn flush_audit(&self) -> Result<(), Error> {
        self.0.nodes.within_deadline(self.0.audit.flush()).await
    }

    /// Gives the [lease](Builder::lease) back, so that no revocation waits for it to run out. Call it before exiting.
    /// Dropping the last clone does the same in the background. A later question takes a new lease.
    pub async fn release_lease(&self) {
        if let Some(lease) = &self.0.lease {
            lease.release().await;
        }
    }

    /// Whether the feed is on and within its bound. While it is not, every question goes to the cluster.
    pub fn feed_is_fresh(&self) -> bool {
        self.0.feed.as_ref().is_some_and(|feed| feed.is_fresh())
    }

    /// `check` is what the caller was after, for the audit of a denial that comes before it can be asked.
    pub(crate) async fn authenticate_for(&self, caller: Caller, check: Option<&Check>) -> Result<Principal, Error> {
        match self.0.validate(&caller).await {
            Ok((claims, local)) => Ok(Principal::new(self.0.handle(), caller, claims, local)),
            Err(error) => {
                if !error.is_verdict() {
                    metrics::decision("unavailable", false);
                    self.0.audit.report(Event::decision(None, check, None, &caller.correlation_id));
                }
                Err(error)
            }
        }
    }

    /// [`authenticate`](Self::authenticate), if that needs no wait.
    pub(crate) fn recall(&self, caller: Caller) -> Option<Principal> {
        self.0.recall(&caller).map(|claims| Principal::new(self.0.handle(), caller, claims, true))
    }

    pub(crate) fn parts(&self) -> &Parts {
        &self.0
    }
}

impl fmt::Debug for Quorate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Quorate").field("expected", &self.0.expected).finish_non_exhaustive()
    }
}
