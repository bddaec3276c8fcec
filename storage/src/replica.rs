//! Everything that the log determines, and how one entry changes it. No I/O and no clock.

use openraft::EntryPayload;

use crate::outcomes::Outcomes;
use crate::types::{Batch, Entry, LogId, SnapshotMeta, StoredMembership};
use crate::{LeaseTerms, Machine, Position, Undecodable, Verdict, change_terms};

/// Each entry may forget this many more outcomes than it adds, so a backlog drains without stalling any one entry.
const TRIM_SURPLUS: usize = 256;

#[derive(Clone, Default)]
pub(crate) struct Replica<M> {
    pub machine: M,
    pub outcomes: Outcomes,
    pub applied: Option<LogId>,
    pub membership: StoredMembership,
    /// Log time: the greatest time that any leader has stamped.
    pub time_ms: u64,
    pub lease_terms: LeaseTerms,
}

impl<M: Machine> Replica<M> {
    /// After an error the replica is half changed, and must be neither published nor saved.
    pub(crate) fn apply(&mut self, entry: Entry) -> Result<Vec<Verdict>, Undecodable> {
        self.applied = Some(entry.log_id);
        match entry.payload {
            EntryPayload::Normal(batch) => return self.apply_batch(&batch, entry.log_id.index),
            EntryPayload::Membership(membership) => self.membership = StoredMembership::new(self.applied, membership),
            EntryPayload::Blank => {}
        }
        Ok(Vec::new())
    }

    pub(crate) fn meta(&self) -> SnapshotMeta {
        SnapshotMeta { last_log_id: self.applied, last_membership: self.membership.clone() }
    }

    fn apply_batch(&mut self, Batch(batch): &Batch, index: u64) -> Result<Vec<Verdict>, Undecodable> {
        self.time_ms = self.time_ms.max(batch.time_ms);
        if let Some(change) = batch.lease_change {
            self.lease_terms = change_terms(self.lease_terms, change, index);
        }
        self.outcomes.trim(self.time_ms, batch.requests.len() + TRIM_SURPLUS);
        let at = Position { index, time_ms: self.time_ms };
        let verdicts = batch.requests.iter().map(|request| {
            let id = request.id.ok_or_else(|| Undecodable("a request has no id".into()))?;
            self.outcomes.once(id, at.time_ms, || self.machine.apply(&request.command, at))
        });
        verdicts.collect()
    }
}
