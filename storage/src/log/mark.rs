//! The mark: a note, outside the log, of how far it has been fsynced.
//!
//! A log cannot show that its own end is missing, so an emptied, shortened or deleted file would pass for a torn
//! tail. The mark is overwritten after each fsync and is not itself synced. It may therefore lag after a power cut,
//! but it never claims more than was durable.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use quorate_proto::storage::LogMark;

use crate::error::At;
use crate::folder::LOG_MARK;
use crate::{Error, Folder, frame};

pub(super) struct Mark {
    file: File,
    path: PathBuf,
}

impl Mark {
    pub(super) fn create(folder: &Folder) -> Result<(), Error> {
        // Not zero, which protobuf omits: the file keeps one size, so that every later write is within one sector.
        folder.write(LOG_MARK, &LogMark { offset: 1 })
    }

    pub(super) fn read(folder: &Folder) -> Result<u64, Error> {
        let path = folder.path().join(LOG_MARK);
        let mark: LogMark = File::open(&path).and_then(frame::read).map_err(|error| Error::reading(&path, error))?;
        Ok(mark.offset)
    }

    pub(super) fn open(folder: &Folder) -> Result<Self, Error> {
        let path = folder.path().join(LOG_MARK);
        Ok(Self { file: File::options().write(true).open(&path).at(&path)?, path })
    }

    pub(super) fn advance(&self, offset: u64) -> Result<(), Error> {
        let mut bytes = Vec::new();
        frame::write(&mut bytes, &LogMark { offset }).at(&self.path)?;
        self.file.write_all_at(&bytes, 0).at(&self.path)
    }
}
