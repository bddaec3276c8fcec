//! Searching the audit trail, and recording the acts that change nothing else in the state.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, UNIX_EPOCH};

use quorate_domain::model::{self, Note, command};
use quorate_domain::{AuditQuery, Timestamp};
use quorate_raft::Consistency;
use serde::Serialize;
use utoipa::ToSchema;

use crate::time::millis;
use crate::{AuthenticatedOperator, Call, Error, Page, PageRequest, Service, TenantAdmin};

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

#[derive(Debug, Serialize, ToSchema)]
pub struct AuditEvent {
    /// Greater for each later event.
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
        self.search_audit(None, filter, page).await
    }

    pub async fn tenant_audit(
        &self,
        admin: &TenantAdmin,
        filter: AuditFilter,
        page: &PageRequest,
    ) -> Result<Page<AuditEvent>, Error> {
        self.search_audit(Some(admin.tenant()), filter, page).await
    }

    async fn search_audit(
        &self,
        tenant: Option<&str>,
        filter: AuditFilter,
        page: &PageRequest,
    ) -> Result<Page<AuditEvent>, Error> {
        let query = AuditQuery {
            tenant: tenant.map(str::to_owned),
            since: filter.since.map(|text| parse_time("since", &text)).transpose()?,
            until: filter.until.map(|text| parse_time("until", &text)).transpose()?,
            actor: filter.actor,
            kind: filter.kind,
            before: Some(page.after()?).filter(|number| *number > 0),
        };
        self.read(Consistency::Default, |reader| {
            // An earlier tenant of the same id was someone else.
            let created =
                tenant.map(|id| reader.tenant(id).map(|tenant| Timestamp(tenant.created_at_ms))).transpose()?;
            let query = AuditQuery { since: query.since.max(created), ..query.clone() };
            page.take(reader.settings, reader.view.audit(query), |event| event.number, describe)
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

fn describe(event: &model::AuditEvent) -> AuditEvent {
    let (event, given) = (event.clone(), |text: String| Some(text).filter(|text| !text.is_empty()));
    AuditEvent {
        id: event.number,
        at: humantime::format_rfc3339_millis(UNIX_EPOCH + Duration::from_millis(event.at_ms)).to_string(),
        actor: event.actor,
        kind: event.kind,
        tenant_id: given(event.tenant),
        target: given(event.target),
        outcome: event.outcome,
        suspicious: event.suspicious,
        address: given(event.address),
        correlation_id: given(event.correlation_id),
    }
}

fn parse_time(field: &str, text: &str) -> Result<Timestamp, Error> {
    let parse = || {
        // A `+` that was not escaped in the query arrives as a space.
        let (local, east_minutes) = match text.split_at_checked(text.len().checked_sub(6)?) {
            Some((local, zone)) if zone.starts_with(['+', '-', ' ']) && zone.as_bytes()[3] == b':' => {
                let minutes =
                    i64::from(zone.get(1..3)?.parse::<u8>().ok()?) * 60 + i64::from(zone.get(4..)?.parse::<u8>().ok()?);
                (format!("{local}Z"), if zone.starts_with('-') { -minutes } else { minutes })
            }
            _ => (text.to_owned(), 0),
        };
        let since_epoch = humantime::parse_rfc3339(&local).ok()?.duration_since(UNIX_EPOCH).ok()?;
        Some(Timestamp(millis(since_epoch).saturating_add_signed(-east_minutes * 60_000)))
    };
    parse().ok_or_else(|| Error::Invalid(format!("{field}: it must be an RFC 3339 time, such as 2030-01-31T12:00:00Z")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_may_have_any_offset() {
        for text in ["1970-01-02T00:00:00Z", "1970-01-02T05:30:00+05:30", "1970-01-01T22:00:00.000-02:00"] {
            assert_eq!(parse_time("since", text), Ok(Timestamp(86_400_000)), "{text}");
        }
        for text in ["", "yesterday", "1970-01-02", "1970-01-02T00:00:00+é:00"] {
            assert!(parse_time("since", text).is_err(), "{text}");
        }
    }
}
