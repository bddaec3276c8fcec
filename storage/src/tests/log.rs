//! The log keeps what it was told, across files and restarts.

use openraft::storage::RaftLogStorage;
use openraft::{EntryPayload, LogIdOptionExt, RaftLogReader};

use super::fixture::{Disk, Seeded, append, batch, contents, entries, log_id, membership, request, stored, vote};
use crate::LogStore;
use crate::types::{Entry, LogId, Vote};

#[tokio::test]
async fn every_kind_of_entry_survives_a_restart() {
    let disk = Disk::new();
    let blank = Entry { log_id: log_id(1, 1), payload: EntryPayload::Blank };
    let written = [vec![membership(log_id(0, 0)), blank], entries(1, 2..40)].concat();
    let mut log = disk.open_log();
    log.save_vote(&Vote::new_committed(1, u64::MAX)).await.unwrap();
    append(&mut log, written.clone()).await;
    log.close();

    let mut log = disk.open_log();
    assert!(disk.log_files().len() > 10);
    assert_eq!(stored(&mut log).await, contents(&written));
    assert_eq!(log.read_vote().await.unwrap(), Some(Vote::new_committed(1, u64::MAX)));
}

#[tokio::test]
async fn what_was_acknowledged_is_on_disk_without_a_close() {
    let disk = Disk::new();
    let mut log = disk.open_log();
    append(&mut log, entries(1, 0..7)).await;
    let after_append = disk.image();
    log.save_vote(&vote(2)).await.unwrap();
    let after_vote = disk.image();
    log.close();

    for (image, voted) in [(after_append, None), (after_vote, Some(vote(2)))] {
        disk.restore(&image);
        let mut log = disk.open_log();
        assert_eq!(stored(&mut log).await, contents(&entries(1, 0..7)));
        assert_eq!(log.read_vote().await.unwrap(), voted);
        log.close();
    }
}

#[tokio::test]
async fn a_purge_gives_files_back_and_keeps_the_vote_that_they_held() {
    let disk = Disk::new();
    let mut log = disk.open_log();
    log.save_vote(&vote(1)).await.unwrap();
    append(&mut log, entries(1, 0..30)).await;
    log.purge(log_id(1, 27)).await.unwrap();
    append(&mut log, entries(1, 30..31)).await;
    log.close();

    assert!(disk.log_files().len() <= 3, "{:?}", disk.log_files());
    let mut log = disk.open_log();
    assert_eq!(stored(&mut log).await, contents(&entries(1, 28..31)));
    assert_eq!(log.read_vote().await.unwrap(), Some(vote(1)));
}

#[tokio::test]
async fn a_snapshot_may_pass_over_entries_of_a_later_term() {
    let disk = Disk::new();
    let mut log = disk.open_log();
    append(&mut log, [entries(1, 0..3), entries(5, 3..6)].concat()).await;
    log.save_committed(Some(log_id(1, 2))).await.unwrap();
    log.purge(log_id(2, 9)).await.unwrap();
    append(&mut log, entries(2, 10..12)).await;
    log.close();

    let mut log = disk.open_log();
    assert_eq!(stored(&mut log).await, contents(&entries(2, 10..12)));
    assert_eq!(log.get_log_state().await.unwrap().last_purged_log_id, Some(log_id(2, 9)));
}

#[tokio::test]
async fn a_read_for_replication_is_bounded_but_never_empty() {
    let disk = Disk::new();
    let mut log = disk.open_log();
    let of_size = |index, bytes| batch(log_id(1, index), 0, vec![request(index, 0, &vec![1; bytes])]);
    append(&mut log, vec![of_size(0, 2 << 20), of_size(1, 600 << 10), of_size(2, 600 << 10), of_size(3, 1)]).await;

    assert_eq!(log.limited_get_log_entries(0, 4).await.unwrap().len(), 1);
    assert_eq!(log.limited_get_log_entries(1, 4).await.unwrap().len(), 2);
}

#[tokio::test]
async fn a_closed_log_takes_no_writes() {
    let disk = Disk::new();
    let mut log = disk.open_log();
    log.close();
    assert!(log.save_vote(&vote(1)).await.is_err());
    assert_eq!(disk.open_log().read_vote().await.unwrap(), None);
}

#[tokio::test]
async fn any_history_of_writes_and_restarts_matches_a_list_in_memory() {
    for seed in 0..8 {
        let (disk, mut random, mut model) = (Disk::new(), Seeded(seed), Model::default());
        let mut log = disk.open_log();
        for step in 0..100 {
            if random.below(6) == 0 {
                log.close();
                log = disk.open_log();
            } else {
                model.write(&mut log, &mut random).await;
            }
            model.assert_matches(&mut log, &format!("seed {seed}, step {step}")).await;
        }
        log.close();
    }
}

#[derive(Default)]
struct Model {
    term: u64,
    vote: Option<Vote>,
    entries: Vec<Entry>,
    committed: Option<LogId>,
    purged: Option<LogId>,
}

impl Model {
    /// Makes one write that Raft could make, to both the model and `log`.
    async fn write(&mut self, log: &mut LogStore, random: &mut Seeded) {
        let next = self.last().next_index();
        let some_entry = self.entries.get(random.below(self.entries.len() as u64 + 1) as usize).map(|e| e.log_id);
        match random.below(12) {
            0 | 1 => {
                let keep = some_entry.max(self.committed).max(self.purged);
                self.entries.retain(|entry| Some(entry.log_id) <= keep);
                log.truncate_after(keep).await.unwrap();
                self.term += 1;
                self.vote = Some(vote(self.term));
                log.save_vote(&vote(self.term)).await.unwrap();
            }
            2 | 3 => {
                self.committed = self.committed.max(some_entry);
                log.save_committed(self.committed).await.unwrap();
            }
            4 | 5 => self.purge(log, some_entry.min(self.committed)).await,
            6 => self.purge(log, Some(log_id(self.term, next + random.below(5)))).await,
            _ => {
                let new = entries(self.term, next..next + 1 + random.below(12));
                self.entries.extend(new.clone());
                append(log, new).await;
            }
        }
    }

    async fn purge(&mut self, log: &mut LogStore, upto: Option<LogId>) {
        let Some(upto) = upto else { return };
        self.purged = self.purged.max(Some(upto));
        self.entries.retain(|entry| entry.log_id > upto);
        log.purge(upto).await.unwrap();
    }

    async fn assert_matches(&self, log: &mut LogStore, case: &str) {
        let state = log.get_log_state().await.unwrap();
        assert_eq!((state.last_purged_log_id, state.last_log_id), (self.purged, self.last()), "{case}");
        assert_eq!(stored(log).await, contents(&self.entries), "{case}");
        assert_eq!(log.read_vote().await.unwrap(), self.vote, "{case}");
        assert_eq!(log.read_committed().await.unwrap(), self.committed, "{case}");
    }

    fn last(&self) -> Option<LogId> {
        self.entries.last().map(|entry| entry.log_id).or(self.purged)
    }
}
