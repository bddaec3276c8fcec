//! Taking snapshots, and dropping the log that they cover.
//!
//! A member that is being sent a snapshot needs every entry after it. If those were dropped meanwhile it would need
//! another snapshot, and under steady writes might never catch up.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use openraft::async_runtime::WatchReceiver;
use quorate_storage::types::RaftId;
use tokio::time::Instant;

use crate::Machine;
use crate::node::Core;

const POLL: Duration = Duration::from_millis(100);
const LEAST_BETWEEN_SNAPSHOTS: u64 = 100_000;
/// How long the log is kept for a member after it has installed a snapshot.
const CATCH_UP_TIME: Duration = Duration::from_secs(120);

/// For each member that is catching up from a snapshot, that snapshot's index and when to stop waiting for it.
#[derive(Default)]
pub(crate) struct Pins(Mutex<BTreeMap<RaftId, (u64, Option<Instant>)>>);

/// Keeps the log for one transfer. Dropped unfinished, it keeps nothing.
pub(crate) struct Pin<'a> {
    pins: &'a Pins,
    member: RaftId,
}

impl Pins {
    pub fn hold(&self, member: RaftId, index: u64) -> Pin<'_> {
        self.lock().insert(member, (index, None));
        Pin { pins: self, member }
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<RaftId, (u64, Option<Instant>)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Pin<'_> {
    pub fn installed(self) {
        self.pins.lock().entry(self.member).and_modify(|(_, until)| *until = Some(Instant::now() + CATCH_UP_TIME));
    }
}

impl Drop for Pin<'_> {
    fn drop(&mut self) {
        self.pins.lock().retain(|member, (_, until)| *member != self.member || until.is_some());
    }
}

impl<M: Machine> Core<M> {
    pub async fn compact(self: Arc<Self>) {
        let (mut progress, metrics) = (self.view.progress(), self.raft.data_metrics());
        let (mut previous, mut latest) = (0, 0);
        loop {
            tokio::time::sleep(POLL).await;
            // A snapshot costs as much as the state is large, so at a fixed interval each write would too.
            let in_proportion = || LEAST_BETWEEN_SNAPSHOTS.max(self.view.local().records() / 2);
            let every = self.config.snapshot_every.unwrap_or_else(in_proportion);
            // A trigger fails only once Raft has stopped, which is reported elsewhere.
            if progress.borrow_and_update().commands_since_snapshot >= every {
                let _ = self.raft.trigger().snapshot().await;
            }
            let (snapshot, purged) = {
                let metrics = metrics.borrow_watched();
                (metrics.snapshot.map_or(0, |id| id.index), metrics.purged.map_or(0, |id| id.index))
            };
            if snapshot > latest {
                (previous, latest) = (latest, snapshot);
            }
            // A tail is kept, so that a member that is only a little behind needs no snapshot. Entries can be large, so
            // it is at most half of those since the snapshot before.
            let tail = (every.min(LEAST_BETWEEN_SNAPSHOTS) / 20).min((latest - previous) / 2);
            let upto = (latest - tail).min(self.first_needed());
            if upto > purged {
                let _ = self.raft.trigger().purge_log(upto).await;
            }
        }
    }

    /// The index after which some member that is catching up needs the log.
    fn first_needed(&self) -> u64 {
        let mut pins = self.pins.lock();
        pins.retain(|_, (_, until)| until.is_none_or(|until| self.is_leader() && Instant::now() < until));
        pins.iter().map(|(member, (index, _))| self.matched(*member).unwrap_or(0).max(*index)).min().unwrap_or(u64::MAX)
    }
}
