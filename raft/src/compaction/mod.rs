//! Taking snapshots, and dropping the log that they cover. [`retention`] says what is kept for a member that is behind.

pub(crate) mod retention;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use openraft::async_runtime::WatchReceiver;
use quorate_storage::types::RaftId;

use self::retention::{Follower, Purge};
use crate::health::conditions::conditions_of;
use crate::node::Core;
use crate::{Condition, Machine};

const POLL: Duration = Duration::from_millis(100);
const LEAST_BETWEEN_SNAPSHOTS: u64 = 100_000;

impl<M: Machine> Core<M> {
    pub async fn compact(self: Arc<Self>) {
        let (mut progress, metrics) = (self.reader.progress(), self.raft.data_metrics());
        let (mut previous, mut latest, mut snapshot_bytes) = (0, 0, 0);
        loop {
            tokio::time::sleep(POLL).await;
            // A snapshot costs as much as the state is large, so at a fixed interval each write would too.
            let in_proportion = || LEAST_BETWEEN_SNAPSHOTS.max(self.reader.local().records() / 2);
            let every = self.config.snapshot_every.unwrap_or_else(in_proportion);
            // A trigger fails only once Raft has stopped, which is reported elsewhere.
            if progress.borrow_and_update().commands_since_snapshot >= every {
                let _ = self.raft.trigger().snapshot().await;
            }
            let snapshot = metrics.borrow_watched().snapshot.map_or(0, |id| id.index);
            if snapshot > latest {
                let snapshots = self.storage.snapshots.clone();
                snapshot_bytes = tokio::task::spawn_blocking(move || snapshots.bytes()).await.unwrap_or(0);
                (previous, latest) = (latest, snapshot);
            }
            // A tail is kept, so that a member that is only a little behind needs no snapshot. Entries can be large, so
            // it is at most half of those since the snapshot before.
            let tail = (every.min(LEAST_BETWEEN_SNAPSHOTS) / 20).min((latest - previous) / 2);
            let Ok(log) = self.storage.log.extent() else { return };
            let upto = self.retention.review(&self.followers(), Purge { log, upto: latest - tail, snapshot_bytes });
            if upto > log.purged {
                let _ = self.raft.trigger().purge_log(upto).await;
            }
        }
    }

    fn followers(&self) -> BTreeMap<RaftId, Follower> {
        let (membership, reports) = (self.topology().membership, self.reports());
        let follower = |id: RaftId| Follower {
            // A former leader keeps nothing for anyone.
            matched: if self.is_leader() { self.matched(id) } else { Some(u64::MAX) },
            stalled: conditions_of(id, &reports).contains(&Condition::DiskStalled),
        };
        membership.nodes().filter(|(id, _)| **id != self.id).map(|(id, _)| (*id, follower(*id))).collect()
    }
}
