//! Opens a data folder as a whole, checking that its parts fit together.

use std::path::Path;
use std::sync::Arc;

use crate::{Alarm, Error, Folder, LogStore, Machine, Owner, Snapshots, StateMachine};

/// Handles to everything in one data folder.
#[derive(Clone)]
pub struct Store {
    pub folder: Arc<Folder>,
    pub log: LogStore,
    pub snapshots: Arc<Snapshots>,
    pub alarm: Alarm,
}

impl Store {
    /// Locks and recovers the folder at `path`, creating it if need be. The state machine is at the snapshot's index;
    /// openraft replays the rest. Blocks.
    pub fn open<M: Machine>(path: &Path, owner: &Owner) -> Result<(Self, StateMachine<M>), Error> {
        let alarm = Alarm::default();
        let folder = Arc::new(Folder::open(path, owner)?);
        if !folder.identity.condemned.is_empty() {
            return Err(Error::Condemned { path: path.to_owned(), why: folder.identity.condemned.clone() });
        }
        let (snapshots, replica) = Snapshots::open::<M>(folder.clone())?;
        let log = LogStore::open(&folder, alarm.clone())?;
        let store = Self { folder, log, snapshots: Arc::new(snapshots), alarm };

        store.log.check_follows(path, replica.applied).inspect_err(|_| store.close())?;
        let machine = StateMachine::new(replica, store.snapshots.clone(), store.alarm.clone());
        Ok((store, machine))
    }

    /// Flushes the log and unlocks the folder. Handles that linger can no longer change it. Blocks.
    pub fn close(&self) {
        self.log.close();
        self.folder.release();
    }
}
