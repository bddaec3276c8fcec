//! A member's end: keeping a lease, telling the leader what it has applied, and hearing what is stable.

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use quorate_proto::peer::{AppliedReport, LeaseRequest};
use quorate_storage::types::RaftId;
use tokio::time::{sleep, timeout};

use super::changes;
use super::protocol::Grant;
use crate::Machine;
use crate::clock::boot_ms;
use crate::node::Core;
use crate::transport::Lane;

const RENEWALS_PER_LEASE: u64 = 4;
/// How often a node looks whether leases have been turned on.
const POLL: Duration = Duration::from_millis(50);

impl<M: Machine> Core<M> {
    pub async fn hold_leases(self: Arc<Self>) {
        let mut announced_terms = None;
        while self.config.lease.is_some() {
            let (covered, terms) = {
                let state = self.view.local();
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
            let Some((grant, asked_at_ms)) = self.with_leader(|leader| self.ask_for_lease(leader)).await else {
                continue;
            };
            self.leases.holder.store(Arc::new(self.leases.holder.load().accept(grant, asked_at_ms)));
            if timeout(self.config.quorum_timeout, self.applied(grant.index)).await.is_ok() {
                self.barrier.note_current(asked_at_ms);
                if announced_terms != Some(grant.terms) && self.leases.cover(&self.view.local()) {
                    announced_terms = Some(grant.terms);
                    tracing::info!("holding a read lease of {:?}", Duration::from_millis(grant.duration_ms));
                }
            }
            let renew_at_ms = asked_at_ms + grant.duration_ms / RENEWALS_PER_LEASE;
            // New terms void the lease, and every read takes the barrier until it is replaced.
            let mut progress = self.view.progress();
            let voided = progress.wait_for(|progress| progress.lease_terms.changed_at > grant.terms);
            let _ = timeout(Duration::from_millis(renew_at_ms.saturating_sub(boot_ms())), voided).await.map(drop);
        }
    }

    /// Every member does this, with a lease or without, because others may hold one.
    pub async fn follow_stability(self: Arc<Self>) {
        loop {
            self.with_leader(|leader| self.report_to(leader)).await;
        }
    }

    async fn ask_for_lease(&self, leader: RaftId) -> Option<(Grant, u64)> {
        let asked_at_ms = boot_ms();
        let request = LeaseRequest { raft_id: self.id, applied: self.view.local().applied_index() };
        let reply = if leader == self.id {
            self.grant_lease(request).await.ok()?
        } else {
            let link = self.links.to(leader);
            link.client(Lane::Control).ok()?.lease(link.small(request)).await.ok()?.into_inner()
        };
        Some((Grant { index: reply.index, duration_ms: reply.duration_ms, terms: reply.terms }, asked_at_ms))
    }

    /// Returns only when the link fails.
    async fn report_to(self: &Arc<Self>, leader: RaftId) -> Option<()> {
        if leader == self.id {
            return std::future::pending().await;
        }
        let core = self.clone();
        // Only a fenced write waits for this, so other writes cost no message.
        let reports = changes(self.view.progress(), |progress| progress.fence).map(move |progress| AppliedReport {
            raft_id: core.id,
            applied: progress.index,
            stable: core.leases.stable(),
        });
        let link = self.links.to(leader);
        let mut news = link.client(Lane::Control).ok()?.stability(link.request(reports)).await.ok()?.into_inner();
        loop {
            self.leases.learn_stable(news.message().await.ok()??.index);
        }
    }
}
