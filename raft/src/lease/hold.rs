//! A member's end: keeping a lease and giving it back, telling the leader what it has cleared, and hearing what is stable.

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use quorate_proto::peer::{AppliedReport, LeaseReply, LeaseRequest, ReleaseRequest};
use quorate_storage::types::RaftId;
use tokio::time::{sleep, timeout};
use tonic::{Code, Response};

use super::changes;
use super::protocol::{Epoch, GrantedLease};
use super::services::Clearance;
use crate::Machine;
use crate::clock::boot_ms;
use crate::node::Core;
use crate::secret::random;
use crate::transport::Lane;

const RENEWALS_PER_LEASE: u64 = 4;
/// How often a node looks whether leases have been turned on.
const POLL: Duration = Duration::from_millis(50);
/// Between giving leases back and asking again.
const REST: Duration = Duration::from_secs(1);

enum Answer {
    Granted { grant: GrantedLease, asked_at_ms: u64 },
    Suspended,
}

impl<M: Machine> Core<M> {
    pub async fn hold_leases(self: Arc<Self>) {
        let (retire, _retired) = (&self.leases.retire, self.leases.retired.drop_guard_ref());
        let mut stalled = self.disk.stalled();
        self.outwait_former_holders().await;
        // Without random numbers a node has not started.
        while let Ok(epoch) = random().map(Epoch::from_be_bytes)
            && self.config.lease.is_some()
        {
            tokio::select! {
                () = self.renew_until_suspended(epoch) => {}
                _ = stalled.wait_for(|stalled| *stalled) => {}
                () = retire.cancelled() => {}
            }
            self.give_back(epoch).await;
            let rest = async {
                sleep(REST).await;
                let _ = stalled.wait_for(|stalled| !stalled).await.map(drop);
            };
            if retire.run_until_cancelled(rest).await.is_none() {
                return;
            }
        }
    }

    /// Returns once this node's leases are given back, or the leader has not answered. It takes no more. The caller
    /// must bound the time.
    pub async fn retire_from_leases(&self) {
        self.recall_holders();
        self.leases.retire.cancel();
        self.leases.retired.cancelled().await;
    }

    /// Every member does this, with a lease or without, because others may hold one.
    pub async fn follow_stability(self: Arc<Self>) {
        loop {
            self.with_leader(|leader| self.report_to(leader)).await;
        }
    }

    async fn renew_until_suspended(&self, epoch: Epoch) {
        let mut announced_terms = None;
        loop {
            let (covered, terms) = {
                let state = self.reader.local();
                (self.leases.cover(&state), state.progress().lease_terms)
            };
            if terms.duration_ms == 0 {
                sleep(POLL).await;
                continue;
            }
            // A member that is behind would hold up revocations with a lease that it could not use.
            if !covered && self.pass_barrier().await.is_err() {
                continue;
            }
            let (grant, asked_at_ms) = match self.with_leader(|leader| self.ask_for_lease(leader, epoch)).await {
                Some(Answer::Granted { grant, asked_at_ms }) => (grant, asked_at_ms),
                Some(Answer::Suspended) => return,
                None => continue,
            };
            self.leases.holder.store(Arc::new(self.leases.holder.load().accept(grant, asked_at_ms)));
            if timeout(self.config.quorum_timeout, self.applied(grant.index)).await.is_ok() {
                self.barrier.note_current(asked_at_ms);
                if announced_terms != Some(grant.terms) && self.leases.cover(&self.reader.local()) {
                    announced_terms = Some(grant.terms);
                    tracing::info!("holding a read lease of {:?}", Duration::from_millis(grant.duration_ms));
                }
            }
            let renew_at_ms = asked_at_ms + grant.duration_ms / RENEWALS_PER_LEASE;
            // New terms void the lease, and every read takes the barrier until it is replaced.
            let mut progress = self.reader.progress();
            let voided = progress.wait_for(|progress| progress.lease_terms.changed_at > grant.terms);
            let _ = timeout(Duration::from_millis(renew_at_ms.saturating_sub(boot_ms())), voided).await.map(drop);
        }
    }

    async fn ask_for_lease(&self, leader: RaftId, epoch: Epoch) -> Option<Answer> {
        let asked_at_ms = boot_ms();
        let Clearance { applied, cleared, .. } = self.clearance();
        let request = LeaseRequest { raft_id: self.id, cleared, epoch, applied };
        let reply = if leader == self.id {
            self.grant_lease(request).await
        } else {
            let link = self.links.to(leader);
            link.client(Lane::Control).ok()?.lease(link.small(request)).await.map(Response::into_inner)
        };
        match reply {
            Ok(LeaseReply { index, duration_ms, terms }) => {
                Some(Answer::Granted { grant: GrantedLease { index, duration_ms, terms }, asked_at_ms })
            }
            Err(refusal) => (refusal.code() == Code::PermissionDenied).then_some(Answer::Suspended),
        }
    }

    /// No request of `epoch` may be awaited any more. If the leader does not hear of this, it waits the leases out.
    async fn give_back(&self, epoch: Epoch) {
        self.leases.holder.store(Arc::default());
        self.outwait_holders().await;
        let request = ReleaseRequest { raft_id: self.id, epoch };
        match self.topology().leader {
            Some(leader) if leader == self.id => self.take_back_leases(request),
            Some(leader) => {
                let link = self.links.to(leader);
                let Ok(mut client) = link.client(Lane::Control) else { return };
                let _ = timeout(self.config.timing.call_timeout(), client.release(link.request(request))).await;
            }
            None => {}
        }
    }

    /// Returns only when the link fails.
    async fn report_to(self: &Arc<Self>, leader: RaftId) -> Option<()> {
        if leader == self.id {
            return std::future::pending().await;
        }
        let core = self.clone();
        let reports = changes(self.leases.services.clearance.subscribe(), Clearance::news).map(
            move |Clearance { applied, cleared, .. }| AppliedReport {
                raft_id: core.id,
                cleared,
                stable: core.leases.stable(),
                applied,
            },
        );
        let link = self.links.to(leader);
        let mut news = link.client(Lane::Control).ok()?.stability(link.request(reports)).await.ok()?.into_inner();
        loop {
            self.leases.learn_stable(news.message().await.ok()??.index);
        }
    }
}
