//! The Raft log and vote, kept by `raft-log`.
//!
//! Writes go to memory and are readable at once. The [`flusher`] makes them durable, many to one fsync.

mod codec;
mod flusher;
mod mark;
mod recovery;

use std::fmt::Debug;
use std::io;
use std::ops::{Bound, RangeBounds};
use std::path::{Path, PathBuf};
use std::sync::{Arc, RwLock};
use std::time::{Duration, Instant};

use openraft::storage::{IOFlushed, RaftLogStorage};
use openraft::{LogIdOptionExt, LogState, RaftLogReader};
use raft_log::api::raft_log_writer::RaftLogWriter;
use tokio::sync::watch;

use self::codec::{Framed, WalTypes, payload_bytes};
use self::flusher::Flusher;
pub use self::flusher::Flushes;
use self::mark::Mark;
use crate::error::At;
use crate::folder::{LOG, SNAPSHOT, create_private};
use crate::types::{Entry, LogId, Types, Vote};
use crate::{Alarm, Error, Folder};

/// Disk is given back a whole file at a time.
const FILE_BYTES: usize = 4 << 20;
const FILE_RECORDS: usize = 16 << 10;
/// `raft-log` cannot read its newest file back from disk, so the cache must hold well over one file.
const CACHED_FILES: usize = 3;
/// An append call carries no more than this, plus one entry.
const APPEND_BYTES: u64 = 1 << 20;

type RaftLog = raft_log::RaftLog<WalTypes>;

#[derive(Clone)]
pub struct LogStore {
    wal: Arc<Wal>,
    flusher: Flusher,
    vote_save: watch::Sender<Option<VoteSave>>,
}

/// What the log holds: the entries after `purged`, up to `last`.
#[derive(Debug, Clone, Copy, Default)]
pub struct Extent {
    pub purged: u64,
    pub last: u64,
    /// The size of its files.
    pub bytes: u64,
}

/// The making durable of a vote, during which Raft does nothing else.
#[derive(Debug, Clone, Copy)]
pub enum VoteSave {
    UnderWay,
    Done { at: Instant, took: Duration },
}

/// The library's log, shared with the flusher. Any error from it stops the node.
struct Wal {
    path: PathBuf,
    /// `None` once closed.
    log: RwLock<Option<RaftLog>>,
    alarm: Alarm,
}

impl LogStore {
    pub(crate) fn open(folder: &Folder, alarm: Alarm) -> Result<Self, Error> {
        Self::open_with(folder, alarm, FILE_RECORDS)
    }

    pub(crate) fn open_with(folder: &Folder, alarm: Alarm, file_records: usize) -> Result<Self, Error> {
        let path = folder.path().join(LOG);
        if folder.cluster_id().is_some() {
            recovery::check_and_trim(&path, Mark::read(folder)?)?;
        } else {
            create_private(&path)?;
            Mark::create(folder)?;
        }
        Self::start(folder, alarm, file_records, |_| Ok(()))
    }

    /// Replaces the log with one that is empty and goes on from `last`.
    pub(crate) fn start_over(folder: &Folder, last: LogId) -> Result<(), Error> {
        let path = folder.path().join(LOG);
        if path.exists() {
            std::fs::remove_dir_all(&path).at(&path)?;
        }
        create_private(&path)?;
        Mark::create(folder)?;
        let prepare = |log: &mut RaftLog| {
            log.save_vote(Framed(Vote::new(last.leader_id.term, last.leader_id.node_id)))?;
            log.purge(Framed(last)).map(drop)
        };
        Self::start(folder, Alarm::default(), FILE_RECORDS, prepare).map(|log| log.close())
    }

    /// What `prepare` writes is durable when this returns.
    fn start(
        folder: &Folder,
        alarm: Alarm,
        file_records: usize,
        prepare: impl FnOnce(&mut RaftLog) -> io::Result<()>,
    ) -> Result<Self, Error> {
        let path = folder.path().join(LOG);
        let mut log = RaftLog::open(Arc::new(config(&path, file_records)?)).map_err(|e| Error::reading(&path, e))?;
        recovery::check_start(&path, &log)?;
        prepare(&mut log).at(&path)?;

        let wal = Arc::new(Wal { path, log: RwLock::new(Some(log)), alarm });
        let flusher = Flusher::start(wal.clone(), Mark::open(folder)?)?;
        Ok(Self { wal, flusher, vote_save: watch::Sender::default() })
    }

    /// Checks that the log leaves no gap after the snapshot in `folder`, which reaches to `snapshot`.
    pub(crate) fn check_follows(&self, folder: &Path, snapshot: Option<LogId>) -> Result<(), Error> {
        if self.purged() > snapshot {
            return Err(Error::damaged(&folder.join(SNAPSHOT), "it is missing, or older than the start of the log"));
        }
        Ok(())
    }

    pub(crate) fn committed(&self) -> io::Result<Option<LogId>> {
        self.wal.read(|log| Ok(plain(log.log_state().committed())))
    }

    /// The latest vote, durable or not. Nothing is said to a peer under a vote before it shows here.
    pub fn vote(&self) -> io::Result<Option<Vote>> {
        self.wal.read(|log| Ok(plain(log.log_state().vote())))
    }

    pub fn last_vote_save(&self) -> Option<VoteSave> {
        *self.vote_save.borrow()
    }

    pub fn extent(&self) -> io::Result<Extent> {
        self.wal.read(|log| {
            let [purged, last] = [log.log_state().purged(), log.log_state().last()].map(|id| plain(id).index());
            Ok(Extent { purged: purged.unwrap_or(0), last: last.unwrap_or(0), bytes: log.on_disk_size() })
        })
    }

    pub fn flushes(&self) -> Flushes {
        self.flusher.flushes()
    }

    /// Has the log fsynced although nothing waits for it, to see whether the disk still answers.
    pub fn probe(&self) {
        self.flusher.nudge();
    }

    /// Returns once everything written so far is durable.
    pub async fn sync(&self) -> io::Result<()> {
        self.flusher.sync().await
    }

    pub(crate) fn purged(&self) -> Option<LogId> {
        self.wal.read(|log| Ok(plain(log.log_state().purged()))).ok().flatten()
    }

    pub(crate) fn close(&self) {
        if let Some(mut log) = self.wal.log.write().ok().and_then(|mut log| log.take()) {
            // Only the last commit index can be unwritten, and a leader will tell it again.
            let _ = log.flush(false, None);
        }
    }

    pub(crate) fn entries(&self, start: u64, end: u64, max_bytes: u64) -> io::Result<Vec<Entry>> {
        self.wal.read(|log| {
            let (mut entries, mut bytes) = (Vec::new(), 0);
            for record in log.read(start, end.max(start)) {
                let (Framed(log_id), Framed(payload)) = record?;
                bytes += payload_bytes(&payload);
                entries.push(Entry { log_id, payload });
                if bytes >= max_bytes {
                    break;
                }
            }
            Ok(entries)
        })
    }
}

impl RaftLogReader<Types> for LogStore {
    async fn try_get_log_entries<R>(&mut self, range: R) -> io::Result<Vec<Entry>>
    where
        R: RangeBounds<u64> + Clone + Debug + Send,
    {
        let start = match range.start_bound() {
            Bound::Included(start) => *start,
            Bound::Excluded(start) => start.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(end) => end.saturating_add(1),
            Bound::Excluded(end) => *end,
            Bound::Unbounded => u64::MAX,
        };
        self.entries(start, end, u64::MAX)
    }

    async fn limited_get_log_entries(&mut self, start: u64, end: u64) -> io::Result<Vec<Entry>> {
        self.entries(start, end, APPEND_BYTES)
    }

    async fn read_vote(&mut self) -> io::Result<Option<Vote>> {
        self.vote()
    }
}

impl RaftLogStorage<Types> for LogStore {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> io::Result<LogState<Types>> {
        self.wal.read(|log| {
            let state = log.log_state();
            Ok(LogState { last_purged_log_id: plain(state.purged()), last_log_id: plain(state.last()) })
        })
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &Vote) -> io::Result<()> {
        let (before, began) = (self.vote()?, Instant::now());
        self.wal.write(|log| log.save_vote(Framed(*vote)))?;
        // The news that a candidate has won promises nothing, and reaches the disk ahead of its first entry. To wait
        // for it would silence a new leader for a whole fsync.
        if before.is_some_and(|before| before.leader_id == vote.leader_id) {
            return Ok(());
        }
        self.vote_save.send_replace(Some(VoteSave::UnderWay));
        self.sync().await?;
        self.vote_save.send_replace(Some(VoteSave::Done { at: Instant::now(), took: began.elapsed() }));
        Ok(())
    }

    // It reaches the disk with the next entry. This only lets a restart replay further before it hears from a leader.
    async fn save_committed(&mut self, committed: Option<LogId>) -> io::Result<()> {
        committed.map_or(Ok(()), |id| self.wal.write(|log| log.commit(Framed(id)).map(drop)))
    }

    async fn read_committed(&mut self) -> io::Result<Option<LogId>> {
        self.committed()
    }

    async fn append<I>(&mut self, entries: I, callback: IOFlushed<Types>) -> io::Result<()>
    where
        I: IntoIterator<Item = Entry> + Send,
        I::IntoIter: Send,
    {
        self.wal
            .write(|log| log.append(entries.into_iter().map(|entry| (Framed(entry.log_id), Framed(entry.payload)))))?;
        self.flusher.notify(callback).await
    }

    async fn truncate_after(&mut self, keep: Option<LogId>) -> io::Result<()> {
        self.wal.write(|log| {
            let state = log.log_state();
            let from = keep.next_index().max(plain(state.purged()).next_index());
            if from < plain(state.last()).next_index() { log.truncate(from).map(drop) } else { Ok(()) }
        })?;
        // A snapshot may be installed next, and a crash must not leave it beside the entries that it contradicts.
        self.sync().await
    }

    async fn purge(&mut self, upto: LogId) -> io::Result<()> {
        self.wal.write(|log| {
            // An installed snapshot can pass over uncommitted entries of a later term. `raft-log` would keep the
            // greater id as its last, and refuse what follows the snapshot.
            let state = log.log_state();
            if plain(state.last()).is_some_and(|last| last.index <= upto.index && last > upto) {
                log.truncate(plain(state.committed().max(state.purged())).next_index())?;
            }
            log.purge(Framed(upto))
        })?;
        // Files are removed after the next fsync, which nobody needs to wait for.
        self.flusher.nudge();
        Ok(())
    }
}

impl Wal {
    fn read<T>(&self, action: impl FnOnce(&RaftLog) -> io::Result<T>) -> io::Result<T> {
        let log = self.log.read().map_err(|_| closed())?;
        action(log.as_ref().ok_or_else(closed)?).map_err(|error| self.alarm.raise(Error::reading(&self.path, error)))
    }

    fn write<T>(&self, action: impl FnOnce(&mut RaftLog) -> io::Result<T>) -> io::Result<T> {
        let mut log = self.log.write().map_err(|_| closed())?;
        action(log.as_mut().ok_or_else(closed)?).at(&self.path).map_err(|error| self.alarm.raise(error))
    }
}

fn config(path: &Path, file_records: usize) -> Result<raft_log::Config, Error> {
    let directory = path.to_str().ok_or_else(|| io::Error::other("its path is not UTF-8")).at(path)?;
    let mut config = raft_log::Config::new(directory);
    config.wal.read_buffer_size = Some(256 << 10);
    config.wal.chunk_max_size = Some(FILE_BYTES);
    config.wal.chunk_max_records = Some(file_records);
    // Whether a tail is torn has been decided by then, with more evidence than the library has.
    config.wal.truncate_incomplete_record = Some(false);
    // The flusher groups writes without making the first one wait.
    config.wal.flush_batch_wait = Some(Duration::ZERO);
    config.log_cache_capacity = Some(CACHED_FILES * FILE_BYTES);
    config.log_cache_max_items = Some(CACHED_FILES * file_records);
    Ok(config)
}

fn plain<T: Copy>(framed: Option<&Framed<T>>) -> Option<T> {
    framed.map(|framed| framed.0)
}

fn closed() -> io::Error {
    io::Error::other("the log is closed")
}
