//! A snapshot as a stream of numbered parts, one frame each. Memory holds one part at a time.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};

use quorate_proto::storage::SnapshotPart;
use quorate_proto::storage::snapshot_part::{Header, Kind};
use tempfile::{NamedTempFile, TempPath};

use crate::error::At;
use crate::frame::{self, invalid};
use crate::types::{LogId, Membership, Proto, Snapshot, SnapshotMeta, StoredMembership};
use crate::{Error, Folder};

/// One fsync of a whole large snapshot would hold up the log's fsyncs on the same disk.
const SYNC_EVERY_BYTES: usize = 8 << 20;

/// An open, complete snapshot.
pub struct SnapshotFile {
    file: File,
    path: PathBuf,
    /// Removes the file, unless it is kept first.
    temporary: Option<TempPath>,
}

/// Reads parts, checking each frame and their order.
pub struct PartReader {
    file: File,
    path: PathBuf,
    order: Order,
}

/// Writes parts to a temporary file, checking their order.
pub struct PartWriter {
    file: NamedTempFile,
    order: Order,
    meta: Option<SnapshotMeta>,
    unsynced_bytes: usize,
}

#[derive(Default)]
struct Order {
    next: u64,
    ended: bool,
}

impl SnapshotFile {
    pub(super) fn stored(file: File, path: PathBuf) -> Self {
        Self { file, path, temporary: None }
    }

    /// Reads from the start. Readers share the file's position, so use one at a time.
    pub fn parts(&self) -> Result<PartReader, Error> {
        let mut file = self.file.try_clone().at(&self.path)?;
        file.rewind().at(&self.path)?;
        Ok(PartReader { file, path: self.path.clone(), order: Order::default() })
    }

    pub(super) fn is_temporary(&self) -> bool {
        self.temporary.is_some()
    }

    pub(super) fn keep_as(&mut self, folder: &Folder, name: &str) -> Result<(), Error> {
        self.path = folder.path().join(name);
        self.temporary.take().map_or(Ok(()), |temporary| folder.replace(name, temporary))
    }
}

impl PartReader {
    /// `None` after the end part. Blocks.
    pub fn next_part(&mut self) -> Result<Option<SnapshotPart>, Error> {
        self.read().map_err(|error| Error::reading(&self.path, error))
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    fn read(&mut self) -> io::Result<Option<SnapshotPart>> {
        if self.order.ended {
            return if self.file.read(&mut [0])? == 0 { Ok(None) } else { Err(invalid("something follows its end")) };
        }
        let part = frame::read(&self.file)?;
        self.order.accept(&part)?;
        Ok(Some(part))
    }
}

impl PartWriter {
    pub(super) fn new(file: NamedTempFile) -> Self {
        Self { file, order: Order::default(), meta: None, unsynced_bytes: 0 }
    }

    /// Blocks. A part that is out of place is [`Error::Damaged`].
    pub fn write(&mut self, part: &SnapshotPart) -> Result<(), Error> {
        self.append(part).map_err(|error| Error::reading(self.file.path(), error))
    }

    pub fn is_complete(&self) -> bool {
        self.order.ended
    }

    /// Makes the file durable. Blocks.
    pub fn finish(self) -> Result<Snapshot, Error> {
        let (file, temporary) = self.file.into_parts();
        let path = temporary.to_path_buf();
        let meta = self.meta.filter(|_| self.order.ended).ok_or_else(|| Error::damaged(&path, "it ends too early"))?;
        file.sync_all().at(&path)?;
        Ok(Snapshot { meta, snapshot: SnapshotFile { file, path, temporary: Some(temporary) } })
    }

    pub(super) fn path(&self) -> &Path {
        self.file.path()
    }

    /// Numbers and writes the next part.
    pub(super) fn push(&mut self, kind: Kind) -> io::Result<()> {
        self.append(&SnapshotPart { sequence: self.order.next, kind: Some(kind) })
    }

    fn append(&mut self, part: &SnapshotPart) -> io::Result<()> {
        self.order.accept(part)?;
        if let Some(Kind::Header(header)) = &part.kind {
            self.meta = Some(meta(header)?);
        }
        self.unsynced_bytes += frame::write(self.file.as_file(), part)?;
        if self.unsynced_bytes >= SYNC_EVERY_BYTES {
            self.file.as_file().sync_data()?;
            self.unsynced_bytes = 0;
        }
        Ok(())
    }
}

impl Order {
    fn accept(&mut self, part: &SnapshotPart) -> io::Result<()> {
        let kind = part.kind.as_ref().ok_or_else(|| invalid("a part is of an unknown kind"))?;
        if self.ended || part.sequence != self.next || matches!(kind, Kind::Header(_)) != (self.next == 0) {
            return Err(invalid("its parts are out of order"));
        }
        self.next += 1;
        self.ended = matches!(kind, Kind::End(_));
        Ok(())
    }
}

pub(super) fn meta(header: &Header) -> io::Result<SnapshotMeta> {
    let membership = Membership::required(header.membership.clone())?;
    Ok(SnapshotMeta {
        last_log_id: LogId::optional(header.applied)?,
        last_membership: StoredMembership::new(LogId::optional(header.membership_log_id)?, membership),
    })
}
