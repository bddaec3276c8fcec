//! Searching the audit trail, and recording the acts that change nothing else in the state.

use std::sync::atomic::{AtomicU64, Ordering};

use quorate_domain::AuditQuery;
use quorate_domain::model::{self, Note, command};
use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::input::given;
use crate::time::{parse_time, precise};
use crate::{AuthenticatedOperator, Call, Error, Page, PageRequest, Service};

const ANONYMOUS_EVERY_MS: u64 = 1000;
const ANONYMOUS_BURST: u64 = 20;

#[derive(Debug, Default)]
pub struct AuditFilter {
    /// RFC 3339, as is `until`. Both are inclusive.
    pub since: Option<String>,
    pub until: Option<String>,
    pub actor: Option<String>,
    pub kind: Option<String>,
}

#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct AuditEvent {
    /// Greater for each later event of the trail, or of one node.
    pub id: u64,
    pub at: String,
    /// `operator:NAME`, `client:ID`, `user:ID`, `system` or `anonymous`.
    pub actor: String,
    pub kind: String,
    /// Null for an act on the cluster as a whole.
    pub tenant_id: Option<String>,
    pub target: Option<String>,
    /// `ok`, or why the act was refused.
    pub outcome: String,
    pub suspicious: bool,
    pub address: Option<String>,
    pub correlation_id: Option<String>,
    /// The node that recorded it. This and the rest are only for activity, which is not replicated.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub node: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subject: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resource: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub action: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub category: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allowed: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    /// The service that asked.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub service: Option<String>,
    /// When the service that reported it says that it happened.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reported_at: Option<String>,
}

/// Limits the events that a stranger can cause, who could otherwise push every other out of the trail.
#[derive(Default)]
pub(crate) struct Allowance {
    spent_until_ms: AtomicU64,
}

impl Service {
    pub async fn audit(
        &self,
        _: &AuthenticatedOperator,
        filter: AuditFilter,
        page: &PageRequest,
    ) -> Result<Page<AuditEvent>, Error> {
        let query = AuditQuery { before: Some(page.after()?).filter(|number| *number > 0), ..filter.query()? };
        self.read(Consistency::Default, |reader| {
            page.take(reader.settings, reader.view.audit(query.clone()), |event| event.number, describe)
        })
        .await
    }

    pub(crate) async fn note(
        &self,
        call: &Call,
        operator: &AuthenticatedOperator,
        kind: &str,
        target: &str,
        outcome: &str,
    ) -> Result<(), Error> {
        let note = Note { kind: kind.into(), target: target.into(), outcome: outcome.into(), anonymous: false };
        self.act(call, operator, "event", |_| Ok(command::Kind::Note(note.clone()))).await.map(drop)
    }

    /// The act is refused whether or not it can be recorded.
    pub(crate) async fn note_stranger(&self, call: &Call, kind: &str, target: &str, outcome: &str) {
        let note = Note { kind: kind.into(), target: target.into(), outcome: outcome.into(), anonymous: true };
        if self.anonymous_events.take(self.node.now_ms())
            && let Err(error) = self.propose(call, None, command::Kind::Note(note)).await
        {
            tracing::warn!(%error, kind, "could not record an audit event");
        }
    }

    pub(crate) async fn audit_refused_peers(&self) {
        let (mut refused, name) = (self.node.refused_peers(), self.node.status().name);
        while refused.changed().await.is_ok() {
            let call = Call { address: refused.borrow_and_update().map(|address| address.ip()), ..Call::job("peers") };
            self.note_stranger(&call, "peer.refused", &name, "handshake_failed").await;
        }
    }
}

impl Allowance {
    fn take(&self, now_ms: u64) -> bool {
        let spend = |until: u64| Some(until.max(now_ms) + ANONYMOUS_EVERY_MS);
        let within = |until: &u64| *until <= now_ms + ANONYMOUS_BURST * ANONYMOUS_EVERY_MS;
        self.spent_until_ms
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, |until| spend(until).filter(within))
            .is_ok()
    }
}

impl AuditFilter {
    pub(crate) fn query(self) -> Result<AuditQuery, Error> {
        Ok(AuditQuery {
            since: self.since.map(|text| parse_time("since", &text)).transpose()?,
            until: self.until.map(|text| parse_time("until", &text)).transpose()?,
            actor: self.actor,
            kind: self.kind,
            ..AuditQuery::default()
        })
    }
}

pub(crate) fn describe(event: &model::AuditEvent) -> AuditEvent {
    AuditEvent {
        id: event.number,
        at: precise(event.at_ms),
        actor: event.actor.clone(),
        kind: event.kind.clone(),
        tenant_id: given(&event.tenant),
        target: given(&event.target),
        outcome: event.outcome.clone(),
        suspicious: event.suspicious,
        address: given(&event.address),
        correlation_id: given(&event.correlation_id),
        ..AuditEvent::default()
    }
}
