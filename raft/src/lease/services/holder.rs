//! What the owner of one holder's connection may do.

use std::sync::Arc;
use std::time::Duration;

use quorate_storage::{Outdated, Tag};
use tokio::sync::Notify;

use super::ledger::{Behind, Forget, HolderId};
use super::roster::{HolderIdentity, HolderLimits, HolderRefusal};
use super::{Books, report};
use crate::{Machine, Node};

/// One holder's seat on this node. Its messages must go out in the order in which they were taken from here. Dropping it
/// says that the connection has closed.
pub struct ServiceHolder<M: Machine> {
    node: Node<M>,
    id: HolderId,
    wake: Arc<Notify>,
}

impl<M: Machine> Node<M> {
    /// The holder is told of any write that outdates `own`, whatever it keeps.
    pub fn seat_holder(
        &self,
        identity: HolderIdentity,
        own: Tag,
        limits: HolderLimits,
    ) -> Result<ServiceHolder<M>, HolderRefusal> {
        // Prometheus sees no increase in a series that starts at 1.
        metrics::counter!("quorate_lease_delays_total", "client" => identity.client.clone()).increment(0);
        let wake = Arc::new(Notify::new());
        let id = self.0.with_books(|Books { ledger, roster }, _, _| {
            roster.seat(identity, limits, wake.clone()).inspect(|id| ledger.open(*id, own))
        })?;
        // Its owner looks at once, for `own` may have been outdated just now.
        wake.notify_one();
        Ok(ServiceHolder { node: self.clone(), id, wake })
    }
}

impl<M: Machine> ServiceHolder<M> {
    /// Waits until there may be a `forget` to take.
    pub async fn told(&self) {
        self.wake.notified().await;
    }

    /// The last index that the node has applied.
    pub fn applied(&self) -> u64 {
        self.node.local().applied_index()
    }

    pub fn take_forgets(&self) -> Vec<Forget> {
        self.node.0.with_books(|books, _, _| books.ledger.take_forgets(self.id))
    }

    /// How many milliseconds the holder is granted.
    pub fn renew(&self) -> Behind<u64> {
        let core = &self.node.0;
        core.with_books(|Books { ledger, roster }, state, now_ms| {
            let own_until_ms = if roster.is_suspended(self.id, now_ms) { 0 } else { core.leases.cover_until(state) };
            ledger.renew(self.id, own_until_ms, now_ms)
        })
    }

    /// The tags under which an answer that rests on `tags` may be kept, if it may. It must have been read from states
    /// that had applied `read_after`.
    pub fn keep(&self, tags: Vec<Tag>, read_after: u64) -> Behind<Option<Vec<Tag>>> {
        self.node.0.with_books(|Books { ledger, roster }, state, now_ms| {
            let meanwhile = match state.applied_index() == read_after {
                _ if roster.is_suspended(self.id, now_ms) => Outdated::All,
                true => Outdated::Tagged(Vec::new()),
                false => state.outdated_since(read_after),
            };
            ledger.keep(self.id, tags, &meanwhile, now_ms)
        })
    }

    /// Returns false if no `forget` of this id has been taken.
    #[must_use]
    pub fn forgot(&self, id: u64) -> bool {
        let (sent, delay) = self.change(|Books { ledger, roster }, now_ms| {
            let sent = ledger.has_sent(self.id, id);
            (sent, sent.then(|| roster.note_reply(self.id, ledger.forgot(self.id, id)?, now_ms)).flatten())
        });
        delay.into_iter().for_each(report);
        sent
    }

    pub fn release(&self) {
        let delay =
            self.change(|Books { ledger, roster }, now| roster.note_reply(self.id, ledger.release(self.id)?, now));
        delay.into_iter().for_each(report);
    }

    /// Has the holder forget everything, and keep nothing again.
    pub fn recall(&self) {
        self.change(|books, now_ms| books.ledger.recall(self.id, now_ms));
    }

    /// If it has been recalled, how much longer it is worth waiting for its reply. It is also recalled when the node stops.
    pub fn recall_pending(&self) -> Option<Duration> {
        self.node.0.with_books(|Books { ledger, .. }, _, now_ms| {
            let left_ms = ledger.in_use_until(self.id).saturating_sub(now_ms);
            ledger.is_recalled(self.id).then_some(Duration::from_millis(left_ms))
        })
    }

    fn change<T>(&self, change: impl FnOnce(&mut Books, u64) -> T) -> T {
        let result = self.node.0.with_books(|books, _, now_ms| change(books, now_ms));
        self.node.0.leases.services.changed.notify_one();
        result
    }
}

impl<M: Machine> Drop for ServiceHolder<M> {
    fn drop(&mut self) {
        self.change(|books, _| books.roster.hang_up(self.id));
    }
}
