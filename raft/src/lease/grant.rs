//! The leader's end: granting leases, advancing the stable index, and keeping the replicated duration as it is set.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{Stream, StreamExt, future};
use quorate_proto::peer::{AppliedReport, LeaseReply, LeaseRequest, StableIndex};
use quorate_proto::storage::batch::LeaseChange;
use quorate_storage::sabotage::Sabotage;
use quorate_storage::types::{Batch, Reign};
use tokio::time::sleep;
use tonic::Status;

use super::changes;
use super::protocol::Grantor;
use crate::Machine;
use crate::clock::boot_ms;
use crate::leader::unavailable;
use crate::node::Core;

const RETRY_PAUSE: Duration = Duration::from_millis(25);

impl<M: Machine> Core<M> {
    pub async fn grant_lease(&self, LeaseRequest { raft_id, applied }: LeaseRequest) -> Result<LeaseReply, Status> {
        let (own, is_member) = (self.view.local().progress(), self.topology.borrow().member(raft_id).is_some());
        let recorded_in = self
            .leases
            .grantor()
            .as_mut()
            .filter(|_| is_member)
            .and_then(|grantor| grantor.record(raft_id, applied, &own, boot_ms()).then(|| grantor.reign()));
        self.leases.reported.notify_one();
        let recorded_in = recorded_in.ok_or_else(|| unavailable("no lease can be given now"))?;
        // The record is lost with its reign, so a confirmation in a later one would not do.
        match self.confirm_reign().await? {
            (reign, index) if reign == recorded_in => {
                Ok(LeaseReply { index, duration_ms: own.lease_terms.duration_ms, terms: own.lease_terms.changed_at })
            }
            _ => Err(unavailable("the reign has ended")),
        }
    }

    /// Takes one member's reports, and tells it the stable index for as long as it sends them.
    pub fn exchange_reports(
        self: Arc<Self>,
        reports: impl Stream<Item = Result<AppliedReport, Status>> + Send + 'static,
    ) -> impl Stream<Item = StableIndex> + Send + 'static {
        let news = changes(self.leases.stable.subscribe(), |index| *index).map(|index| StableIndex { index });
        let listen = reports.take_while(|report| future::ready(report.is_ok())).for_each(move |report| {
            let AppliedReport { raft_id, applied, stable } = report.unwrap_or_default();
            self.leases.learn_stable(stable);
            self.leases.grantor().iter_mut().for_each(|grantor| grantor.note_applied(raft_id, applied));
            self.leases.reported.notify_one();
            future::ready(())
        });
        news.take_until(listen)
    }

    pub async fn govern_leases(self: Arc<Self>) {
        let mut topology = self.topology.subscribe();
        while let Ok(term) = topology.wait_for(|now| now.leader == Some(self.id)).await.map(|now| now.term) {
            tokio::select! {
                () = self.govern((term, self.id)) => {}
                _ = topology.wait_for(|now| now.reign() != (term, Some(self.id))) => {}
            }
            *self.leases.grantor() = None;
        }
    }

    async fn govern(&self, reign: Reign) {
        let elected_at_ms = if Sabotage::SkipOldLeases.is_on() { 0 } else { boot_ms() };
        let _ = self.view.progress().wait_for(|own| own.reign == reign).await.map(drop);
        *self.leases.grantor() = Some(Grantor::new(reign, elected_at_ms, &self.view.local().progress().lease_terms));
        tokio::join!(self.advance_stable_index(), self.set_duration());
    }

    async fn advance_stable_index(&self) {
        let mut fences = pin!(changes(self.view.progress(), |own| own.fence));
        loop {
            let (own, now_ms) = (self.view.local().progress(), boot_ms());
            let expiry_ms =
                self.leases.grantor().as_mut().filter(|_| self.leases.stable() < own.fence).and_then(|grantor| {
                    grantor.note_applied(self.id, own.index);
                    grantor.prune(|id| self.topology.borrow().member(id).is_some(), now_ms);
                    let stable = if Sabotage::SkipLeaseWait.is_on() { own.index } else { grantor.stable(&own, now_ms) };
                    self.leases.learn_stable(stable);
                    grantor.next_expiry(now_ms)
                });
            tokio::select! {
                _ = fences.next() => {}
                () = self.leases.reported.notified() => {}
                () = sleep(Duration::from_millis(expiry_ms.unwrap_or(now_ms) - now_ms)), if expiry_ms.is_some() => {}
            }
        }
    }

    /// Makes this node's setting the cluster's, and forgets a longer duration once no lease of it can be live.
    async fn set_duration(&self) {
        let wanted_ms = self.config.lease.map_or(0, |duration| duration.as_millis() as u64);
        loop {
            let terms = self.view.local().progress().lease_terms;
            let change = if terms.duration_ms != wanted_ms {
                LeaseChange::SetDurationMs(wanted_ms)
            } else if terms.longest_ms == wanted_ms {
                return;
            } else if self.stable(terms.changed_at).await {
                LeaseChange::Settle(terms.changed_at)
            } else {
                continue;
            };
            if self.raft.client_write(Batch::of_lease_change(change)).await.is_err() {
                sleep(RETRY_PAUSE).await;
            }
        }
    }
}
