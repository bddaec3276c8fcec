//! What a node says of itself.

use openraft::ServerState;
use openraft::async_runtime::WatchReceiver;

use crate::{Machine, Node};

#[derive(Debug, Clone)]
pub struct Status {
    pub name: String,
    pub role: Role,
    pub leader: Option<String>,
    pub term: u64,
    /// The index of the last entry applied. Like the next two, it is zero where there is none.
    pub applied: u64,
    pub snapshot: u64,
    pub purged: u64,
    /// How far this node's clock is ahead of the majority's, once that is known.
    pub clock_skew_ms: Option<i64>,
    /// Whether members had different state hashes when they last compared them.
    pub state_mismatch: bool,
    pub disk_stalled: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Leader,
    Follower,
    Candidate,
    /// It does not vote. A node that has not found its cluster yet is one too.
    Learner,
}

impl Role {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Leader => "leader",
            Self::Follower => "follower",
            Self::Candidate => "candidate",
            Self::Learner => "learner",
        }
    }
}

impl<M: Machine> Node<M> {
    /// Whether a read would now be served without asking the leader.
    pub fn holds_lease(&self) -> bool {
        self.0.leases.cover(&self.local())
    }

    pub fn status(&self) -> Status {
        let topology = self.0.topology();
        let metrics = self.0.raft.data_metrics();
        let metrics = metrics.borrow_watched();
        Status {
            name: self.0.config.name.clone(),
            role: match topology.state {
                ServerState::Leader => Role::Leader,
                ServerState::Follower => Role::Follower,
                ServerState::Candidate => Role::Candidate,
                ServerState::Learner | ServerState::Shutdown => Role::Learner,
            },
            leader: topology.leader_member().map(|(_, leader)| leader.name.clone()),
            term: topology.term,
            applied: self.local().applied_index(),
            snapshot: metrics.snapshot.map_or(0, |id| id.index),
            purged: metrics.purged.map_or(0, |id| id.index),
            clock_skew_ms: self
                .0
                .agreed_clock
                .get()
                .map(|agreed| crate::clock::wall_ms() as i64 - agreed.now_ms() as i64),
            state_mismatch: self.0.checkpoints.mismatch(),
            disk_stalled: self.0.disk.is_stalled(),
        }
    }
}
