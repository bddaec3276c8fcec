//! Searching this node's files. A [`Search`] and what it has [`Found`] travel between nodes as JSON.

use std::path::Path;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use serde_json::json;

use super::event::AuditEvent;
use super::{Activity, files};

pub(crate) const SEARCH_PATIENCE: Duration = Duration::from_secs(4);

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Search {
    pub tenant: String,
    pub since: String,
    pub until: Option<String>,
    /// Also finds what was done while this user impersonated another.
    pub actor: Option<String>,
    pub kind: Option<String>,
    pub subject: Option<String>,
    /// Other names of the subject.
    #[serde(default)]
    pub aliases: Vec<String>,
    /// Also finds what was done under the impersonation, or with the API key, of this id.
    pub target: Option<String>,
    /// Only events whose place is before this.
    pub before: Option<String>,
    pub limit: usize,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Found {
    pub events: Vec<AuditEvent>,
    pub kept_since: Option<String>,
}

impl Activity {
    pub(crate) async fn search(&self, search: Search) -> Option<Found> {
        let (dir, deadline) = (self.dir.clone(), Instant::now() + SEARCH_PATIENCE);
        self.flush().await;
        let turn = tokio::time::timeout_at(deadline.into(), self.searching.clone().acquire_owned()).await.ok()?.ok()?;
        tokio::task::spawn_blocking(move || (search.run(&dir, deadline), turn).0).await.ok()?
    }
}

impl Search {
    /// Newest first, or nothing if that takes too long or a file cannot be read.
    fn run(&self, dir: &Path, deadline: Instant) -> Option<Found> {
        // Most lines can be passed over without being parsed.
        let member = |name: &str, value: &str| format!("\"{name}\":{}", json!(value));
        let actors = self.actor.iter().map(|actor| member("actor", actor));
        let needles: [Vec<_>; _] = [
            vec![member("tenant_id", &self.tenant)],
            actors.chain(self.impersonator().map(|id| member("impersonator_id", id))).collect(),
            self.kind.iter().map(|kind| member("kind", kind)).collect(),
            self.subjects().map(|subject| member("subject", subject)).collect(),
            self.target.iter().map(|target| json!(target).to_string()).collect(),
        ];
        let may_match =
            |line: &&str| needles.iter().all(|any| any.is_empty() || any.iter().any(|it| line.contains(it)));
        let mut found = Vec::new();
        for path in files::newest_first(dir) {
            let text = files::read(&path)?;
            let first: Option<AuditEvent> = text.lines().find_map(|line| serde_json::from_str(line).ok());
            if first.as_ref().zip(self.until.as_ref()).is_none_or(|(first, until)| first.at <= *until) {
                let candidates = text.lines().rev().filter(may_match);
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

    pub fn wants(&self, event: &AuditEvent) -> bool {
        let is_impersonator = self.impersonator().is_some_and(|id| event.impersonator_id.as_deref() == Some(id));
        let targets = [&event.target, &event.impersonation_id, &event.api_key_id];
        self.spans(event)
            && self.actor.as_ref().is_none_or(|actor| event.actor == *actor || is_impersonator)
            && self.kind.as_ref().is_none_or(|kind| event.kind == *kind)
            && (self.subject.is_none() || self.subjects().any(|name| event.subject.as_ref() == Some(name)))
            && (self.target.is_none() || targets.contains(&&self.target))
    }

    /// Whether the event is of the tenant, and of the time that is searched.
    pub fn spans(&self, event: &AuditEvent) -> bool {
        event.tenant_id.as_ref() == Some(&self.tenant)
            && self.since <= event.at
            && self.until.as_ref().is_none_or(|until| event.at <= *until)
            && self.before.as_ref().is_none_or(|before| place(event) < *before)
    }

    fn subjects(&self) -> impl Iterator<Item = &String> {
        self.subject.iter().chain(&self.aliases)
    }

    fn impersonator(&self) -> Option<&str> {
        self.actor.as_ref()?.strip_prefix("user:")
    }
}

/// Sorts the events of all sources into one order that keeps that of each.
pub(crate) fn place(event: &AuditEvent) -> String {
    format!("{} {} {:020}", event.at, event.node.as_deref().unwrap_or_default(), event.id)
}
