//! What the leader does for any member, itself included: give a read index.
//!
//! The index is good only if no later leader had been elected when it was asked for. openraft has a check for that, but
//! it can take a late reply to an old append for the reply to a new one. So the voters are asked here, each in a call
//! of its own that begins after the request arrived.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, PoisonError};

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use openraft::{LinearizerOption, ReadPolicy};
use quorate_storage::sabotage::Sabotage;
use quorate_storage::types::{LeaderId, Member, Membership, RaftId, Vote};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tonic::Status;

use crate::Machine;
use crate::node::Core;

/// Calls go on after a majority has answered, so this many can pile up at a slow voter.
const MAX_CALLS_PER_VOTER: usize = 128;

/// Bounds the calls that are under way to each voter.
#[derive(Default)]
pub(crate) struct Confirmations(Mutex<BTreeMap<RaftId, Arc<Semaphore>>>);

impl Confirmations {
    fn slots(&self, voter: RaftId, membership: &Membership) -> Arc<Semaphore> {
        let mut slots = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        slots.retain(|id, _| membership.get_node(id).is_some());
        slots.entry(voter).or_insert_with(|| Arc::new(Semaphore::new(MAX_CALLS_PER_VOTER))).clone()
    }
}

impl<M: Machine> Core<M> {
    /// An index that covers every write acknowledged before the call, confirmed by a round that began after it.
    pub async fn read_index(&self) -> Result<u64, Status> {
        Ok(self.confirm_leadership().await?.1)
    }

    /// The leader id that a fresh quorum round has confirmed, and its read index.
    pub async fn confirm_leadership(&self) -> Result<(LeaderId, u64), Status> {
        // This sends nothing while a majority has lately been heard from. Otherwise it fails, so that a leader that can
        // be heard but cannot hear does not keep the others from replacing it.
        let mut check = LinearizerOption::new(None, true);
        if Sabotage::TrustOldReplies.is_on() {
            check = ReadPolicy::ReadIndex.into();
        }
        let linearizer = self.raft.get_read_linearizer(check).await.map_err(unavailable)?;
        let read = linearizer.read_log_id().log_id();
        let leader_id = (read.leader_id.term, read.leader_id.node_id);
        if !Sabotage::TrustOldReplies.is_on() {
            timeout(self.config.timing.call_timeout(), self.ask_voters(leader_id)).await.map_err(unavailable)??;
        }
        Ok((leader_id, read.index))
    }

    /// Succeeds once a quorum, this node included, has said that it has voted for nobody since `leader_id` was elected.
    async fn ask_voters(&self, leader_id: LeaderId) -> Result<(), Status> {
        // From Raft itself, because the topology can be a change behind.
        let now = self.raft.with_raft_state(|state| (*state.vote_ref(), state.membership_state.effective().clone()));
        let (vote, stored) = now.await.map_err(unavailable)?;
        if vote != Vote::new_committed(leader_id.0, self.id) {
            return Err(unavailable("leadership has been lost"));
        }
        let membership = stored.membership();
        let others = membership.voter_ids().filter(|id| *id != self.id);
        let calls = others.filter_map(|id| Some(self.ask_voter(id, membership.get_node(&id)?, membership, vote)));
        let (mut calls, mut following): (FuturesUnordered<_>, _) = (calls.collect(), BTreeSet::from([self.id]));
        while !is_quorum(membership.get_joint_config(), &following) {
            following.extend(calls.next().await.ok_or_else(|| unavailable("no majority follows this node"))?);
        }
        Ok(())
    }

    /// Gives back `id` if that voter follows.
    async fn ask_voter(&self, id: RaftId, member: &Member, membership: &Membership, vote: Vote) -> Option<RaftId> {
        let slot = self.confirmations.slots(id, membership).acquire_owned().await.ok()?;
        let call = timeout(self.config.timing.call_timeout(), self.links.to_member(id, member).ask_if_following(vote));
        // On its own task: to hang up on each voter but the quickest would look like a flood of resets.
        let call = self.runtime().spawn(async move {
            let _slot = slot;
            matches!(call.await, Ok(Ok(true)))
        });
        call.await.ok()?.then_some(id)
    }
}

/// During a change of membership there are two sets of voters, and a quorum is a majority of each.
pub(crate) fn is_quorum(voter_sets: &[BTreeSet<RaftId>], members: &BTreeSet<RaftId>) -> bool {
    let has_majority = |voters: &BTreeSet<RaftId>| voters.intersection(members).count() > voters.len() / 2;
    !voter_sets.is_empty() && voter_sets.iter().all(has_majority)
}

pub(crate) fn unavailable(error: impl ToString) -> Status {
    Status::unavailable(error.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quorum_is_a_majority_of_each_set_of_voters() {
        let quorum = |sets: &[&[RaftId]], members: &[RaftId]| {
            let set = |ids: &[RaftId]| ids.iter().copied().collect::<BTreeSet<_>>();
            is_quorum(&sets.iter().map(|ids| set(ids)).collect::<Vec<_>>(), &set(members))
        };
        assert!(quorum(&[&[1]], &[1]));
        assert!(quorum(&[&[1, 2, 3]], &[1, 3]));
        assert!(!quorum(&[&[1, 2, 3, 4]], &[1, 3]));
        assert!(!quorum(&[&[2, 3, 4]], &[1, 3]), "a leader that is being removed does not count");

        let joint: &[&[RaftId]] = &[&[1, 2, 3], &[3, 4, 5]];
        assert!(!quorum(joint, &[1, 2, 3]));
        assert!(!quorum(joint, &[1, 4, 5]));
        assert!(quorum(joint, &[1, 3, 4]));
        assert!(!quorum(&[], &[1]));
    }
}
