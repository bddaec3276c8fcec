//! Tells a torn tail from damage, before `raft-log` opens the files. Damaged files are left exactly as they are.
//!
//! Log offsets run on from one file to the next, and a file is named for the offset at which it starts.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use openraft::LogIdOptionExt;
use raft_log::RaftLogRecord;
use raft_log::codeq::Decode;

use super::codec::WalTypes;
use super::{RaftLog, plain};
use crate::error::At;
use crate::{Error, frame};

struct LogFile {
    start: u64,
    bytes: u64,
    path: PathBuf,
}

/// Checks every record, and that the log reaches `mark`. Cuts off a torn tail.
pub(super) fn check_and_trim(directory: &Path, mark: u64) -> Result<(), Error> {
    let all = list(directory).map_err(|error| Error::reading(directory, error))?;
    // A new file is created before its predecessor is flushed, so a crash can leave empty ones at the end.
    let used = all.iter().rposition(|file| file.bytes > 0).map_or(0, |last| last + 1);
    let (files, empty) = all.split_at(used);

    let start = files.first().map_or(0, |file| file.start);
    // The first record carries the vote over from purged files. It was durable before they went, so it is never torn.
    let mark = mark.max(start + 1);

    let mut end = start;
    for (position, file) in files.iter().enumerate() {
        if file.start != end {
            let detail = format!("the log breaks off at offset {end}, before this file; part of it is missing");
            return Err(Error::damaged(&file.path, detail));
        }
        if file.bytes == 0 {
            return Err(Error::damaged(&file.path, "it is empty, but later log files are not"));
        }
        let content = fs::read(&file.path).at(&file.path)?;
        let (intact, defect) = intact_prefix(&content);
        end += intact as u64;
        let Some(defect) = defect else { continue };
        if frame::newer_format(&defect).is_some() {
            return Err(Error::reading(&file.path, defect));
        }
        if position + 1 < files.len() || end < mark || !is_last_record(&content[intact..], &defect) {
            return Err(Error::damaged(&file.path, format!("the record at byte {intact} is unreadable ({defect})")));
        }
        trim(&file.path, intact as u64).at(&file.path)?;
        tracing::warn!(file = %file.path.display(), bytes = content.len() - intact, "dropped a torn last log record");
    }

    if end < mark {
        let path = empty.first().or(files.last()).map_or(directory, |file| &file.path);
        return Err(Error::damaged(path, format!("the log ends at offset {end}, but was written past offset {mark}")));
    }
    Ok(())
}

/// Checks that no file is missing from the start: the entries must begin where the last purge stopped.
pub(super) fn check_start(directory: &Path, log: &RaftLog) -> Result<(), Error> {
    let first = plain(log.log_state().purged()).next_index();
    if first < plain(log.log_state().last()).next_index() && log.read(first, first + 1).next().is_none() {
        return Err(Error::damaged(directory, format!("the file that held entry {first} is missing")));
    }
    Ok(())
}

fn list(directory: &Path) -> io::Result<Vec<LogFile>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(directory)? {
        let entry = entry?;
        if let Ok(start) = raft_log::chunked_wal::Config::parse_chunk_file_name(&entry.file_name().to_string_lossy()) {
            files.push(LogFile { start, bytes: entry.metadata()?.len(), path: entry.path() });
        }
    }
    files.sort_by_key(|file| file.start);
    Ok(files)
}

/// The length of the whole records that `content` starts with, and what is wrong with the next.
fn intact_prefix(content: &[u8]) -> (usize, Option<io::Error>) {
    let mut rest = content;
    while !rest.is_empty() {
        let intact = content.len() - rest.len();
        if let Err(defect) = RaftLogRecord::<WalTypes>::decode(&mut rest) {
            return (intact, Some(defect));
        }
    }
    (content.len(), None)
}

/// Whether nothing readable follows the defective record with which `tail` starts. A power cut can leave zeros or
/// stale blocks in place of its end, as well as nothing at all.
fn is_last_record(tail: &[u8], defect: &io::Error) -> bool {
    defect.kind() == io::ErrorKind::UnexpectedEof
        || (1..tail.len()).all(|skip| RaftLogRecord::<WalTypes>::decode(&tail[skip..]).is_err())
}

fn trim(path: &Path, length: u64) -> io::Result<()> {
    let file = File::options().write(true).open(path)?;
    file.set_len(length)?;
    file.sync_all()
}
