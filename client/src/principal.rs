//! A caller whose token is valid, and deciding what they may do: under a lease, or else from the claims, the cache
//! or the cluster, in that order. Only the cluster ever denies for want of a policy.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use boot_time::Instant;
use reqwest::Method;

use crate::audit::Event;
use crate::bodies::{Allowed, CheckRequest, read_allowed};
use crate::cache::{Allow, Slot};
use crate::client::Parts;
use crate::dpop::Possession;
use crate::feed::{Known, Standing};
use crate::handle::Handle;
use crate::jwt::Jwt;
use crate::lease::{Lease, Question, Yes};
use crate::nodes::Call;
use crate::time::{now_ms, parse_ms};
use crate::{Caller, Check, Claims, CorrelationId, Error, Grant, Quorate, Source, metrics};

/// Without the feed, how long a validation vouches for its token. After that every check goes to the cluster.
const ONE_REQUEST: Duration = Duration::from_secs(1);

/// A caller whose token was valid when it was presented. Only validation can make one, and it is cheap to clone.
///
/// It is an axum extractor wherever [`Quorate`] is in the router's state. Behind a [layer](Quorate::layer) it is also
/// an `Extension`.
#[derive(Debug, Clone)]
pub struct Principal(Arc<Validated>);

struct Validated {
    parts: Handle<Parts>,
    caller: Caller,
    claims: Arc<Claims>,
    local: bool,
    /// Absent under a lease, where nothing goes by it.
    at: Option<Instant>,
}

impl fmt::Debug for Validated {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Validated").field("caller", &self.caller).field("claims", &self.claims).finish_non_exhaustive()
    }
}

impl Principal {
    pub(crate) fn new(parts: Handle<Parts>, mut caller: Caller, claims: Arc<Claims>, local: bool) -> Self {
        // The proof has been used, so checks name its key instead.
        if let Some(possession) = &mut caller.possession {
            **possession = Possession::Proven(claims.dpop_key().unwrap_or_default().to_owned());
        }
        let at = parts.lease.is_none().then(Instant::now);
        Self(Arc::new(Validated { parts, caller, claims, local, at }))
    }

    /// What the token says.
    pub fn claims(&self) -> &Claims {
        &self.0.claims
    }

    /// The id to pass on to whatever this request calls.
    pub fn correlation_id(&self) -> &CorrelationId {
        &self.0.caller.correlation_id
    }

    /// Whether the token was validated without asking the cluster.
    pub fn validated_locally(&self) -> bool {
        self.0.local
    }

    /// Succeeds only if the caller has this permission, role or group.
    ///
    /// A principal may be kept, as for a long connection. Once its token has expired or been revoked, this fails.
    pub async fn require(&self, check: impl Into<Check>) -> Result<Grant, Error> {
        let check = check.into();
        let outcome = self.decide(&check).await;
        let source = match &outcome {
            Ok(grant) => Some(grant.source),
            Err(error) => error.is_verdict().then_some(Source::Cluster),
        };
        metrics::decision(source.map_or("unavailable", Source::label), outcome.is_ok());
        // The cluster records its own.
        if source != Some(Source::Cluster) {
            let user_id = self.claims().user_id();
            let subject = user_id.as_deref().or(Some(&self.claims().subject));
            // Another tenant's people must not be named in the audit of this service's own.
            let elsewhere = self.0.parts.expected.takes_any_tenant() || self.claims().shares().next().is_some();
            let event = Event::decision(subject, Some(&check), source, self.correlation_id());
            self.0.parts.audit.report(event.of_token(self.claims(), elsewhere));
        }
        outcome
    }

    /// Succeeds only if the token has each word of `scope`. It goes by the claims alone, and asks nobody.
    pub fn require_scope(&self, scope: &str) -> Result<(), Error> {
        let has_all = scope.split_ascii_whitespace().all(|word| self.claims().scopes().any(|own| own == word));
        has_all.then_some(()).ok_or_else(|| Error::InsufficientScope { scope: scope.to_owned() })
    }

    pub(crate) fn is_of(&self, quorate: &Quorate) -> bool {
        std::ptr::eq(&*self.0.parts, quorate.parts())
    }

    async fn decide(&self, check: &Check) -> Result<Grant, Error> {
        let (parts, claims) = (&*self.0.parts, self.claims());
        if let Some(lease) = &parts.lease {
            return match lease.recall(Question::new(&self.0.caller, Some(check))) {
                Some(Yes::Allowed { policy_id }) => Ok(Grant { source: Source::Cache, policy_id }),
                _ => Box::pin(parts.nodes.within_deadline(self.ask_under(lease, check))).await,
            };
        }
        // Boxed, so that an answer from memory does not carry the room for it.
        Box::pin(self.decide_without_lease(parts, claims, check)).await
    }

    async fn ask_under(&self, lease: &Lease, check: &Check) -> Result<Grant, Error> {
        let Validated { parts, caller, .. } = &*self.0;
        let body = CheckRequest { check, terms: parts.expected.terms(caller) };
        match lease.ask(Question::new(caller, Some(check)), &body, &caller.correlation_id).await.transpose()? {
            Some((Yes::Allowed { policy_id }, kept)) => {
                Ok(Grant { source: if kept { Source::Cache } else { Source::Cluster }, policy_id })
            }
            _ => self.ask(check, None).await,
        }
    }

    async fn decide_without_lease(&self, parts: &Parts, claims: &Claims, check: &Check) -> Result<Grant, Error> {
        // The feed tells of a revocation or a change only for as long as a token lives, and a key lives longer.
        if claims.is_api_key() {
            return self.ask(check, None).await;
        }
        if check.trusts_claims
            && parts.trusts_claims
            && let (Some(resource), Some(action)) = (&check.resource, check.bit)
            && claims.grants(resource, action)
            && self.may_rely(claims.expires_at_ms(), |known| known.unchanged_since_issue(claims, parts.clock_skew))
        {
            return Ok(Grant { source: Source::Claims, policy_id: None });
        }

        // The feed tells of a change of groups only where a policy goes by them.
        let mut slot = match parts.cache.as_ref().filter(|_| check.group.is_none()) {
            Some(cache) => cache.look_up(&self.0.caller.token, check).await,
            None => None,
        };
        if let Some(slot) = &mut slot {
            match slot.take() {
                Some(allow)
                    if self.may_rely(allow.until_ms, |known| known.unchanged_since(claims, &allow.position)) =>
                {
                    metrics::cache("hit");
                    return Ok(Grant { source: Source::Cache, policy_id: allow.policy_id });
                }
                Some(_) => metrics::cache("outdated"),
                None => metrics::cache("miss"),
            }
        }
        self.ask(check, slot).await
    }

    /// Whether something known earlier may answer now: the token still stands, and the policies are `unchanged`.
    fn may_rely(&self, until_ms: u64, unchanged: impl FnOnce(&Known) -> bool) -> bool {
        let Validated { parts, caller, claims, at, .. } = &*self.0;
        let Some(feed) = &parts.feed else {
            return at.is_some_and(|at| at.elapsed() < ONE_REQUEST) && now_ms() < until_ms;
        };
        let jwt = Jwt::parse(caller.token.expose());
        let kid = jwt.as_ref().map(Jwt::kid).unwrap_or_default();
        feed.read(|known| {
            known.standing(claims, kid) == Standing::Good && known.now_ms() < until_ms && unchanged(known)
        })
        .unwrap_or(false)
    }

    async fn ask(&self, check: &Check, slot: Option<Slot<'_>>) -> Result<Grant, Error> {
        let asked_at_ms = now_ms();
        let answer = match self.send(check).await {
            // The service's own token was revoked, or its key was.
            Err(Error::Refused { code, .. }) if code == "invalid_service" => self.send(check).await,
            answer => answer,
        };
        let Allowed { policy_id, expires_at, position, .. } = answer?;
        if let Some(slot) = slot {
            let policy_ends_ms = expires_at.map_or(u64::MAX, |end| parse_ms(&end).unwrap_or(0));
            let until_ms = policy_ends_ms.min(self.claims().expires_at_ms());
            slot.fill(Allow { position, until_ms, policy_id: policy_id.clone() }, asked_at_ms).await;
        }
        Ok(Grant { source: Source::Cluster, policy_id })
    }

    async fn send(&self, check: &Check) -> Result<Allowed, Error> {
        let (parts, caller) = (&*self.0.parts, &self.0.caller);
        let service = match &parts.tokens {
            Some(tokens) => Some((tokens, tokens.own().await?)),
            None => None,
        };
        // The cluster refuses a service's name beside a token of another tenant.
        let service = service.filter(|(_, own)| own.tenant() == self.claims().tenant_id);
        let body = CheckRequest { check, terms: parts.expected.terms(caller) };
        let call = Call::new(Method::POST, "/v1/check").correlated(&caller.correlation_id);
        let reply = parts.nodes.call(call, |request| {
            let headers = service.as_ref().map(|(_, own)| own.headers()).unwrap_or_default();
            request.bearer_auth(caller.token.expose()).headers(headers).json(&body)
        });
        let reply = reply.await;
        if let (Err(Error::Refused { code, .. }), Some((tokens, own))) = (&reply, &service)
            && code == "invalid_service"
        {
            tokens.forget(own);
        }
        read_allowed(&reply?)
    }
}
