//! Service leases: a part of this node's own lease, passed on to a user's process so that it can answer from memory.
//!
//! The rules are in [`ledger`], and know answers only by their tags. [`roster`] bounds the holders, and keeps leases from
//! one that would make every revocation wait. This file gives them the node's state and clock, and tells the rest of the
//! node what has been cleared. Whoever has a holder's connection drives it through a [`ServiceHolder`].

mod conduct;
mod holder;
mod kept;
pub(super) mod ledger;
mod roster;

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use quorate_storage::Local;
use quorate_storage::sabotage::Sabotage;
use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout};

pub use self::holder::ServiceHolder;
use self::ledger::Ledger;
pub use self::ledger::{Behind, Forget};
use self::roster::{Delay, Roster};
pub use self::roster::{HolderIdentity, HolderLimits, HolderRefusal, HolderStatus};
use crate::clock::boot_ms;
use crate::node::Core;
use crate::{Machine, Node};

/// The longest service lease. It can never be raised, because a node that restarts takes it for its last process's.
const LONGEST_MS: u64 = 500;
/// The longest that a holder should keep an answer. After that it may be told to forget it.
pub const LONGEST_KEEP_MS: u64 = 600_000;

pub(super) struct Services {
    books: Mutex<Books>,
    /// Says that a holder has done something that may clear a write.
    changed: Notify,
    pub clearance: watch::Sender<Clearance>,
}

struct Books {
    ledger: Ledger,
    roster: Roster,
}

/// How far this node has got.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Clearance {
    pub applied: u64,
    pub cleared: u64,
    /// The latest fenced write that it has applied.
    pub fence: u64,
}

impl Services {
    /// The data folder must be locked already, so that any earlier process has ended.
    pub fn new(restarted: bool) -> Self {
        let restarted_at_ms = (restarted && !Sabotage::SkipOldHolders.is_on()).then(boot_ms);
        let books =
            Books { ledger: Ledger::new(LONGEST_MS, LONGEST_KEEP_MS, restarted_at_ms), roster: Roster::default() };
        Self { books: Mutex::new(books), changed: Notify::new(), clearance: watch::Sender::default() }
    }
}

impl Clearance {
    /// Changes when there is news of a fenced write. Only those are waited for, so other writes cost no message.
    pub fn news(&self) -> (u64, u64) {
        (self.fence, self.cleared.min(self.fence))
    }

    fn of<M: Machine>(ledger: &Ledger, state: &Local<M>, now_ms: u64) -> Self {
        let applied = state.applied_index();
        let cleared = if Sabotage::SkipHolderWait.is_on() { applied } else { ledger.cleared(now_ms) };
        Self { applied, cleared, fence: state.progress().fence }
    }
}

impl<M: Machine> Node<M> {
    pub fn service_holders(&self) -> Vec<HolderStatus> {
        self.0.with_books(|books, _, now_ms| books.roster.statuses(&books.ledger, now_ms))
    }
}

impl<M: Machine> Core<M> {
    /// Has holders told of each write as it is applied, and publishes what is cleared.
    pub async fn clear_writes(self: Arc<Self>) {
        let (services, mut progress) = (&self.leases.services, self.reader.progress());
        loop {
            let (delays, pause) = self.with_books(|Books { ledger, roster }, state, now_ms| {
                let (delays, next_seat_ms) = roster.review(ledger, now_ms);
                services.clearance.send_replace(Clearance::of(ledger, state, now_ms));
                let next_ms = ledger.next_expiry(now_ms).into_iter().chain(next_seat_ms).min();
                (delays, next_ms.map(|next_ms| Duration::from_millis(next_ms - now_ms)))
            });
            delays.into_iter().for_each(report);
            tokio::select! {
                _ = progress.changed() => {}
                () = services.changed.notified() => {}
                () = sleep(pause.unwrap_or_default()), if pause.is_some() => {}
            }
        }
    }

    pub(super) fn clearance(&self) -> Clearance {
        self.with_books(|books, state, now_ms| Clearance::of(&books.ledger, state, now_ms))
    }

    /// Returns once this node can clear writes. Until then, a lease of its own would only make revocations wait.
    pub(super) async fn outwait_former_holders(&self) {
        let left_ms = self.with_books(|books, _, now_ms| books.ledger.next_expiry(now_ms).map_or(0, |at| at - now_ms));
        sleep(Duration::from_millis(left_ms)).await;
    }

    /// Takes no more holders, and asks those that it has to keep nothing.
    pub(super) fn recall_holders(&self) {
        self.with_books(|Books { ledger, roster }, _, now_ms| {
            for holder in roster.stop() {
                ledger.recall(holder, now_ms);
                roster.wake(holder);
            }
        });
    }

    /// Returns once no service can answer from memory. This node must have dropped its own leases, and so grant no more.
    pub(super) async fn outwait_holders(&self) {
        let mut changes = self.leases.services.clearance.subscribe();
        while let left_ms @ 1.. = self.with_books(|books, _, now| books.ledger.all_in_use_until().saturating_sub(now)) {
            let _ = timeout(Duration::from_millis(left_ms), changes.changed()).await;
        }
    }

    /// Runs `work` with this node's latest state, of which the ledger has been told, and the time.
    fn with_books<T>(&self, work: impl FnOnce(&mut Books, &Local<M>, u64) -> T) -> T {
        let mut books = self.leases.services.books.lock().unwrap_or_else(PoisonError::into_inner);
        // Under the lock, so that the ledger sees neither go back.
        let (state, now_ms) = (self.reader.local(), boot_ms());
        let told = books.ledger.announce(&state.progress(), |after| state.outdated_since(after), now_ms);
        told.into_iter().for_each(|holder| books.roster.wake(holder));
        work(&mut books, &state, now_ms)
    }
}

fn report(Delay { identity: HolderIdentity { client, address, name }, delay_ms, suspended_ms }: Delay) {
    let (address, suspended_s) = (address.map(tracing::field::display), suspended_ms.div_ceil(1000));
    tracing::warn!(client_id = client, holder = name, address, delay_ms, suspended_s, "a service delayed revocations");
    metrics::counter!("quorate_lease_delays_total", "client" => client).increment(1);
}
