//! Searching the replicated audit trail, for operators.

use quorate_domain::AuditQuery;
use quorate_domain::model::{self};
use quorate_raft::Consistency;

use super::Audit;
use crate::base::Error;
use crate::base::input::given;
use crate::base::time::{parse_time, precise};
use crate::infra::{AuditEvent, Page, PageRequest};
use crate::tenancy::AuthenticatedOperator;

#[derive(Debug, Default)]
pub struct AuditFilter {
    /// RFC 3339, as is `until`. Both are inclusive.
    pub since: Option<String>,
    pub until: Option<String>,
    pub actor: Option<String>,
    pub kind: Option<String>,
}

impl Audit {
    pub async fn search_trail(
        &self,
        _: &AuthenticatedOperator,
        filter: AuditFilter,
        page: &PageRequest,
    ) -> Result<Page<AuditEvent>, Error> {
        let query = AuditQuery { before: Some(page.after()?).filter(|number| *number > 0), ..filter.query()? };
        self.store
            .read(Consistency::Default, |reader| {
                page.take(
                    reader.settings.page_sizes(),
                    reader.view.audit(query.clone()),
                    |event| event.number,
                    describe,
                )
            })
            .await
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
