//! Noticing that this node's own disk is slow or has stalled, and keeping that from harming the others.
//!
//! A node whose disk has stalled takes no entry, vote or snapshot, and stands in no election. It still answers
//! heartbeats and confirms its leader, which takes no disk.

use std::sync::Arc;
use std::time::{Duration, Instant};

use quorate_storage::{Flushes, LogStore, VoteSave};
use tokio::sync::watch;

use crate::Machine;
use crate::node::Core;

/// Time is counted in polls, so that a pause of the whole process is not blamed on the disk.
const POLL: Duration = Duration::from_millis(100);
/// One flush can take three fsyncs, and an fsync of a second is slow but not stalled.
const STALL_POLLS: u32 = 40;
const PROBE_POLLS: u32 = 20;
const LONGEST_ABSTENTION: Duration = Duration::from_secs(3);

#[derive(Clone)]
pub(crate) struct Disk {
    log: LogStore,
    stalled: watch::Sender<bool>,
    recovered_at: watch::Sender<Option<Instant>>,
}

/// Judges a disk by readings of its flusher, one for each poll.
#[derive(Debug, Default)]
struct Judge {
    last: Flushes,
    unchanged_polls: u32,
    /// The number of the last flush that took too long, until a later one has not.
    overdue: Option<u64>,
}

impl Disk {
    pub fn new(log: LogStore) -> Self {
        Self { log, stalled: watch::Sender::default(), recovered_at: watch::Sender::default() }
    }

    pub fn is_stalled(&self) -> bool {
        *self.stalled.borrow()
    }

    pub fn stalled(&self) -> watch::Receiver<bool> {
        self.stalled.subscribe()
    }

    /// Whether this node should neither ask for a pre-vote nor grant one.
    ///
    /// An election takes an fsync on the candidate and then one on each voter. Where those outlast the election timeout,
    /// each election would be overtaken by the next, so a node that has voted gives this one time to finish. After a
    /// stall it must first hear from the leader again.
    pub fn abstains(&self) -> bool {
        let awaits_result = self.log.last_vote_save().is_some_and(|save| match save {
            VoteSave::UnderWay => true,
            VoteSave::Done { at, took } => at.elapsed() < LONGEST_ABSTENTION.min(2 * took),
        });
        awaits_result || self.is_stalled() || self.recovered_at.borrow().is_some_and(|at| at.elapsed() < 10 * POLL)
    }
}

impl Judge {
    fn observe(&mut self, now: Flushes) {
        self.unchanged_polls = if now == self.last { self.unchanged_polls.saturating_add(1) } else { 0 };
        self.last = now;
        if now.under_way && self.unchanged_polls >= STALL_POLLS {
            self.overdue = Some(now.finished + 1);
        }
        self.overdue = self.overdue.filter(|overdue| now.finished <= *overdue);
    }

    fn is_stalled(&self) -> bool {
        self.overdue.is_some()
    }

    fn wants_probe(&self) -> bool {
        !self.last.under_way && (self.is_stalled() || self.unchanged_polls >= PROBE_POLLS)
    }
}

impl<M: Machine> Core<M> {
    pub async fn watch_disk(self: Arc<Self>) {
        let (disk, mut judge) = (&self.disk, Judge::default());
        loop {
            tokio::time::sleep(POLL).await;
            judge.observe(disk.log.flushes());
            if judge.wants_probe() {
                disk.log.probe();
            }
            let stalled = judge.is_stalled();
            if disk.stalled.send_if_modified(|was| std::mem::replace(was, stalled) != stalled) {
                if stalled {
                    tracing::error!("the disk has stalled: an fsync has taken more than {:?}", STALL_POLLS * POLL);
                } else {
                    disk.recovered_at.send_replace(Some(Instant::now()));
                    tracing::info!("the disk answers again");
                }
            }
            // Raft may be waiting for the disk. If ticks filled its queue meanwhile, it would never wake up.
            self.raft.runtime_config().tick(!stalled || self.is_leader());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn observe(judge: &mut Judge, polls: u32, finished: u64, under_way: bool) {
        (0..polls).for_each(|_| judge.observe(Flushes { finished, under_way }));
    }

    #[test]
    fn a_disk_that_is_slow_or_idle_has_not_stalled_and_an_idle_one_is_probed() {
        let mut judge = Judge::default();
        for finished in 0..10 {
            observe(&mut judge, STALL_POLLS, finished, true);
            assert!(!judge.is_stalled() && !judge.wants_probe());
        }
        observe(&mut judge, PROBE_POLLS, 10, false);
        assert!(!judge.wants_probe());
        observe(&mut judge, STALL_POLLS, 10, false);
        assert!(judge.wants_probe() && !judge.is_stalled());
    }

    #[test]
    fn a_stall_lasts_until_a_flush_ends_in_time() {
        let mut judge = Judge::default();
        observe(&mut judge, STALL_POLLS + 1, 7, true);
        assert!(judge.is_stalled());
        observe(&mut judge, 1, 8, false);
        assert!(judge.is_stalled() && judge.wants_probe());
        observe(&mut judge, STALL_POLLS + 1, 8, true);
        observe(&mut judge, 1, 9, true);
        assert!(judge.is_stalled(), "that one was overdue too");
        observe(&mut judge, 1, 10, false);
        assert!(!judge.is_stalled());
    }
}
