//! Searching a tenant's audit: its part of the replicated trail, merged with the activity of every node.

use quorate_domain::{AuditQuery, Timestamp};
use quorate_raft::Consistency;
use serde::Serialize;
use utoipa::ToSchema;

use super::Audit;
use super::meaning::Interpreter;
use super::trail::AuditFilter;
use crate::base::Error;
use crate::base::time::{parse_time, precise};
use crate::infra::activity::{SEARCH_PATIENCE, place};
use crate::infra::{AuditEvent, Found, PageRequest, Search};
use crate::state::PeerQuery;
use crate::tenancy::TenantAdmin;
use crate::tenancy::user_id::user_called;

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

impl Audit {
    /// Newest first. A `subject` who is a user is found under their id, their address and their username.
    pub async fn search_tenant(
        &self,
        admin: &TenantAdmin,
        filter: AuditFilter,
        subject: Option<String>,
        page: &PageRequest,
    ) -> Result<TenantAudit, Error> {
        let (query, limit) = (filter.query()?, page.size(self.store.settings().page_sizes())? + 1);
        let before = Some(page.after::<String>()?).filter(|place| !place.is_empty());
        let last_at = before
            .as_ref()
            .map(|place| parse_time("cursor", place.split(' ').next().unwrap_or_default()))
            .transpose()?;
        let until = query.until.into_iter().chain(last_at).min();

        let found = self.store.read(Consistency::Default, |reader| {
            let tenant = reader.tenant(admin.tenant())?;
            let user = subject.as_ref().and_then(|name| user_called(tenant, name));
            let known = user.iter().flat_map(|user| [&user.id, &user.profile().email, &user.profile().username]);
            // One user's username can be another's id.
            let is_theirs = |name: &&String| user_called(tenant, name).map(|it| &it.id) == user.map(|it| &it.id);
            let names: Vec<_> = known.filter(is_theirs).chain(&subject).cloned().collect();
            // An earlier tenant of the same id was someone else.
            let since = query.since.unwrap_or_default().max(Timestamp(tenant.created_at_ms));
            let search = Search {
                tenant: admin.tenant().to_owned(),
                since: precise(since.0),
                until: until.map(|until| precise(until.0)),
                actor: query.actor.clone(),
                kind: query.kind.clone(),
                subject: names.first().cloned(),
                aliases: names.iter().skip(1).cloned().collect(),
                target: filter.target.clone(),
                before: before.clone(),
                limit,
            };
            let trail = reader.view.audit(AuditQuery {
                tenant: Some(search.tenant.clone()),
                since: Some(since),
                until,
                ..query.clone()
            });
            let addressed = filter.target.iter().filter(|it| it.contains('@')).filter_map(|it| tenant.user_named(it));
            let targets: Vec<_> = addressed.map(|user| &user.id).chain(&filter.target).collect();
            let interpreter = Interpreter::new(reader);
            let trail = trail
                .filter(|event| subject.is_none() || interpreter.is_about(event, &names, user))
                .filter(|event| {
                    targets.is_empty() || targets.iter().any(|target| interpreter.has_target(event, target))
                })
                .map(|event| interpreter.describe(event))
                .filter(|event| search.spans(event));
            Ok((trail.take(limit).collect::<Vec<_>>(), search))
        });
        let (mut events, search) = found.await?;
        let (mut unanswered, mut complete_since) = (Vec::new(), None);
        let question = PeerQuery::Activity(search.clone());
        for (name, answer) in self.store.query_peers::<Found>(&question, SEARCH_PATIENCE).await? {
            // A member of release 1 passes over `target`, and so answers another question.
            match answer.filter(|found| found.events.iter().all(|event| search.wants(event))) {
                Some(found) => {
                    events.extend(found.events);
                    complete_since = complete_since.max(found.kept_since);
                }
                None => unanswered.push(name),
            }
        }
        events.sort_by_cached_key(|event| std::cmp::Reverse(place(event)));
        let next = page.take(self.store.settings().page_sizes(), events.iter(), place, drop)?.next;
        events.truncate(limit - 1);
        Ok(TenantAudit { items: events, next, unanswered, complete_since })
    }
}
