//! The leader's changes to the membership, and to who leads.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use openraft::ChangeMembers;
use openraft::async_runtime::WatchReceiver;
use quorate_storage::types::{Member, RaftId};
use tokio::time::timeout;
use tonic::Status;

use crate::Machine;
use crate::leader::unavailable;
use crate::node::Core;

const PROMOTION_POLL: Duration = Duration::from_millis(200);
/// A member that has not answered a survey for this long is taken to be down.
const SILENCE_LIMIT: Duration = Duration::from_secs(5);

impl<M: Machine> Core<M> {
    /// Adds a learner, in place of any member of its name. That one has lost its disk, and with it its promises.
    pub async fn admit(&self, id: RaftId, mut member: Member) -> Result<(), Status> {
        let _changing = self.changing_members.lock().await;
        let topology = self.topology();
        let namesake = topology.membership.nodes().find(|(other, old)| **other != id && old.name == member.name);
        if let Some((&old_id, old)) = namesake {
            if old_id == self.id {
                return Err(Status::already_exists(format!("the leader itself is named {:?}", member.name)));
            }
            member.moved = old.moved || old.address != member.address;
            self.expel(old_id).await?;
        }
        tracing::info!(
            member = member.name,
            address = member.address,
            replaces = namesake.is_some(),
            "admitting a learner"
        );
        self.change(ChangeMembers::AddNodes([(id, member)].into())).await
    }

    /// Gives each learner that wants a vote its vote, once it has caught up.
    pub async fn promote_learners(self: Arc<Self>) {
        loop {
            let _ = self.topology.subscribe().wait_for(|topology| topology.leader == Some(self.id)).await;
            // A learner is judged against where the log was one poll ago, so that it need not hit a moving target.
            let target = self.view.local().applied_index();
            tokio::time::sleep(PROMOTION_POLL).await;

            let _changing = self.changing_members.lock().await;
            let topology = self.topology();
            let ready = |(id, member): &(&RaftId, &Member)| {
                member.wants_vote && !topology.is_voter(**id) && self.matched(**id).is_some_and(|index| index >= target)
            };
            let ready = topology.membership.nodes().filter(ready).find(|(id, _)| self.is_up(**id));
            // An empty change also completes a joint one that an earlier leader left half done.
            if ready.is_some() || topology.membership.membership().get_joint_config().len() > 1 {
                let change = ChangeMembers::AddVoterIds(ready.iter().map(|(id, _)| **id).collect());
                if let (Ok(()), Some((_, member))) = (self.change(change).await, ready) {
                    tracing::info!(member = member.name, "promoted a learner");
                }
            }
        }
    }

    /// If this node leads, passes leadership to the best-placed other voter, and waits a little for it to take over.
    pub async fn step_aside(&self) {
        let topology = self.topology();
        let keeps_time = |id: RaftId| {
            let seen = self.survey.sightings().get(&id).map(|sighting| sighting.clock);
            seen.zip(self.agreed_clock.get()).is_some_and(|(clock, agreed)| clock.agrees_with(agreed))
        };
        let others = topology.membership.voter_ids().filter(|id| *id != self.id && self.is_up(*id));
        if let Some(heir) = others.max_by_key(|id| (keeps_time(*id), self.matched(*id))).filter(|_| self.is_leader()) {
            self.transfer_to(heir).await;
        }
    }

    /// Returns whether `heir` has taken over.
    async fn transfer_to(&self, heir: RaftId) -> bool {
        let mut topology = self.topology.subscribe();
        let succeeded = topology.wait_for(|now| now.leader.is_some_and(|leader| leader != self.id));
        self.raft.trigger().transfer_leader(heir).await.is_ok()
            && matches!(timeout(self.config.timing.call_timeout(), succeeded).await, Ok(Ok(now)) if now.leader == Some(heir))
    }

    async fn expel(&self, id: RaftId) -> Result<(), Status> {
        let ids = BTreeSet::from([id]);
        let voter = self.topology().is_voter(id);
        self.change(if voter { ChangeMembers::RemoveVoters(ids) } else { ChangeMembers::RemoveNodes(ids) }).await
    }

    async fn change(&self, change: ChangeMembers<RaftId, Member>) -> Result<(), Status> {
        let changed = timeout(self.config.quorum_timeout, self.raft.change_membership(change, false)).await;
        let log_id = changed.map_err(unavailable)?.map_err(unavailable)?.log_id;
        // The next change is judged from the topology, which must therefore show this one.
        let _ = self.topology.subscribe().wait_for(|now| *now.committed.log_id() >= Some(log_id)).await;
        Ok(())
    }

    fn is_up(&self, id: RaftId) -> bool {
        id == self.id || self.survey.sightings().get(&id).is_some_and(|sighting| sighting.at.elapsed() < SILENCE_LIMIT)
    }

    /// The last index that a member is known to hold. Only the leader knows.
    pub fn matched(&self, id: RaftId) -> Option<u64> {
        let metrics = self.raft.data_metrics();
        let metrics = metrics.borrow_watched();
        metrics.replication.as_ref()?.get(&id)?.map(|log_id| log_id.index)
    }
}
