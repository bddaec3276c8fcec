//! Replication of any [`Machine`] with openraft. Nothing here knows what the commands mean.
//!
//! A [`Node`] offers two things. [`Node::propose`] gets a command applied exactly once, through whichever member
//! leads. [`Node::read`] runs a query on state that holds every acknowledged write, under a lease where it can. Around
//! them, background tasks form or join the cluster, watch the disk and the other members, place the leader, promote
//! learners and compact the log.
//!
//! | Module | Does |
//! |---|---|
//! | `node` | Starts and stops a node, and holds the parts that the other modules share |
//! | `admission` | Decides whose work starts, and whose is refused under load |
//! | `write` | Takes a command to the leader and into the log |
//! | `read` | Makes sure that this node's state is current, by a lease or by a read index |
//! | `lease` | Read leases, those that a node passes on to services, and the wait that a revocation pays for them |
//! | `cluster` | Who the members are and who leads, and changes to both |
//! | `health` | What is wrong with this node or another |
//! | `compaction` | Snapshots, and how much of the log is kept |
//! | `restore` | Backups, and a new cluster from a backup or a survivor |
//! | `transport` | The calls between nodes |

mod admission;
mod backoff;
mod clock;
mod cluster;
mod compaction;
mod config;
mod error;
mod health;
mod lease;
mod node;
mod peer_query;
mod read;
mod restore;
mod secret;
mod status;
#[cfg(test)]
mod tests;
mod thread;
mod transport;
mod write;

pub use admission::{Admission, Claim, Place, Priority, Share};
pub use cluster::admin::{ChangeError, Cluster, MemberChange, MemberStatus};
pub use config::{Config, Peer, PeerIdentity, Seed, Timing, is_name};
pub use error::{StartError, Stopped, Unavailable};
pub use health::checkpoints::Comparison;
pub use health::conditions::Condition;
pub use lease::services::{
    Behind, Forget, HolderIdentity, HolderLimits, HolderRefusal, HolderStatus, LONGEST_KEEP_MS, ServiceHolder,
};
pub use node::Node;
pub use quorate_storage::{
    Applied, Importer, Local, Machine, Outdated, Position, RestoredState, Tag, Undecodable, in_background,
};
pub use read::{Consistency, Reading};
pub use restore::{Backup, Offline, StorageError, WrittenBackup, check_backup};
pub use secret::{ClusterSecret, SecretError};
pub use status::{Role, Status};
pub use write::forward::{MAX_COMMAND_BYTES, Permit};
