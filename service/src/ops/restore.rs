//! Restoring a backup, and recovering from a lost majority. Both are offline, and give a new cluster of one member.
//!
//! Either may undo a revocation, so by default every session is ended and every key replaced.

use std::io::Read;
use std::path::PathBuf;

use prost::Message;
use quorate_domain::model::{Command, KeyState, Outcome, Reset, command, outcome};
use quorate_raft::{ClusterSecret, Offline, RestoredState, StorageError};
use serde::Serialize;

use crate::base::Error;
use crate::base::time::rfc3339_ms;
use crate::state::keys::first_keys;
use crate::state::{MasterKey, Replica};

/// The one member of the new cluster, and what it keeps of the old.
pub struct Restore {
    pub name: String,
    pub data_dir: PathBuf,
    pub secret: ClusterSecret,
    /// The address that other nodes will dial.
    pub advertise: String,
    pub keep_sessions: bool,
    pub keep_keys: bool,
}

#[derive(Debug, Serialize)]
pub struct Restored {
    pub cluster_id: String,
    /// The time of the last write that survives.
    pub state_as_of: String,
    pub sessions_ended: u64,
    pub sessions_kept: u64,
}

#[derive(Debug, thiserror::Error)]
pub enum RestoreError {
    #[error(transparent)]
    Storage(#[from] StorageError),
    #[error(transparent)]
    State(#[from] Error),
}

impl RestoreError {
    /// Whether another backup might do better.
    pub fn is_about_backup(&self) -> bool {
        matches!(self, Self::Storage(StorageError::Backup(_) | StorageError::Undecodable { .. }))
    }
}

/// Checks that a downloaded backup is whole, which takes no secret. Blocks.
pub fn check_backup(backup: impl Read) -> Result<(), RestoreError> {
    Ok(quorate_raft::check_backup(backup)?)
}

impl Restore {
    /// Needs a data folder that is empty or absent. Blocks.
    pub fn restore(&self, backup: impl Read) -> Result<Restored, RestoreError> {
        self.found(self.node().read_backup(backup)?, "cluster.restore")
    }

    /// Rewrites the data folder of a stopped member. Blocks.
    pub fn recover(&self) -> Result<Restored, RestoreError> {
        self.found(self.node().read_folder()?, "cluster.recover")
    }

    fn found(&self, remains: RestoredState<Replica>, kind: &str) -> Result<Restored, RestoreError> {
        let ring = remains.machine().state.key_ring();
        let data_key = MasterKey::new(&self.secret, None).open_vault(ring.vault().ok_or(Error::Starting)?)?;
        let chains = ring.keys().filter(|key| key.state() == KeyState::Next && !self.keep_keys);
        let keys = first_keys(chains.map(|key| key.algorithm()), &data_key)?;
        let kind = command::Kind::Reset(Reset { kind: kind.to_owned(), end_sessions: !self.keep_sessions, keys });
        let command = Command { format: quorate_domain::format_of(&kind), kind: Some(kind), ..Command::default() };

        let state_as_of = rfc3339_ms(remains.time_ms());
        let (cluster_id, applied, replica) = self.node().start_cluster(remains, &command.encode_to_vec())?;
        let Ok(Outcome { kind: Some(outcome::Kind::Count(sessions_ended)) }) = Outcome::decode(applied.outcome) else {
            return Err(Error::WRONG_OUTCOME.into());
        };
        Ok(Restored { cluster_id, state_as_of, sessions_ended, sessions_kept: replica.state.live_sessions() as u64 })
    }

    fn node(&self) -> Offline<'_> {
        Offline { name: &self.name, data_dir: &self.data_dir, secret: &self.secret, advertise: &self.advertise }
    }
}
