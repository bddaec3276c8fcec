//! A node's data folder, and the state machine that it restores. Nothing here knows what the commands mean.
//!
//! | File | Holds |
//! |---|---|
//! | `lock` | Nothing; it keeps a second process out |
//! | `identity` | The node's name and Raft id, the cluster id, and a check of the cluster secret |
//! | `log/*.wal` | Raft entries and votes |
//! | `log.mark` | How far the log is known to reach |
//! | `snapshot` | The whole state at one log index |
//!
//! A torn last log record is dropped. Any other damage is refused, with the file's name and the remedy: a member
//! that quietly forgot an entry or a vote could undo an acknowledged write.

mod alarm;
mod applied_state;
mod background;
pub mod backup;
mod encryption;
mod error;
mod folder;
mod frame;
mod lease_terms;
mod log;
mod machine;
mod outcomes;
mod restore;
mod runtime;
pub mod sabotage;
mod snapshot;
mod state_machine;
mod storage;
#[cfg(test)]
mod tests;
pub mod types;

pub use alarm::Alarm;
pub use background::in_background;
pub use error::Error;
pub use folder::{Folder, Owner};
pub use lease_terms::change_terms;
pub use log::{Extent, Flushes, LogStore, VoteSave};
pub use machine::{Applied, Importer, Machine, Outdated, Position, Tag, Undecodable};
pub use outcomes::RequestResult;
pub use quorate_proto::storage::LeaseTerms;
pub use restore::RestoredState;
pub use snapshot::{PartReader, PartWriter, SnapshotFile, Snapshots};
pub use state_machine::{Local, Progress, StateMachine, StateReader};
pub use storage::Storage;
