//! Searching the replicated audit trail, for operators.

use quorate_domain::AuditQuery;
use quorate_raft::Consistency;

use super::Audit;
use super::meaning::Interpreter;
use crate::base::Error;
use crate::base::time::parse_time;
use crate::infra::{AuditEvent, Page, PageRequest};
use crate::tenancy::AuthenticatedOperator;

#[derive(Debug, Default)]
pub struct AuditFilter {
    /// RFC 3339, as is `until`. Both are inclusive.
    pub since: Option<String>,
    pub until: Option<String>,
    pub actor: Option<String>,
    pub kind: Option<String>,
    pub target: Option<String>,
}

impl Audit {
    pub async fn search_trail(
        &self,
        operator: &AuthenticatedOperator,
        filter: AuditFilter,
        page: &PageRequest,
    ) -> Result<Page<AuditEvent>, Error> {
        let query = AuditQuery { before: Some(page.after()?).filter(|number| *number > 0), ..filter.query()? };
        self.store
            .read(Consistency::Default, |reader| {
                let interpreter = Interpreter::new(reader);
                let events = reader.view.audit(query.clone());
                let events = events.filter(|event| filter.target.iter().all(|it| interpreter.has_target(event, it)));
                // Staff may not read tenants' sessions or users, which is where a subject comes from.
                let describe = |event| {
                    let described = interpreter.describe(event);
                    AuditEvent { subject: described.subject.filter(|_| operator.is_super()), ..described }
                };
                page.take(reader.settings.page_sizes(), events, |event| event.number, describe)
            })
            .await
    }
}

impl AuditFilter {
    pub(crate) fn query(&self) -> Result<AuditQuery, Error> {
        Ok(AuditQuery {
            since: self.since.as_ref().map(|text| parse_time("since", text)).transpose()?,
            until: self.until.as_ref().map(|text| parse_time("until", text)).transpose()?,
            actor: self.actor.clone(),
            kind: self.kind.clone(),
            ..AuditQuery::default()
        })
    }
}
