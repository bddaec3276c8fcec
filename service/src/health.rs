//! Whether this node can do its job, and why not.

use std::sync::atomic::Ordering;
use std::time::Duration;

use quorate_raft::{Consistency, Unavailable};
use serde::Serialize;
use utoipa::ToSchema;

use crate::{Error, Service};

/// A probe must answer before whoever sent it gives up.
const PROBE_TIMEOUT: Duration = Duration::from_millis(900);

#[derive(Debug, Serialize, ToSchema)]
pub struct Health {
    pub status: Condition,
    /// The node's name.
    pub node: String,
    pub checks: Checks,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Condition {
    Healthy,
    Unhealthy,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Checks {
    pub raft: RaftCheck,
}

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

impl Health {
    pub fn is_healthy(&self) -> bool {
        self.status == Condition::Healthy
    }
}

impl Service {
    /// Succeeds if this node can issue and validate now.
    pub async fn ready(&self) -> Result<(), Error> {
        if !self.started.load(Ordering::Acquire) {
            return Err(Error::Starting);
        }
        let probe = self.read(Consistency::Quorum, |reader| reader.any_ring().map(drop));
        tokio::time::timeout(PROBE_TIMEOUT, probe).await.unwrap_or(Err(Unavailable::NoQuorum.into()))
    }

    pub async fn health(&self) -> Health {
        let detail = self.ready().await.err().map(|error| error.to_string());
        let status = if detail.is_none() { Condition::Healthy } else { Condition::Unhealthy };
        let node = self.node.status();
        let raft = RaftCheck {
            status,
            detail,
            role: node.role.as_str(),
            leader: node.leader,
            term: node.term,
            applied: node.applied,
            snapshot: node.snapshot,
            purged: node.purged,
        };
        Health { status, node: node.name, checks: Checks { raft } }
    }
}
