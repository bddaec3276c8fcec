//! The leader's end: granting leases, advancing the stable index, and keeping the replicated duration as it is set.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::{Stream, StreamExt, future};
use quorate_proto::peer::{AppliedReport, LeaseReply, LeaseRequest, ReleaseRequest, StableIndex};
use quorate_proto::storage::batch::LeaseChange;
use quorate_storage::sabotage::Sabotage;
use quorate_storage::types::{Batch, LeaderId, RaftId};
use tokio::time::sleep;
use tonic::Status;

use super::lateness::Lateness;
use super::protocol::Grantor;
use super::services::Clearance;
use super::{LeaderState, changes};
use crate::Machine;
use crate::clock::boot_ms;
use crate::node::Core;
use crate::read::read_index::{is_quorum, unavailable};

const RETRY_PAUSE: Duration = Duration::from_millis(25);

impl<M: Machine> Core<M> {
    pub async fn grant_lease(&self, request: LeaseRequest) -> Result<LeaseReply, Status> {
        let LeaseRequest { raft_id, cleared, epoch, applied } = request;
        if self.leases.is_suspended(raft_id) {
            return Err(Status::permission_denied("this member has kept delaying revocations"));
        }
        let (own, is_member) = (self.reader.local().progress(), self.topology.borrow().member(raft_id).is_some());
        let recorded_in =
            self.leases.leader_state().as_mut().filter(|_| is_member).and_then(|LeaderState { grantor, .. }| {
                let recorded = grantor.record(raft_id, epoch, applied.max(cleared), &own, boot_ms());
                grantor.note_cleared(raft_id, cleared);
                recorded.then(|| grantor.leader_id())
            });
        self.leases.reported.notify_one();
        let recorded_in = recorded_in.ok_or_else(|| unavailable("no lease can be given now"))?;
        self.leases.silence.interrupt();
        // The record is lost with its term, so a confirmation in a later one would not do.
        match self.confirm_leadership().await? {
            (leader_id, index) if leader_id == recorded_in => {
                Ok(LeaseReply { index, duration_ms: own.lease_terms.duration_ms, terms: own.lease_terms.changed_at })
            }
            _ => Err(unavailable("leadership has been lost")),
        }
    }

    pub fn take_back_leases(&self, ReleaseRequest { raft_id, epoch }: ReleaseRequest) {
        self.leases.leader_state().iter_mut().for_each(|leader_state| leader_state.grantor.release(raft_id, epoch));
        self.leases.reported.notify_one();
    }

    /// Takes one member's reports, and tells it the stable index for as long as it sends them.
    pub fn exchange_reports(
        self: Arc<Self>,
        reports: impl Stream<Item = Result<AppliedReport, Status>> + Send + 'static,
    ) -> impl Stream<Item = StableIndex> + Send + 'static {
        let news = changes(self.leases.stable.subscribe(), |index| *index).map(|index| StableIndex { index });
        let listen = reports.take_while(|report| future::ready(report.is_ok())).for_each(move |report| {
            let AppliedReport { raft_id, cleared, stable, applied } = report.unwrap_or_default();
            self.leases.learn_stable(stable);
            self.leases
                .leader_state()
                .iter_mut()
                .for_each(|leader_state| self.note_report(leader_state, raft_id, applied.max(cleared), cleared));
            self.leases.reported.notify_one();
            future::ready(())
        });
        news.take_until(listen)
    }

    pub async fn run_grantor(self: Arc<Self>) {
        let mut topology = self.topology.subscribe();
        while let Ok(term) = topology.wait_for(|now| now.leader == Some(self.id)).await.map(|now| now.term) {
            tokio::select! {
                () = self.grant_for_term((term, self.id)) => {}
                _ = topology.wait_for(|now| now.term_and_leader() != (term, Some(self.id))) => {}
            }
            *self.leases.leader_state() = None;
        }
    }

    async fn grant_for_term(&self, leader_id: LeaderId) {
        // Release 1 can confirm a lease by a reply that is older than the request, so silence says nothing of its leases.
        let from_ms = if self.all_can_apply(M::FORMAT) { self.leases.silence.lock().since_ms() } else { boot_ms() };
        let from_ms = if Sabotage::SkipOldLeases.is_on() { 0 } else { from_ms };
        let _ = self.reader.progress().wait_for(|own| own.leader_id == leader_id).await.map(drop);
        let grantor = Grantor::new(leader_id, from_ms, &self.reader.local().progress().lease_terms);
        *self.leases.leader_state() =
            Some(LeaderState { grantor, lateness: Lateness::new(self.config.timing.tolerated_delay_ms()) });
        tokio::join!(self.advance_stable_index(), self.set_duration());
    }

    async fn advance_stable_index(&self) {
        let clearance = &self.leases.services.clearance;
        let mut fences = pin!(changes(clearance.subscribe(), Clearance::news));
        loop {
            let cleared = clearance.borrow().cleared;
            let (own, now_ms) = (self.reader.local().progress(), boot_ms());
            let expiry_ms = self.leases.leader_state().as_mut().and_then(|leader_state| {
                self.note_report(leader_state, self.id, own.index, cleared);
                let (LeaderState { grantor, lateness }, members) = (leader_state, self.topology().membership);
                let (voters, is_member) =
                    (members.membership().get_joint_config(), |id| members.get_node(&id).is_some());
                lateness.prune(is_member);
                lateness.advance(
                    own.fence,
                    |ids| is_quorum(voters, ids),
                    |id| grantor.may_hold_lease(id, now_ms),
                    now_ms,
                );
                if own.fence <= self.leases.stable() {
                    return None;
                }
                grantor.prune(is_member, now_ms);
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

    /// A member is late only by what it has applied. It deals with a slow service itself.
    fn note_report(&self, leader_state: &mut LeaderState, id: RaftId, applied: u64, cleared: u64) {
        leader_state.grantor.note_cleared(id, cleared);
        if leader_state.lateness.note_applied(id, applied, boot_ms()) {
            let member = self.topology.borrow().member(id).map(|member| member.name.clone());
            tracing::warn!(member, "a member keeps delaying revocations, and gets no lease for a while");
        }
    }

    /// Makes this node's setting the cluster's, and forgets a longer duration once no lease of it can be live.
    async fn set_duration(&self) {
        let wanted_ms = self.config.lease.map_or(0, |duration| duration.as_millis() as u64);
        loop {
            let terms = self.reader.local().progress().lease_terms;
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
