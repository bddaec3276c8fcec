//! Replication of any [`Machine`] with openraft. Nothing here knows what the commands mean.
//!
//! A [`Node`] offers two things. [`Node::propose`] gets a command applied exactly once, through whichever member
//! leads. [`Node::read`] runs a query on state that holds every acknowledged write, under a lease where it can. Around
//! them, background tasks form or join the cluster, watch the disk and the other members, place the leader, promote
//! learners and compact the log.

mod admin;
mod admission;
mod backoff;
mod barrier;
mod checkpoints;
mod clock;
mod compaction;
mod conditions;
mod config;
mod disk;
mod error;
mod formation;
mod forward;
mod leader;
mod lease;
mod linger;
mod membership;
mod node;
mod placement;
mod questions;
mod read;
mod rebirth;
mod retention;
mod rounds;
mod secret;
mod status;
mod succession;
mod survey;
#[cfg(test)]
mod tests;
mod thread;
mod topology;
mod transport;

pub use admin::{ChangeError, Cluster, MemberChange, MemberStatus};
pub use admission::{Admission, Claim, Place, Priority, Share};
pub use checkpoints::Comparison;
pub use conditions::Condition;
pub use config::{Config, Peer, PeerIdentity, Seed, Timing, is_name};
pub use error::{StartError, Stopped, Unavailable};
pub use forward::{MAX_COMMAND_BYTES, Permit};
pub use node::Node;
pub use quorate_storage::{Applied, Local, Machine, Position, Remains, Undecodable, in_background};
pub use read::{Consistency, Reading};
pub use rebirth::{Backup, Offline, StorageError, check_backup};
pub use secret::{ClusterSecret, SecretError};
pub use status::{Role, Status};
