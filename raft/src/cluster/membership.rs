//! The leader's changes to the membership.
//!
//! A change takes effect when it is logged, not when it is committed. One that needs a voter who is down would
//! therefore stop the cluster with no way to take it back, so each is checked against a fresh roll call.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use openraft::ChangeMembers;
use openraft::async_runtime::WatchReceiver;
use quorate_proto::peer::ChangeRequest;
use quorate_proto::peer::change_reply::Outcome;
use quorate_proto::peer::change_request::{Change, Update};
use quorate_storage::types::{Member, RaftId};
use tokio::sync::MutexGuard;
use tokio::time::timeout;
use tonic::Status;

use crate::Machine;
use crate::node::Core;
use crate::read::read_index::unavailable;

const POLL: Duration = Duration::from_millis(200);

impl<M: Machine> Core<M> {
    /// Adds a learner, in place of any member of its name. That one has lost its disk, and with it its promises.
    pub async fn admit(&self, id: RaftId, mut member: Member) -> Result<(), Status> {
        let _changing = self.begin_change().await?;
        let topology = self.topology();
        if topology.common_format().is_some_and(|common| member.format < common) {
            return Err(Status::failed_precondition("the cluster may hold commands that need a newer release"));
        }
        let namesake = topology.membership.nodes().find(|(other, old)| **other != id && old.name == member.name);
        if let Some((&old_id, old)) = namesake {
            if old_id == self.id {
                return Err(Status::already_exists(format!("the leader itself is named {:?}", member.name)));
            }
            if !self.can_spare(old_id).await {
                return Err(Status::already_exists(format!("the quorum needs the member named {:?}", member.name)));
            }
            member.moved = old.moved || old.address != member.address;
            self.log_removal(old_id).await?;
        }
        let (name, address) = (&member.name, &member.address);
        tracing::info!(member = name, address, replaces = namesake.is_some(), "admitting a learner");
        self.change(ChangeMembers::AddNodes([(id, member)].into()), false).await
    }

    /// Runs on its own task, so that a caller that hangs up does not leave the change half made.
    pub async fn change_member(self: Arc<Self>, request: ChangeRequest) -> Result<Outcome, Status> {
        let changed = tokio::spawn(async move {
            let _changing = self.begin_change().await?;
            let id = request.raft_id;
            match (request.change, self.topology().member(id).cloned()) {
                (Some(Change::Remove(_)), None) => Ok(Outcome::Done),
                (Some(Change::Remove(_)), Some(_)) => self.remove(id).await,
                (Some(Change::Update(update)), Some(member)) => self.update(id, member, update).await,
                (Some(Change::Lead(_)), Some(_)) => self.make_leader(id).await,
                (Some(_), None) => Ok(Outcome::NoSuchMember),
                (None, _) => Err(Status::unimplemented("this release does not know that change")),
            }
        });
        changed.await.map_err(unavailable)?
    }

    /// Promotes learners that have caught up, and records each member's format when its release has changed.
    pub async fn reconcile_members(self: Arc<Self>) {
        loop {
            let _ = self.topology.subscribe().wait_for(|topology| topology.leader == Some(self.id)).await.map(drop);
            let target = self.await_catch_up_mark().await;

            let _changing = self.changing_members.lock().await;
            let (topology, reports) = (self.topology(), self.reports());
            let up = || topology.membership.nodes().filter_map(|(id, member)| Some((*id, member, reports.get(id)?)));
            let caught_up = |id| !topology.is_voter(id) && self.matched(id).is_some_and(|index| index >= target);
            if let [old, new] = topology.membership.membership().get_joint_config().as_slice() {
                // An earlier leader left this half done. A voter that it was demoting must stay as a learner.
                let demoting =
                    old.difference(new).any(|id| topology.member(*id).is_some_and(|member| !member.wants_vote));
                let _ = self.change(ChangeMembers::AddVoterIds(BTreeSet::new()), demoting).await;
                continue;
            }
            if let Some((id, member, _)) = up().find(|(id, member, _)| member.wants_vote && caught_up(*id))
                && self.can_add(id).await
                && self.change(ChangeMembers::AddVoterIds([id].into()), false).await.is_ok()
            {
                tracing::info!(member = member.name, "promoted a learner");
                continue;
            }
            let changed = up().filter_map(|(id, member, report)| {
                let format = report.member.as_ref()?.format;
                (format != member.format).then(|| (id, Member { format, ..member.clone() }))
            });
            let changed: BTreeMap<_, _> = changed.collect();
            if !changed.is_empty() {
                // A failure is tried again at the next poll.
                let _ = self.change(ChangeMembers::SetNodes(changed), false).await;
            }
        }
    }

    /// Waits a little, and gives the index that was applied before that. A member that has it is keeping up: it need not
    /// hit a moving target, and it has had time for a round trip.
    pub async fn await_catch_up_mark(&self) -> u64 {
        let mark = self.reader.local().applied_index();
        tokio::time::sleep(POLL.max(Duration::from_millis(self.config.timing.tolerated_delay_ms()))).await;
        mark
    }

    /// The last index that a member is known to hold. Only the leader knows.
    pub fn matched(&self, id: RaftId) -> Option<u64> {
        let metrics = self.raft.data_metrics();
        let metrics = metrics.borrow_watched();
        metrics.replication.as_ref()?.get(&id)?.map(|log_id| log_id.index)
    }

    async fn remove(&self, id: RaftId) -> Result<Outcome, Status> {
        if !self.can_spare(id).await {
            return Ok(Outcome::WouldLoseQuorum);
        }
        self.not_myself(id).await?;
        self.log_removal(id).await.map(|()| Outcome::Done)
    }

    async fn update(&self, id: RaftId, old: Member, Update { address, votes }: Update) -> Result<Outcome, Status> {
        let demoted = votes == Some(false) && self.topology().is_voter(id);
        let moves_blind = match &address {
            Some(address) => {
                self.in_own_cluster(&self.probe(address.clone()).await).is_none_or(|there| there.raft_id != id)
            }
            None => false,
        };
        if (demoted && !self.can_spare(id).await) || (moves_blind && !self.can_miss(id).await) {
            return Ok(Outcome::WouldLoseQuorum);
        }
        if demoted || moves_blind {
            self.not_myself(id).await?;
        }
        let (moved, wants_vote) = (old.moved || address.is_some(), votes.unwrap_or(old.wants_vote));
        let member = Member { address: address.unwrap_or(old.address), moved, wants_vote, ..old };
        self.change(ChangeMembers::SetNodes([(id, member)].into()), false).await?;
        if demoted {
            self.change(ChangeMembers::RemoveVoters([id].into()), true).await?;
        }
        Ok(Outcome::Done)
    }

    async fn make_leader(&self, id: RaftId) -> Result<Outcome, Status> {
        if id == self.id {
            return Ok(Outcome::Done);
        }
        if !self.able_voters(&self.fresh_reports().await).contains(&id) {
            return Ok(Outcome::CannotLead);
        }
        self.transfer_to(id).await;
        Err(unavailable("ask the new leader"))
    }

    /// Leaves a change that takes away this node's vote to its successor.
    async fn not_myself(&self, id: RaftId) -> Result<(), Status> {
        if id != self.id {
            return Ok(());
        }
        self.step_down().await;
        Err(unavailable("ask the new leader"))
    }

    /// Whether the voters that are up would be a majority if this member were no voter.
    async fn can_spare(&self, id: RaftId) -> bool {
        let (voters, up) = self.other_voters(id).await;
        up > voters / 2
    }

    /// Whether they would be a majority if it stayed a member, but could not be reached.
    async fn can_miss(&self, id: RaftId) -> bool {
        let (voters, up) = self.other_voters(id).await;
        up > (voters + usize::from(self.topology().is_voter(id))) / 2
    }

    /// Whether this learner answers, and with it a majority of the voters that there would be.
    async fn can_add(&self, id: RaftId) -> bool {
        let up = self.fresh_reports().await;
        let voters: Vec<_> = self.topology().membership.voter_ids().chain([id]).collect();
        up.contains_key(&id) && voters.iter().filter(|voter| up.contains_key(voter)).count() > voters.len() / 2
    }

    /// How many voters there are beside `id`, and how many of them answer.
    async fn other_voters(&self, id: RaftId) -> (usize, usize) {
        let up = self.fresh_reports().await;
        let others: Vec<_> = self.topology().membership.voter_ids().filter(|voter| *voter != id).collect();
        (others.len(), others.iter().filter(|voter| up.contains_key(voter)).count())
    }

    /// Waits its turn, and confirms that this node leads and that the last change is complete.
    async fn begin_change(&self) -> Result<MutexGuard<'_, ()>, Status> {
        let turn = timeout(self.config.timing.call_timeout(), self.changing_members.lock()).await;
        let turn = turn.map_err(|_| unavailable("another change of membership is under way"))?;
        self.read_index().await?;
        let topology = self.topology();
        if topology.membership != topology.committed || topology.membership.membership().get_joint_config().len() > 1 {
            return Err(unavailable("another change of membership is under way"));
        }
        Ok(turn)
    }

    async fn log_removal(&self, id: RaftId) -> Result<(), Status> {
        let (ids, voter) = (BTreeSet::from([id]), self.topology().is_voter(id));
        self.change(if voter { ChangeMembers::RemoveVoters(ids) } else { ChangeMembers::RemoveNodes(ids) }, false).await
    }

    /// With `retain`, a voter that is removed stays as a learner.
    async fn change(&self, change: ChangeMembers<RaftId, Member>, retain: bool) -> Result<(), Status> {
        let changed = timeout(self.config.quorum_timeout, self.raft.change_membership(change, retain)).await;
        let log_id = changed.map_err(unavailable)?.map_err(unavailable)?.log_id;
        // The next change is judged from the topology, which must therefore show this one.
        let _ = self.topology.subscribe().wait_for(|now| *now.committed.log_id() >= Some(log_id)).await.map(drop);
        Ok(())
    }
}
