//! What can be wrong with a member that is up. Each member reports its own conditions, and the leader those that only
//! it can see.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::Ordering;

use openraft::async_runtime::WatchReceiver;
use quorate_proto::peer::member_condition::Kind;
use quorate_proto::peer::{HelloReply, MemberCondition};
use quorate_storage::types::RaftId;

use crate::Machine;
use crate::node::Core;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Condition {
    /// An fsync has not returned for seconds.
    DiskStalled,
    /// It kept delaying fenced writes, so it gets no lease for a while.
    LeaseSuspended,
    /// The leader has dropped entries that it lacks.
    NeedsSnapshot,
    /// It has been told to stop.
    Stopping,
}

impl Condition {
    pub const ALL: [Self; 4] = [Self::DiskStalled, Self::LeaseSuspended, Self::NeedsSnapshot, Self::Stopping];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::DiskStalled => "disk_stalled",
            Self::LeaseSuspended => "lease_suspended",
            Self::NeedsSnapshot => "needs_snapshot",
            Self::Stopping => "stopping",
        }
    }

    fn kind(self) -> Kind {
        match self {
            Self::DiskStalled => Kind::DiskStalled,
            Self::LeaseSuspended => Kind::LeaseSuspended,
            Self::NeedsSnapshot => Kind::NeedsSnapshot,
            Self::Stopping => Kind::Stopping,
        }
    }
}

/// What `reports` say of the member `id`.
pub(crate) fn conditions_of(id: RaftId, reports: &BTreeMap<RaftId, HelloReply>) -> BTreeSet<Condition> {
    let about = || reports.values().flat_map(|report| &report.conditions).filter(|said| said.raft_id == id);
    Condition::ALL.into_iter().filter(|condition| about().any(|said| said.kind() == condition.kind())).collect()
}

impl<M: Machine> Core<M> {
    pub fn known_conditions(&self) -> Vec<MemberCondition> {
        let mut known = vec![
            (self.id, Condition::DiskStalled, self.disk.is_stalled()),
            (self.id, Condition::Stopping, self.stop_announced.load(Ordering::Relaxed)),
        ];
        if self.is_leader() {
            let purged = self.raft.data_metrics().borrow_watched().purged.map_or(0, |id| id.index);
            for (&id, _) in self.topology().membership.nodes().filter(|(id, _)| **id != self.id) {
                let has = self.matched(id).or_else(|| Some(self.peer_statuses.lock().get(&id)?.reply.applied));
                known.push((id, Condition::NeedsSnapshot, has.is_some_and(|index| index < purged)));
                known.push((id, Condition::LeaseSuspended, self.leases.is_suspended(id)));
            }
        }
        let holding = known.into_iter().filter(|(_, _, holds)| *holds);
        holding.map(|(raft_id, condition, _)| MemberCondition { raft_id, kind: condition.kind().into() }).collect()
    }
}
