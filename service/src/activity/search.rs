//! Searching a tenant's audit: its part of the replicated trail, merged with the activity of every node.

use std::path::Path;
use std::time::{Duration, Instant};

use quorate_domain::{AuditQuery, Timestamp};
use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Activity, files};
use crate::audit::describe;
use crate::survey::Question;
use crate::time::{parse_time, precise};
use crate::{AuditEvent, AuditFilter, Error, PageRequest, Service, TenantAdmin};

const PATIENCE: Duration = Duration::from_secs(4);

#[derive(Debug, Serialize, ToSchema)]
pub struct TenantAudit {
    pub items: Vec<AuditEvent>,
    /// The cursor of the next page, or null on the last.
    pub next: Option<String>,
    /// The members that did not answer, whose activity is missing.
    pub unanswered: Vec<String>,
    /// Activity from before this time has been rotated away on some node. Null if none has.
    pub complete_since: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Found {
    events: Vec<AuditEvent>,
    kept_since: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Search {
    tenant: String,
    since: String,
    until: Option<String>,
    actor: Option<String>,
    kind: Option<String>,
    subject: Option<String>,
    /// Only events whose place is before this.
    before: Option<String>,
    limit: usize,
}

impl Service {
    /// Newest first.
    pub async fn tenant_audit(
        &self,
        admin: &TenantAdmin,
        filter: AuditFilter,
        subject: Option<String>,
        page: &PageRequest,
    ) -> Result<TenantAudit, Error> {
        let (query, limit) = (filter.query()?, page.size(&self.settings)? + 1);
        let before = Some(page.after::<String>()?).filter(|place| !place.is_empty());
        let last_at = before
            .as_ref()
            .map(|place| parse_time("cursor", place.split(' ').next().unwrap_or_default()))
            .transpose()?;
        let until = query.until.into_iter().chain(last_at).min();

        let found = self.read(Consistency::Default, |reader| {
            // An earlier tenant of the same id was someone else.
            let since = query.since.unwrap_or_default().max(Timestamp(reader.tenant(admin.tenant())?.created_at_ms));
            let search = Search {
                tenant: admin.tenant().to_owned(),
                since: precise(since.0),
                until: until.map(|until| precise(until.0)),
                actor: query.actor.clone(),
                kind: query.kind.clone(),
                subject: subject.clone(),
                before: before.clone(),
                limit,
            };
            let trail = reader.view.audit(AuditQuery {
                tenant: Some(search.tenant.clone()),
                since: Some(since),
                until,
                ..query.clone()
            });
            let trail = trail.take_while(|_| subject.is_none()).map(describe).filter(|event| search.wants(event));
            Ok((trail.take(limit).collect::<Vec<_>>(), search))
        });
        let (mut events, search) = found.await?;
        let (mut unanswered, mut complete_since) = (Vec::new(), None);
        for (name, answer) in self.ask_all::<Found>(&Question::Activity(search), PATIENCE).await? {
            match answer {
                Some(found) => {
                    events.extend(found.events);
                    complete_since = complete_since.max(found.kept_since);
                }
                None => unanswered.push(name),
            }
        }
        events.sort_by_cached_key(|event| std::cmp::Reverse(place(event)));
        let next = page.take(&self.settings, events.iter(), place, drop)?.next;
        events.truncate(limit - 1);
        Ok(TenantAudit { items: events, next, unanswered, complete_since })
    }
}

impl Activity {
    pub(crate) async fn search(&self, search: Search) -> Option<Found> {
        let (dir, deadline) = (self.dir.clone(), Instant::now() + PATIENCE);
        self.flush().await;
        let turn = tokio::time::timeout_at(deadline.into(), self.searching.clone().acquire_owned()).await.ok()?.ok()?;
        tokio::task::spawn_blocking(move || (search.run(&dir, deadline), turn).0).await.ok()?
    }
}

impl Search {
    /// Newest first, or nothing if that takes too long or a file cannot be read.
    fn run(&self, dir: &Path, deadline: Instant) -> Option<Found> {
        // Most lines can be passed over without being parsed.
        let members = [
            ("tenant_id", Some(&self.tenant)),
            ("actor", self.actor.as_ref()),
            ("kind", self.kind.as_ref()),
            ("subject", self.subject.as_ref()),
        ];
        let needles: Vec<_> = members
            .iter()
            .filter_map(|(name, value)| Some(format!("\"{name}\":{}", serde_json::json!((*value)?))))
            .collect();
        let mut found = Vec::new();
        for path in files::newest_first(dir) {
            let text = files::read(&path)?;
            let first: Option<AuditEvent> = text.lines().find_map(|line| serde_json::from_str(line).ok());
            if first.as_ref().zip(self.until.as_ref()).is_none_or(|(first, until)| first.at <= *until) {
                let candidates = text.lines().rev().filter(|line| needles.iter().all(|needle| line.contains(needle)));
                let events =
                    candidates.filter_map(|line| serde_json::from_str(line).ok()).filter(|event| self.wants(event));
                found.extend(events.take(self.limit - found.len()));
            }
            if found.len() >= self.limit || first.is_some_and(|first| first.at < self.since) {
                break;
            }
            (Instant::now() < deadline).then_some(())?;
        }
        Some(Found { events: found, kept_since: files::kept_since(dir) })
    }

    fn wants(&self, event: &AuditEvent) -> bool {
        event.tenant_id.as_ref() == Some(&self.tenant)
            && self.since <= event.at
            && self.until.as_ref().is_none_or(|until| event.at <= *until)
            && self.actor.as_ref().is_none_or(|actor| event.actor == *actor)
            && self.kind.as_ref().is_none_or(|kind| event.kind == *kind)
            && (self.subject.is_none() || event.subject == self.subject)
            && self.before.as_ref().is_none_or(|before| place(event) < *before)
    }
}

/// Sorts the events of all sources into one order that keeps that of each.
fn place(event: &AuditEvent) -> String {
    format!("{} {} {:020}", event.at, event.node.as_deref().unwrap_or_default(), event.id)
}
