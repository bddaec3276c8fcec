//! The barrier: get a read index from the leader, and apply up to it.
//!
//! Rounds are numbered. Waiting requests share a round, but only one that began after they arrived: an earlier one
//! could miss a write that was acknowledged in between.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use quorate_proto::peer::ReadIndexRequest;
use quorate_storage::types::RaftId;
use tokio::sync::{Notify, Semaphore, watch};
use tokio::time::timeout;

use crate::clock::boot_ms;
use crate::node::Core;
use crate::transport::Lane;
use crate::{Machine, Unavailable};

#[derive(Default)]
pub(crate) struct Barrier {
    begun: AtomicU64,
    wanted: AtomicU64,
    wake: Notify,
    /// The latest round to have passed. Each waiting request holds a receiver.
    passed: watch::Sender<u64>,
    /// The boot time as of which the state is known to have been current; zero for never.
    current_as_of_ms: AtomicU64,
}

impl Barrier {
    pub fn note_current(&self, as_of_ms: u64) {
        self.current_as_of_ms.fetch_max(as_of_ms, SeqCst);
    }

    pub fn passed_within(&self, limit_ms: u64) -> bool {
        let as_of = self.current_as_of_ms.load(SeqCst);
        as_of > 0 && boot_ms().saturating_sub(as_of) <= limit_ms
    }
}

impl<M: Machine> Core<M> {
    /// Returns once the local state holds every write that was committed before the call.
    pub async fn pass_barrier(&self) -> Result<(), Unavailable> {
        let barrier = &self.barrier;
        let mut passed = barrier.passed.subscribe();
        let round = barrier.begun.load(SeqCst) + 1;
        if barrier.wanted.fetch_max(round, SeqCst) < round {
            barrier.wake.notify_one();
        }
        match timeout(self.config.quorum_timeout, passed.wait_for(|passed| *passed >= round)).await {
            Ok(Ok(_)) => Ok(()),
            _ => Err(Unavailable::NoQuorum),
        }
    }

    pub async fn run_barrier_rounds(self: Arc<Self>) {
        let slots = Arc::new(Semaphore::new(self.config.timing.overlap()));
        while let Ok(slot) = slots.clone().acquire_owned().await {
            while self.barrier.wanted.load(SeqCst) <= self.barrier.begun.load(SeqCst) {
                self.barrier.wake.notified().await;
            }
            let (core, round) = (self.clone(), self.barrier.begun.fetch_add(1, SeqCst) + 1);
            self.spawn(async move {
                core.run_round(round).await;
                drop(slot);
            });
        }
    }

    async fn run_round(&self, round: u64) {
        let passed = &self.barrier.passed;
        while passed.receiver_count() > 0 && *passed.borrow() < round {
            let began_ms = boot_ms();
            let attempt = async {
                let index = self.with_leader(|leader| self.ask_read_index(leader)).await?;
                self.applied(index).await
            };
            if let Ok(Some(())) = timeout(self.config.quorum_timeout, attempt).await {
                self.barrier.note_current(began_ms);
                passed.send_modify(|passed| *passed = round.max(*passed));
            }
        }
    }

    async fn ask_read_index(&self, leader: RaftId) -> Option<u64> {
        if leader == self.id {
            return self.read_index().await.ok();
        }
        let link = self.links.to(leader);
        Some(link.client(Lane::Control).ok()?.read_index(link.small(ReadIndexRequest {})).await.ok()?.get_ref().index)
    }

    /// Waits until the local state reflects `index`.
    pub async fn applied(&self, index: u64) -> Option<()> {
        self.reader.progress().wait_for(|progress| progress.index >= index).await.ok().map(drop)
    }
}
