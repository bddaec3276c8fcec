//! Searching a tenant's audit: its part of the replicated trail, merged with the activity of every node.

use quorate_domain::{AuditQuery, Timestamp};
use quorate_raft::Consistency;
use serde::Serialize;
use utoipa::ToSchema;

use super::Audit;
use super::trail::{AuditFilter, describe};
use crate::base::Error;
use crate::base::time::{parse_time, precise};
use crate::infra::activity::{SEARCH_PATIENCE, place};
use crate::infra::{AuditEvent, Found, PageRequest, Search};
use crate::state::PeerQuery;
use crate::tenancy::TenantAdmin;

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
    /// Newest first.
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
        for (name, answer) in self.store.query_peers::<Found>(&PeerQuery::Activity(search), SEARCH_PATIENCE).await? {
            match answer {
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
