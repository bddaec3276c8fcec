//! Why a request cannot be served now, and why a node cannot start or go on.

use std::path::PathBuf;
use std::sync::Arc;

/// The node cannot know or cannot act now. None of these is a verdict.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Unavailable {
    #[error("this node cannot reach a leader with a majority behind it")]
    NoQuorum,
    #[error("this node has more requests waiting than it can serve in time")]
    Overloaded,
    #[error("the cluster did not confirm the write in time; it may or may not have taken effect")]
    OutcomeUnknown,
    #[error("this needs every member to run a newer release")]
    UpgradePending,
    #[error("this node is stopping")]
    Stopping,
}

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("the data folder {0} is empty; give --peers to form a cluster, or --join to enter one")]
    NoSeed(PathBuf),
    #[error(transparent)]
    Storage(#[from] quorate_storage::Error),
    #[error(transparent)]
    Stopped(#[from] Stopped),
    #[error("cannot set up TLS between peers: {0}")]
    Tls(String),
}

/// Why a running node has stopped itself.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Stopped {
    #[error(transparent)]
    Storage(Arc<quorate_storage::Error>),
    #[error(
        "the cluster secret is not the one that {peers} use; give this node the same --secret-file or --secret-command as they have"
    )]
    WrongSecret { peers: String },
    #[error(
        "the data folder {path} belongs to another cluster than the one at {peers}; \
         check --data-dir and --peers, or start with an empty folder to join them"
    )]
    OtherCluster { path: PathBuf, peers: String },
    #[error("this node has been removed from the cluster; to add it again, start it with an empty data folder")]
    Removed,
    #[error(
        "this node's cluster was given up, and recovered from the member at {0}; \
         to enter the recovered cluster, start with an empty data folder"
    )]
    Superseded(String),
    #[error("this node's state at index {0} differed from the majority's; start it with an empty data folder")]
    Diverged(u64),
    #[error("replication failed: {0}")]
    Raft(String),
}
