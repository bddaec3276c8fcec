//! Impersonations in the audit: what was done under one, and which end belongs to which start.
//!
//! The trail has only the impersonation's id at its end, and all but the id at its start. The session that has both is
//! swept within hours. So the id begins with a digest of what the start records, which joins the two for as long as the
//! trail has them.

use std::collections::{BTreeMap, BTreeSet};

use aws_lc_rs::digest;
use quorate_domain::model::{AuditEvent, SessionKind};
use quorate_domain::{AuditQuery, SessionId};

use crate::base::{Call, Error, random};
use crate::state::Reader;

pub(super) const START: &str = "impersonation.start";
pub(super) const END: &str = "impersonation.end";

/// It leaves 80 random bits in the id.
type Mark = [u8; 6];

/// The id for the impersonation that this call starts.
pub(crate) fn impersonation_id(call: &Call, admin_id: &str, user_id: &str, reason: &str) -> Result<SessionId, Error> {
    let mark = mark(&format!("user:{admin_id}"), &format!("{user_id}: {reason}"), &call.correlation_id);
    let mut id = random::bytes()?;
    id[..mark.len()].copy_from_slice(&mark);
    Ok(SessionId(id))
}

/// The ids of the impersonation and of its admin, if the session is one. The record says so, whatever a token claims.
pub(crate) fn impersonation(reader: &Reader<'_>, tenant: &str, id: SessionId) -> Option<(String, String)> {
    let details = reader.view.session(id).filter(|session| session.kind == SessionKind::Impersonation)?.details();
    details.impersonation.filter(|_| details.tenant == tenant).map(|by| (id.to_string(), by.impersonator_id))
}

/// What is known of one tenant's impersonations. A caller who repeats a correlation id can give several one mark.
#[derive(Default)]
pub(super) struct Impersonations<'a> {
    starts: BTreeMap<Mark, Vec<&'a AuditEvent>>,
    ids: BTreeMap<Mark, BTreeSet<SessionId>>,
}

impl<'a> Impersonations<'a> {
    pub fn of(reader: &Reader<'a>, tenant: &str) -> Self {
        let events = |kind: &str| {
            let query = AuditQuery { tenant: Some(tenant.into()), kind: Some(kind.into()), ..AuditQuery::default() };
            reader.view.audit(query).filter(|event| event.outcome == "ok")
        };
        let kept = reader.view.tenant(tenant).into_iter().flat_map(|tenant| tenant.impersonations(0));
        let mut all = Self::default();
        for id in kept.map(|session| session.id).chain(events(END).filter_map(|end| SessionId::parse(&end.target))) {
            all.ids.entry(mark_in(&id.0)).or_default().insert(id);
        }
        events(START).for_each(|start| all.starts.entry(mark_of(start)).or_default().push(start));
        all
    }

    /// Its start, or one that has the same admin, user and reason.
    pub fn start_of(&self, id: SessionId) -> Option<&'a AuditEvent> {
        self.starts.get(&mark_in(&id.0))?.first().copied()
    }

    /// Nothing if it could be one of several.
    pub fn id_of(&self, start: &AuditEvent) -> Option<SessionId> {
        let mark = mark_of(start);
        let is_alone = start.outcome == "ok" && self.starts.get(&mark)?.len() == 1;
        self.ids.get(&mark).filter(|ids| is_alone && ids.len() == 1)?.first().copied()
    }
}

fn mark_of(start: &AuditEvent) -> Mark {
    mark(&start.actor, &start.target, &start.correlation_id)
}

fn mark(actor: &str, target: &str, correlation_id: &str) -> Mark {
    mark_in(digest::digest(&digest::SHA256, [actor, target, correlation_id].join("\n").as_bytes()).as_ref())
}

fn mark_in(bytes: &[u8]) -> Mark {
    bytes.first_chunk().copied().unwrap_or_default()
}
