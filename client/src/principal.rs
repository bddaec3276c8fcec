//! A caller whose token is valid, and deciding what they may do: from the claims, the cache or the cluster, in that
//! order. Only the cluster ever denies for want of a policy.

use std::sync::Arc;
use std::time::Duration;

use boot_time::Instant;
use reqwest::Method;
use serde::{Deserialize, Serialize};

use crate::audit::Event;
use crate::cache::{Allow, Slot};
use crate::feed::{Known, Standing};
use crate::jwt::Jwt;
use crate::nodes::Call;
use crate::time::{now_ms, parse_ms};
use crate::validate::Terms;
use crate::{Caller, Check, Claims, CorrelationId, Error, Grant, Quorate, Source, metrics};

/// Without the feed, how long a validation vouches for its token. After that every check goes to the cluster.
const ONE_REQUEST: Duration = Duration::from_secs(1);

/// A caller whose token was valid when it was presented. Only validation can make one, and it is cheap to clone.
///
/// It is an axum extractor wherever [`Quorate`] is in the router's state. Behind a [layer](Quorate::layer) it is also
/// an `Extension`.
#[derive(Debug, Clone)]
pub struct Principal(Arc<Validated>);

#[derive(Debug)]
struct Validated {
    quorate: Quorate,
    caller: Caller,
    claims: Claims,
    kid: String,
    local: bool,
    at: Instant,
}

#[derive(Serialize)]
struct CheckRequest<'a> {
    #[serde(flatten)]
    check: &'a Check,
    #[serde(flatten)]
    terms: Terms<'a>,
}

#[derive(Deserialize)]
struct Answer {
    allowed: bool,
    reason: String,
    policy_id: Option<String>,
    expires_at: Option<String>,
    position: String,
}

impl Principal {
    pub(crate) fn new(quorate: Quorate, caller: Caller, claims: Claims, local: bool) -> Self {
        let kid = Jwt::parse(caller.token.expose()).map(|jwt| jwt.kid().to_owned()).unwrap_or_default();
        Self(Arc::new(Validated { quorate, caller, claims, kid, local, at: Instant::now() }))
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

    /// Succeeds only if the caller has this permission or role.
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
            self.0.quorate.parts().audit.report(Event::decision(subject, Some(&check), source, self.correlation_id()));
        }
        outcome
    }

    pub(crate) fn is_of(&self, quorate: &Quorate) -> bool {
        std::ptr::eq(self.0.quorate.parts(), quorate.parts())
    }

    async fn decide(&self, check: &Check) -> Result<Grant, Error> {
        let (parts, claims) = (self.0.quorate.parts(), self.claims());
        if check.trusts_claims
            && let (Some(resource), Some(action)) = (&check.resource, check.action)
            && claims.grants(resource, action)
            && self.may_rely(claims.expires_at_ms(), |known| known.unchanged_since_issue(claims, parts.clock_skew))
        {
            return Ok(Grant { source: Source::Claims, policy_id: None });
        }

        let mut slot = match &parts.cache {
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
        let Validated { quorate, claims, kid, at, .. } = &*self.0;
        match &quorate.parts().feed {
            None => at.elapsed() < ONE_REQUEST && now_ms() < until_ms,
            Some(feed) => feed
                .read(|known| {
                    known.standing(claims, kid) == Standing::Good && known.now_ms() < until_ms && unchanged(known)
                })
                .unwrap_or(false),
        }
    }

    async fn ask(&self, check: &Check, slot: Option<Slot<'_>>) -> Result<Grant, Error> {
        let asked_at_ms = now_ms();
        let answer = match self.send(check).await {
            // The service's own token was revoked, or its key was.
            Err(Error::Refused { code, .. }) if code == "invalid_service" => self.send(check).await,
            answer => answer,
        };
        let Answer { allowed, reason, policy_id, expires_at, position } = answer?;
        if !allowed {
            return Err(Error::Denied { reason });
        }
        if let Some(slot) = slot {
            let policy_ends_ms = expires_at.map_or(u64::MAX, |end| parse_ms(&end).unwrap_or(0));
            let until_ms = policy_ends_ms.min(self.claims().expires_at_ms());
            slot.fill(Allow { position, until_ms, policy_id: policy_id.clone() }, asked_at_ms).await;
        }
        Ok(Grant { source: Source::Cluster, policy_id })
    }

    async fn send(&self, check: &Check) -> Result<Answer, Error> {
        let (parts, caller) = (self.0.quorate.parts(), &self.0.caller);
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
        reply?.json()
    }
}
