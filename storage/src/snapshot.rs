//! The folder's one snapshot. A new one is written aside, fsynced and renamed over the old.
//!
//! Every method blocks. A transfer that has the old file open carries on reading it.

mod content;
mod parts;

use std::fs::File;
use std::io;
use std::sync::{Arc, Mutex, PoisonError};

pub(crate) use self::content::PART_BYTES;
pub use self::parts::{PartReader, PartWriter, SnapshotFile};
use crate::applied_state::AppliedState;
use crate::folder::SNAPSHOT;
use crate::types::{Snapshot, SnapshotMeta};
use crate::{Error, Folder, Machine};

pub struct Snapshots {
    folder: Arc<Folder>,
    /// Describes the file on disk. Held while that is opened or replaced.
    current: Mutex<Option<SnapshotMeta>>,
}

impl Snapshots {
    pub(crate) fn open<M: Machine>(folder: Arc<Folder>) -> Result<(Self, AppliedState<M>), Error> {
        let path = folder.path().join(SNAPSHOT);
        let replica = match File::open(&path) {
            Ok(file) => Some(content::load(SnapshotFile::stored(file, path).parts()?)?),
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            Err(error) => return Err(Error::reading(&path, error)),
        };
        let current = Mutex::new(replica.as_ref().map(AppliedState::meta));
        Ok((Self { folder, current }, replica.unwrap_or_default()))
    }

    /// For a folder whose snapshot, if it has one, is to be replaced unread.
    pub(crate) fn unread(folder: Arc<Folder>) -> Self {
        Self { folder, current: Mutex::default() }
    }

    /// Starts a snapshot that another node is sending. It replaces nothing until openraft installs it.
    pub fn receive(&self) -> Result<PartWriter, Error> {
        self.folder.temporary().map(PartWriter::new)
    }

    /// The size of the current one, or zero.
    pub fn bytes(&self) -> u64 {
        self.folder.path().join(SNAPSHOT).metadata().map_or(0, |file| file.len())
    }

    pub(crate) fn current(&self) -> Result<Option<Snapshot>, Error> {
        let current = self.current.lock().unwrap_or_else(PoisonError::into_inner);
        let Some(meta) = current.clone() else { return Ok(None) };
        let path = self.folder.path().join(SNAPSHOT);
        let file = File::open(&path).map_err(|error| Error::reading(&path, error))?;
        Ok(Some(Snapshot { meta, snapshot: SnapshotFile::stored(file, path) }))
    }

    pub(crate) fn build<M: Machine>(&self, replica: AppliedState<M>) -> Result<Snapshot, Error> {
        let mut writer = self.receive()?;
        content::save(replica, &mut writer)?;
        let mut built = writer.finish()?;
        self.keep(&mut built)?;
        Ok(built)
    }

    /// Loads `file` before keeping it, so that a snapshot this release cannot read never replaces one that it can.
    pub(crate) fn install<M: Machine>(&self, file: SnapshotFile) -> Result<AppliedState<M>, Error> {
        let file = if file.is_temporary() { file } else { self.copy(&file)? };
        let replica = content::load(file.parts()?)?;
        self.keep(&mut Snapshot { meta: replica.meta(), snapshot: file })?;
        Ok(replica)
    }

    fn keep(&self, snapshot: &mut Snapshot) -> Result<(), Error> {
        let mut current = self.current.lock().unwrap_or_else(PoisonError::into_inner);
        // A slow build can finish after a later snapshot was installed, and the log purged up to that.
        if current.as_ref().is_none_or(|current| current.last_log_id <= snapshot.meta.last_log_id) {
            snapshot.snapshot.keep_as(&self.folder, SNAPSHOT)?;
            *current = Some(snapshot.meta.clone());
        }
        Ok(())
    }

    fn copy(&self, file: &SnapshotFile) -> Result<SnapshotFile, Error> {
        let (mut reader, mut writer) = (file.parts()?, self.receive()?);
        while let Some(part) = reader.next_part()? {
            writer.write(&part)?;
        }
        Ok(writer.finish()?.snapshot)
    }
}
