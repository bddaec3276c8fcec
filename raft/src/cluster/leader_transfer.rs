//! Passing on leadership: when asked, when this node's disk has stalled, and to bring it to the preferred region.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use quorate_proto::peer::HelloReply;
use quorate_storage::types::RaftId;
use tokio::time::timeout;

use super::placement::Placement;
use crate::clock::boot_ms;
use crate::health::conditions::conditions_of;
use crate::node::Core;
use crate::read::read_index::is_quorum;
use crate::{Condition, Machine};

type Reports = BTreeMap<RaftId, HelloReply>;

impl<M: Machine> Core<M> {
    /// If this node leads, passes leadership to the best-placed other voter, and waits a little for it to take over.
    pub async fn step_down(&self) {
        if !self.is_leader() {
            return;
        }
        let applied = self.reader.local().applied_index();
        let (up, state) = (self.fresh_reports().await, self.reader.local());
        let mut able = self.able_voters(&up);
        // A handover that no election can follow would stop reads as well as writes.
        if !is_quorum(self.topology().membership.membership().get_joint_config(), &able) {
            return;
        }
        able.remove(&self.id);
        let rank = |id: &RaftId| {
            let (conditions, matched) = (conditions_of(*id, &up), self.matched(*id));
            let preferred = up.get(id).is_some_and(|report| state.preferred_region() == Some(&report.region));
            let stays = !conditions.contains(&Condition::Stopping);
            (self.keeps_time(*id), stays, matched >= Some(applied), conditions.is_empty(), preferred, matched)
        };
        if let Some(successor) = able.into_iter().max_by_key(rank) {
            self.transfer_to(successor).await;
        }
    }

    /// Returns once another member leads, or after a short time.
    pub async fn transfer_to(&self, successor: RaftId) {
        let mut topology = self.topology.subscribe();
        let succeeded = async {
            self.raft.trigger().transfer_leader(successor).await.ok()?;
            topology.wait_for(|now| now.leader.is_some_and(|leader| leader != self.id)).await.ok().map(drop)
        };
        let _ = timeout(self.config.timing.call_timeout(), succeeded).await;
    }

    /// The voters among `up` that could take part in an election.
    pub fn able_voters(&self, up: &Reports) -> BTreeSet<RaftId> {
        let able = |id: &RaftId| up.contains_key(id) && !conditions_of(*id, up).contains(&Condition::DiskStalled);
        self.topology().membership.voter_ids().filter(able).collect()
    }

    /// Every member runs this, so that whichever is elected knows who has been steady.
    pub async fn place_leader(self: Arc<Self>) {
        let mut placement = Placement::default();
        loop {
            let applied = self.await_catch_up_mark().await;
            let (region, reports) = (self.reader.local().preferred_region().map(str::to_owned), self.reports());
            let region_of = |id: RaftId| reports.get(&id).map(|report| report.region.as_str());
            let leader_region = self.topology().leader.and_then(region_of);
            placement.observe(region.as_deref(), leader_region, &self.well_voters(&reports), boot_ms());
            if !self.is_leader() {
                continue;
            }
            if self.disk.is_stalled() {
                self.step_down().await;
            } else if region.is_some() && region != self.config.region {
                let fits = |id: &RaftId| region_of(*id) == region.as_deref() && self.matched(*id) >= Some(applied);
                let Some(successor) = placement.steady(boot_ms()).find(fits) else { continue };
                if self.well_voters(&self.fresh_reports().await).contains(&successor) {
                    tracing::info!(region, "moving leadership to the preferred region");
                    self.transfer_to(successor).await;
                }
                placement.note_attempt(boot_ms());
            }
        }
    }

    fn well_voters(&self, up: &Reports) -> BTreeSet<RaftId> {
        let well = |id: &RaftId| conditions_of(*id, up).is_empty() && self.keeps_time(*id);
        self.able_voters(up).into_iter().filter(well).collect()
    }

    fn keeps_time(&self, id: RaftId) -> bool {
        let seen = self.peer_statuses.lock().get(&id).map(|status| status.clock);
        seen.zip(self.agreed_clock.get()).is_some_and(|(clock, agreed)| clock.agrees_with(agreed))
    }
}
