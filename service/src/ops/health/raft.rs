//! The check of this node's place in its cluster.

use quorate_raft::Status;
use serde::Serialize;
use utoipa::ToSchema;

use super::Condition;
use crate::base::Error;

#[derive(Debug, Serialize, ToSchema)]
pub struct RaftCheck {
    pub status: Condition,
    /// Why the node is not healthy.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    /// `leader`, `follower`, `candidate` or `learner`.
    pub role: &'static str,
    pub leader: Option<String>,
    pub term: u64,
    /// The index of the last log entry applied.
    pub applied: u64,
    /// The index of the latest snapshot.
    pub snapshot: u64,
    /// The index up to which the log has been dropped.
    pub purged: u64,
}

impl RaftCheck {
    pub(super) fn new(ready: Result<(), Error>, node: &Status) -> Self {
        let (status, detail) = match ready {
            Err(error) => (Condition::Unhealthy, Some(error.to_string())),
            Ok(()) if node.state_mismatch => (Condition::Degraded, Some("members hold different states".into())),
            Ok(()) => (Condition::Healthy, None),
        };
        Self {
            status,
            detail,
            role: node.role.as_str(),
            leader: node.leader.clone(),
            term: node.term,
            applied: node.applied,
            snapshot: node.snapshot,
            purged: node.purged,
        }
    }

    pub(super) fn is_ready(&self) -> bool {
        self.status != Condition::Unhealthy
    }
}
