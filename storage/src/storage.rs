//! Opens a data folder as a whole, checking that its parts fit together.

use std::panic::resume_unwind;
use std::path::Path;
use std::sync::Arc;
use std::thread;

use crate::error::At;
use crate::{Alarm, Error, Folder, LogStore, Machine, Owner, Snapshots, StateMachine};

/// Handles to everything in one data folder.
#[derive(Clone)]
pub struct Storage {
    pub folder: Arc<Folder>,
    pub log: LogStore,
    pub snapshots: Arc<Snapshots>,
    pub alarm: Alarm,
}

impl Storage {
    /// Locks and recovers the folder at `path`, creating it if need be. The state machine is at the snapshot's index, and
    /// its readers see nothing until openraft has replayed the rest. Blocks.
    pub fn open<M: Machine>(path: &Path, owner: &Owner) -> Result<(Self, StateMachine<M>), Error> {
        let alarm = Alarm::default();
        let folder = Arc::new(Folder::open(path, owner)?);
        if !folder.identity.condemned.is_empty() {
            return Err(Error::Condemned { path: path.to_owned(), why: folder.identity.condemned.clone() });
        }
        let (loaded, log) = thread::scope(|scope| {
            let log = thread::Builder::new().spawn_scoped(scope, || LogStore::open(&folder, alarm.clone())).at(path)?;
            let loaded = Snapshots::open::<M>(folder.clone());
            Ok::<_, Error>((loaded, log.join().unwrap_or_else(|panic| resume_unwind(panic))))
        })?;
        let (snapshots, replica) = loaded.inspect_err(|_| log.iter().for_each(LogStore::close))?;
        let log = log?;
        let storage = Self { folder, log, snapshots: Arc::new(snapshots), alarm };

        storage.log.check_follows(path, replica.applied).inspect_err(|_| storage.close())?;
        let committed = storage.log.committed().at(path).inspect_err(|_| storage.close())?.map_or(0, |id| id.index);
        let machine = StateMachine::new(replica, committed, storage.snapshots.clone(), storage.alarm.clone());
        Ok((storage, machine))
    }

    /// Flushes the log and unlocks the folder. Handles that remain can no longer change it. Blocks.
    pub fn close(&self) {
        self.log.close();
        self.folder.release();
    }
}
