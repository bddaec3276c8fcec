//! Read leases: reads with no network hop, for which revocations pay instead.
//!
//! The rules are in [`protocol`]. [`hold`] and [`grant`] are the two ends that carry its messages. [`lateness`] keeps
//! leases from a member that would make every revocation wait, and [`silence`] shortens a new leader's wait for those
//! of the last. [`services`] passes a member's lease on to users' own processes, and a write is stable only once they
//! too have heard of it.

mod grant;
mod hold;
mod lateness;
#[cfg(test)]
mod model;
mod protocol;
pub(crate) mod services;
mod silence;

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use arc_swap::ArcSwap;
use futures_util::{Stream, stream};
use quorate_storage::types::RaftId;
use tokio::sync::{Notify, watch};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use self::lateness::Lateness;
use self::protocol::{Grantor, Holder};
use self::services::Services;
use self::silence::Silence;
use crate::clock::boot_ms;
use crate::node::Core;
use crate::{Local, Machine};

pub(crate) struct Leases {
    holder: ArcSwap<Holder>,
    /// The greatest index known to be stable. That is a fact about the cluster, whoever tells it.
    stable: watch::Sender<u64>,
    /// The same, for readers, who must take no lock.
    stable_now: AtomicU64,
    /// Present while this node leads.
    leader_state: Mutex<Option<LeaderState>>,
    /// Tells the leader that a holder has moved on.
    reported: Notify,
    /// Asks this node to hold no lease again, and says that it has given back its last.
    retire: CancellationToken,
    retired: CancellationToken,
    services: Services,
    pub silence: SharedSilence,
}

/// This node's [`Silence`], on its own clock. Clones share it.
#[derive(Clone)]
pub(crate) struct SharedSilence(Arc<Mutex<Silence>>);

/// What a leader keeps for one term.
struct LeaderState {
    grantor: Grantor,
    lateness: Lateness,
}

impl Leases {
    /// `restarted` says that an earlier process has been a member from this data folder, which must be locked by now.
    pub fn new(restarted: bool) -> Self {
        let (holder, stable, stable_now, leader_state, reported, retire, retired) = Default::default();
        let (services, silence) = (Services::new(restarted), SharedSilence(Arc::new(Silence::new(boot_ms()).into())));
        Self { holder, stable, stable_now, leader_state, reported, retire, retired, services, silence }
    }

    /// Whether `state` holds every acknowledged write that is fenced.
    pub fn cover<M: Machine>(&self, state: &Local<M>) -> bool {
        let until_ms = self.cover_until(state);
        boot_ms() < until_ms
    }

    fn cover_until<M: Machine>(&self, state: &Local<M>) -> u64 {
        let progress = state.progress();
        self.holder.load().covers_until(progress.index, &progress.lease_terms)
    }

    /// Only the leader knows.
    pub fn is_suspended(&self, member: RaftId) -> bool {
        self.leader_state().as_ref().is_some_and(|leader_state| leader_state.lateness.is_suspended(member, boot_ms()))
    }

    fn stable(&self) -> u64 {
        self.stable_now.load(Ordering::Acquire)
    }

    fn learn_stable(&self, index: u64) {
        if self.stable_now.fetch_max(index, Ordering::AcqRel) < index {
            self.stable.send_modify(|stable| *stable = index.max(*stable));
        }
    }

    fn leader_state(&self) -> MutexGuard<'_, Option<LeaderState>> {
        self.leader_state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl SharedSilence {
    pub fn interrupt(&self) {
        self.lock().interrupt(boot_ms());
    }

    pub fn length_ms(&self) -> u64 {
        self.lock().length_ms(boot_ms())
    }

    pub fn take_vote(&self, voters_length_ms: u64) {
        self.lock().take_vote(voters_length_ms, boot_ms());
    }

    fn lock(&self) -> MutexGuard<'_, Silence> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<M: Machine> Core<M> {
    /// Waits until no node can answer as if the write at `fence` had not happened. Returns false if that takes too long.
    pub async fn stable(&self, fence: u64) -> bool {
        if fence <= self.leases.stable() {
            return true;
        }
        let longest = Duration::from_millis(self.reader.local().progress().lease_terms.longest_ms);
        let mut stable = self.leases.stable.subscribe();
        let limit = self.config.quorum_timeout.max(2 * longest);
        matches!(Box::pin(timeout(limit, stable.wait_for(|stable| *stable >= fence))).await, Ok(Ok(_)))
    }
}

/// The value that `watched` has now, and again whenever its `key` has changed.
fn changes<T, K>(watched: watch::Receiver<T>, key: fn(&T) -> K) -> impl Stream<Item = T> + Send + use<T, K>
where
    T: Copy + Send + Sync,
    K: PartialEq + Send + Sync,
{
    stream::unfold((watched, None), move |(mut watched, last)| async move {
        let value = *watched.wait_for(|value| Some(key(value)) != last).await.ok()?;
        Some((value, (watched, Some(key(&value)))))
    })
}
