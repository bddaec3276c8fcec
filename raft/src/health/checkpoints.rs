//! Comparing replicas. The leader marks an entry as a checkpoint, every replica hashes its state there, and the
//! probes carry the hashes round. A replica that differs from a majority takes itself out of service.
//!
//! Only members of one release are compared, since a release may add to what is hashed.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use bytes::Bytes;
use quorate_proto::peer::{Checkpoint, ForwardRequest, HelloReply};
use tokio::sync::watch;
use tokio::time::{Instant, timeout};

use crate::clock::boot_ms;
use crate::node::Core;
use crate::{Machine, Node, Stopped, Unavailable};

/// A member that has just started has no hash, and is checked this soon instead of after the usual interval.
const EARLY_MS: u64 = 10_000;
const HASHING_TIME: Duration = Duration::from_secs(20);
const POLL: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(crate) struct Checkpoints {
    latest: watch::Sender<Option<Checkpoint>>,
    latest_at_ms: AtomicU64,
    /// The next batch is to be a checkpoint. It rides on a write, so an idle cluster stays idle.
    due: AtomicBool,
    /// The last checkpoint at which members were seen to differ.
    mismatch_at: AtomicU64,
}

/// The members' hashes at one index.
#[derive(Debug)]
pub struct Comparison {
    pub index: u64,
    /// By name. The hash is absent for a member that did not report one.
    pub hashes: Vec<(String, Option<Bytes>)>,
}

impl Checkpoints {
    pub fn latest(&self) -> Option<Checkpoint> {
        self.latest.borrow().clone()
    }

    pub fn take_due(&self) -> bool {
        self.due.swap(false, Relaxed)
    }

    pub fn mismatch(&self) -> bool {
        self.latest().is_some_and(|latest| latest.index <= self.mismatch_at.load(Relaxed))
    }

    /// Raises the alarm until the next checkpoint.
    pub fn note_mismatch(&self, index: u64) {
        if self.mismatch_at.fetch_max(index, Relaxed) < index {
            tracing::error!(index, "members have different states; one that is outvoted stops");
        }
    }
}

impl<M: Machine> Node<M> {
    /// Makes a checkpoint now, and gathers its hashes.
    pub async fn compare_states(&self) -> Result<Comparison, Unavailable> {
        let core = &self.0;
        let request = ForwardRequest { checkpoint: true, ..ForwardRequest::default() };
        let logged = core.retry_with_leader(|leader| core.send(leader, request.clone()));
        let mut index = timeout(core.config.quorum_timeout, logged).await.map_err(|_| Unavailable::NoQuorum)?.index;

        let deadline = Instant::now() + HASHING_TIME;
        let reports = loop {
            let reports = core.fresh_reports().await;
            // A later checkpoint may have overtaken this one, and serves as well.
            index = reports.values().filter_map(|report| Some(report.checkpoint.as_ref()?.index)).fold(index, u64::max);
            if reports.values().all(|report| hash_at(report, index).is_some()) || Instant::now() > deadline {
                break reports;
            }
            tokio::time::sleep(POLL).await;
        };
        let hash = |id| reports.get(id).and_then(|report| hash_at(report, index)).cloned();
        let membership = core.topology().membership;
        let mut hashes: Vec<_> = membership.nodes().map(|(id, member)| (member.name.clone(), hash(id))).collect();
        hashes.sort();
        Ok(Comparison { index, hashes })
    }
}

impl<M: Machine> Core<M> {
    pub async fn hash_checkpoints(self: Arc<Self>) {
        loop {
            let state = self.reader.next_checkpoint().await;
            let index = state.applied_index();
            self.checkpoints.latest_at_ms.store(boot_ms(), Relaxed);
            if let Ok(Ok(hash)) = quorate_storage::in_background(move || state.state_hash()).await {
                self.checkpoints.latest.send_replace(Some(Checkpoint { index, hash: Bytes::copy_from_slice(&hash) }));
            }
        }
    }

    pub async fn compare_checkpoints(&self) {
        let (reports, topology) = (self.reports(), self.topology());
        let interval_ms = u64::try_from(self.config.state_check_interval.as_millis()).unwrap_or(u64::MAX);
        let unchecked = reports.values().any(|report| report.checkpoint.is_none());
        let wait_ms = if unchecked { interval_ms.min(EARLY_MS) } else { interval_ms };
        let due = boot_ms().saturating_sub(self.checkpoints.latest_at_ms.load(Relaxed)) >= wait_ms;
        self.checkpoints.due.store(due && self.is_leader(), Relaxed);

        let Some(HelloReply { checkpoint: Some(own), version, .. }) = reports.get(&self.id) else { return };
        let comparable = reports.iter().filter(|(_, report)| report.version == *version);
        let hashes: Vec<_> = comparable.filter_map(|(id, report)| Some((*id, hash_at(report, own.index)?))).collect();
        let others = || hashes.iter().filter(|(_, hash)| **hash != own.hash);
        if others().count() > 0 {
            self.checkpoints.note_mismatch(own.index);
        }
        let votes = |hash: &Bytes| others().filter(|(id, other)| *other == hash && topology.is_voter(*id)).count();
        if others().any(|(_, hash)| votes(hash) > topology.membership.voter_ids().count() / 2) {
            self.announce_outvoted(own.index).await;
            self.stop_for_good(Stopped::Diverged(own.index)).await;
        }
    }
}

fn hash_at(report: &HelloReply, index: u64) -> Option<&Bytes> {
    report.checkpoint.as_ref().filter(|checkpoint| checkpoint.index == index).map(|checkpoint| &checkpoint.hash)
}
