//! Backups, and the offline making of a new cluster: a restore from a backup, or a recovery from a survivor.

use std::io::{self, Read, Write};
use std::path::Path;

pub use quorate_storage::Error as StorageError;
pub use quorate_storage::backup::check as check_backup;
use quorate_storage::backup::{self, Seal};
use quorate_storage::types::Member;
use quorate_storage::{Owner, RestoredState};

use crate::{Applied, ClusterSecret, Local, Machine, Node, Unavailable};

/// A state that holds every write acknowledged before it was asked for.
pub struct Backup<M> {
    state: Local<M>,
    cluster_id: String,
    secret: ClusterSecret,
}

/// What it takes to check a backup that has been written.
pub struct WrittenBackup {
    cluster_id: String,
    index: u64,
    secret: ClusterSecret,
}

/// A node that is not running. Every method blocks.
pub struct Offline<'a> {
    pub name: &'a str,
    pub data_dir: &'a Path,
    pub secret: &'a ClusterSecret,
    pub advertise: &'a str,
}

impl<M: Machine> Node<M> {
    pub async fn backup(&self) -> Result<Backup<M>, Unavailable> {
        self.0.pass_barrier().await?;
        let cluster_id = self.0.storage.folder.cluster_id().unwrap_or_default().to_owned();
        Ok(Backup { state: self.local(), cluster_id, secret: self.0.config.secret.clone() })
    }
}

impl<M: Machine> Backup<M> {
    pub fn state(&self) -> &M {
        &self.state
    }

    /// Blocks.
    pub fn write(self, out: impl Write) -> io::Result<()> {
        with_seal(&self.secret, |seal| backup::write(self.state, &self.cluster_id, seal, out))
    }

    /// Blocks.
    pub fn write_encrypted(self, out: impl Write) -> io::Result<WrittenBackup> {
        let (index, Self { state, cluster_id, secret }) = (self.state.applied_index(), self);
        with_seal(&secret, |seal| backup::write_encrypted(state, &cluster_id, seal, out))?;
        Ok(WrittenBackup { cluster_id, index, secret })
    }
}

impl WrittenBackup {
    /// Blocks.
    pub fn check(&self, read_back: impl Read) -> Result<(), StorageError> {
        with_seal(&self.secret, |seal| backup::verify(read_back, seal, &self.cluster_id, self.index))
    }
}

impl Offline<'_> {
    pub fn read_backup<M: Machine>(&self, input: impl Read) -> Result<RestoredState<M>, StorageError> {
        with_seal(self.secret, |seal| RestoredState::from_backup(self.data_dir, &self.owner(seal), input, seal))
    }

    pub fn read_folder<M: Machine>(&self) -> Result<RestoredState<M>, StorageError> {
        with_seal(self.secret, |seal| RestoredState::from_survivor(self.data_dir, &self.owner(seal)))
    }

    /// See [`RestoredState::start_cluster`].
    pub fn start_cluster<M: Machine>(
        &self,
        restored: RestoredState<M>,
        command: &[u8],
    ) -> Result<(String, Applied, M), StorageError> {
        let (name, address) = (self.name.to_owned(), self.advertise.to_owned());
        let member = Member { name, address, wants_vote: true, moved: false, format: M::FORMAT };
        restored.start_cluster(member, command, crate::clock::wall_ms())
    }

    fn owner<'a>(&'a self, seal: &Seal<'a>) -> Owner<'a> {
        Owner { name: self.name, secret_check: seal.secret_check, previous_check: &[] }
    }
}

fn with_seal<T>(secret: &ClusterSecret, work: impl FnOnce(&Seal) -> T) -> T {
    let (mac_key, encryption_key) = (secret.derive("backup"), secret.derive("backup encryption"));
    work(&Seal { secret_check: &secret.check(), mac_key: &*mac_key, encryption_key: &*encryption_key })
}
