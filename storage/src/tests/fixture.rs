//! What the stories are told with: a temporary data folder, a machine that records its commands, and entries.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::{fs, io};

use bytes::Bytes;
use openraft::impls::leader_id_adv::LeaderId;
use openraft::storage::{RaftLogStorageExt, RaftStateMachine};
use openraft::{EntryPayload, RaftLogReader, RaftSnapshotBuilder};
use quorate_proto::storage::{Payload, Request, RequestId};
use tempfile::TempDir;

use crate::folder::LOG;
use crate::types::{Batch, Entry, LogId, Member, Membership, Proto, Snapshot, Vote};
use crate::{
    Alarm, Applied, Error, Folder, Importer, LogStore, Machine, Owner, Position, StateMachine, Storage, Undecodable,
};

pub const OWNER: Owner = Owner { name: "n1", secret_check: b"the right secret", previous_check: b"" };

/// Records in one log file, the checkpoint that opens it included.
const FILE_RECORDS: usize = 4;

/// Keeps every command with its position, so that a repeated, lost or misplaced one shows in its state.
#[derive(Clone, Default)]
pub struct Journal(pub imbl::Vector<Bytes>);

impl Journal {
    /// A command from a later release.
    pub const UNKNOWN: &[u8] = b"unknown";
}

impl Machine for Journal {
    type Importer = Self;

    fn apply(&mut self, command: &[u8], at: Position) -> Result<Applied, Undecodable> {
        if command == Self::UNKNOWN {
            return Err(Undecodable("no such command".into()));
        }
        self.0.push_back([command, &at.index.to_be_bytes(), &at.time_ms.to_be_bytes()].concat().into());
        Ok(Applied { outcome: format!("command {}", self.0.len()).into(), fence: at.index })
    }

    fn export(self, sink: &mut dyn FnMut(&[u8]) -> io::Result<()>) -> io::Result<()> {
        self.0.iter().try_for_each(|record| sink(record))
    }
}

impl Importer<Self> for Journal {
    fn add(&mut self, record: &[u8]) -> Result<(), Undecodable> {
        self.0.push_back(Bytes::copy_from_slice(record));
        Ok(())
    }

    fn finish(self) -> Result<Self, Undecodable> {
        Ok(self)
    }
}

/// The closed data folder of a cluster member.
pub struct Disk(TempDir);

/// The content of every file in a folder.
pub type Image = BTreeMap<PathBuf, Vec<u8>>;

impl Disk {
    pub fn new() -> Self {
        let disk = Self(TempDir::new().unwrap());
        let (storage, _) = disk.open();
        storage.folder.bind("a-cluster".into(), BTreeMap::new()).unwrap();
        storage.close();
        disk
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn open(&self) -> (Storage, StateMachine<Journal>) {
        Storage::open(self.path(), &OWNER).unwrap()
    }

    /// Opens only the log, which then starts a new file every few records.
    pub fn open_log(&self) -> LogStore {
        LogStore::open_with(&Folder::open(self.path(), &OWNER).unwrap(), Alarm::default(), FILE_RECORDS).unwrap()
    }

    /// Why the folder cannot be opened. A refusal must leave it as it was, for whoever investigates.
    #[track_caller]
    pub fn refusal(&self, case: &str) -> Error {
        let before = self.image();
        let Err(error) = Storage::open::<Journal>(self.path(), &OWNER) else { panic!("{case}: the folder opened") };
        assert!(self.image() == before, "{case}: the refusal changed the folder");
        error
    }

    #[track_caller]
    pub fn assert_damaged(&self, file: &Path, case: &str) {
        let error = self.refusal(case);
        assert!(matches!(&error, Error::Damaged { path, .. } if path == file), "{case} of {file:?}: {error}");
    }

    /// Oldest first.
    pub fn log_files(&self) -> Vec<PathBuf> {
        self.image().into_keys().filter(|path| path.extension().is_some_and(|extension| extension == "wal")).collect()
    }

    pub fn image(&self) -> Image {
        let entries = [self.path().to_owned(), self.path().join(LOG)].into_iter().flat_map(fs::read_dir).flatten();
        let files = entries.map(|entry| entry.unwrap().path()).filter(|path| path.is_file());
        // The log library notes the process and time in its own lock file.
        files.filter(|path| !path.ends_with("LOCK")).map(|path| (path.clone(), fs::read(path).unwrap())).collect()
    }

    pub fn restore(&self, image: &Image) {
        self.image().keys().for_each(|path| fs::remove_file(path).unwrap());
        image.iter().for_each(|(path, content)| fs::write(path, content).unwrap());
    }
}

/// A linear congruential generator (Knuth's MMIX), so that a seed replays a failure.
pub struct Seeded(pub u64);

impl Seeded {
    pub fn below(&mut self, bound: u64) -> u64 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) % bound
    }
}

pub fn log_id(term: u64, index: u64) -> LogId {
    LogId::new(LeaderId { term, node_id: 7 }, index)
}

pub fn vote(term: u64) -> Vote {
    Vote::new(term, 7)
}

pub fn request(sequence: u64, deadline_ms: u64, command: &[u8]) -> Request {
    Request { id: Some(RequestId { deadline_ms, origin: 1, sequence }), command: Bytes::copy_from_slice(command) }
}

pub fn batch(log_id: LogId, time_ms: u64, requests: Vec<Request>) -> Entry {
    Entry { log_id, payload: EntryPayload::Normal(Batch::new(time_ms, requests, false)) }
}

/// A joint membership with a learner.
pub fn membership(log_id: LogId) -> Entry {
    let member = |id| {
        (id, Member { name: format!("n{id}"), address: format!("n{id}:7500"), wants_vote: id < 4, ..Member::default() })
    };
    let voters = vec![BTreeSet::from([1, 2]), BTreeSet::from([2, 3])];
    let members: BTreeMap<_, _> = (1..=4).map(member).collect();
    Entry { log_id, payload: EntryPayload::Membership(Membership::new(voters, members).unwrap()) }
}

/// Entries of one command each, no two alike.
pub fn entries(term: u64, indexes: Range<u64>) -> Vec<Entry> {
    let command = |index| request(index, 60_000, format!("{term}/{index}").as_bytes());
    indexes.map(|index| batch(log_id(term, index), index, vec![command(index)])).collect()
}

/// Entries in a form that can be compared.
pub fn contents(entries: &[Entry]) -> Vec<(LogId, Payload)> {
    entries.iter().map(|entry| (entry.log_id, entry.payload.to_proto())).collect()
}

pub async fn stored(log: &mut LogStore) -> Vec<(LogId, Payload)> {
    contents(&log.try_get_log_entries(..).await.unwrap())
}

pub async fn append(log: &mut LogStore, entries: Vec<Entry>) {
    log.blocking_append(entries).await.unwrap();
}

pub async fn apply(machine: &mut StateMachine<Journal>, entries: Vec<Entry>) -> io::Result<()> {
    machine.apply(futures_util::stream::iter(entries.into_iter().map(|entry| Ok((entry, None))))).await
}

pub async fn build_snapshot(machine: &mut StateMachine<Journal>) -> Snapshot {
    machine.get_snapshot_builder().await.build_snapshot().await.unwrap()
}
