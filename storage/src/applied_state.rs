//! Everything that the log determines, and how one entry changes it. No I/O and no clock.

use openraft::EntryPayload;
use quorate_proto::storage::Request;

use crate::outcomes::Outcomes;
use crate::types::{Batch, Entry, LogId, SnapshotMeta, StoredMembership};
use crate::{LeaseTerms, Machine, Position, RequestResult, Undecodable, change_terms};

/// Each entry may forget this many more outcomes than it adds, so a backlog drains without stalling any one entry.
const TRIM_SURPLUS: usize = 256;

#[derive(Clone, Default)]
pub(crate) struct AppliedState<M> {
    pub machine: M,
    pub outcomes: Outcomes,
    pub applied: Option<LogId>,
    pub membership: StoredMembership,
    /// Log time: the greatest time that any leader has stamped.
    pub time_ms: u64,
    pub lease_terms: LeaseTerms,
}

impl<M: Machine> AppliedState<M> {
    /// After an error the replica is half changed, and must be neither published nor saved.
    pub(crate) fn apply(&mut self, entry: &Entry) -> Result<Vec<RequestResult>, Undecodable> {
        self.enter(entry).iter().map(|request| self.apply_request(request)).collect()
    }

    /// Applies all of `entry` but its requests. The replica is half changed until each of those has been applied.
    pub(crate) fn enter<'a>(&mut self, entry: &'a Entry) -> &'a [Request] {
        self.applied = Some(entry.log_id);
        match &entry.payload {
            EntryPayload::Normal(Batch(batch)) => {
                self.time_ms = self.time_ms.max(batch.time_ms);
                if let Some(change) = batch.lease_change {
                    self.lease_terms = change_terms(self.lease_terms, change, entry.log_id.index);
                }
                self.outcomes.trim(self.time_ms, batch.requests.len() + TRIM_SURPLUS);
                return &batch.requests;
            }
            EntryPayload::Membership(members) => self.membership = StoredMembership::new(self.applied, members.clone()),
            EntryPayload::Blank => {}
        }
        &[]
    }

    pub(crate) fn apply_request(&mut self, request: &Request) -> Result<RequestResult, Undecodable> {
        let id = request.id.ok_or_else(|| Undecodable("a request has no id".into()))?;
        let at = Position { index: self.applied.map_or(0, |id| id.index), time_ms: self.time_ms };
        self.outcomes.once(id, at.time_ms, || self.machine.apply(&request.command, at))
    }

    pub(crate) fn meta(&self) -> SnapshotMeta {
        SnapshotMeta { last_log_id: self.applied, last_membership: self.membership.clone() }
    }
}
