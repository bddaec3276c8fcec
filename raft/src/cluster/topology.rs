//! Who the members are and who leads, as far as this node knows.

use std::sync::Arc;

use openraft::ServerState;
use openraft::async_runtime::WatchReceiver;
use quorate_storage::types::{Member, RaftId, StoredMembership, Vote};

use crate::Machine;
use crate::health::peer_status::PeerStatus;
use crate::node::Core;

#[derive(Debug, Clone, Default)]
pub(crate) struct Topology {
    pub term: u64,
    pub leader: Option<RaftId>,
    pub state: ServerState,
    /// The latest membership in this node's log, committed or not.
    pub membership: Arc<StoredMembership>,
    pub committed: Arc<StoredMembership>,
}

impl Topology {
    pub fn member(&self, id: RaftId) -> Option<&Member> {
        self.membership.get_node(&id)
    }

    pub fn leader_member(&self) -> Option<(RaftId, &Member)> {
        self.leader.and_then(|id| Some((id, self.member(id)?)))
    }

    pub fn is_voter(&self, id: RaftId) -> bool {
        self.membership.voter_ids().any(|voter| voter == id)
    }

    /// The newest format of commands that every member can apply, whether it is up or not.
    pub fn common_format(&self) -> Option<u32> {
        self.membership.nodes().map(|(_, member)| member.format).min()
    }

    pub fn term_and_leader(&self) -> (u64, Option<RaftId>) {
        (self.term, self.leader)
    }
}

impl<M: Machine> Core<M> {
    pub fn topology(&self) -> Topology {
        self.topology.borrow().clone()
    }

    /// By the members' records, and by what they last said: one may have gone back to an earlier release.
    pub fn all_can_apply(&self, format: u32) -> bool {
        let says_older = |seen: &PeerStatus| seen.reply.member.as_ref().is_some_and(|member| member.format < format);
        format == 1
            || self.topology.borrow().common_format().is_none_or(|common| format <= common)
                && !self.peer_statuses.lock().values().any(says_older)
    }

    /// Mirrors openraft's view until it stops.
    pub async fn follow_topology(self: Arc<Self>) {
        let (mut metrics, mut heard) = (self.raft.server_metrics(), self.heard_leader.subscribe());
        loop {
            let topology = {
                let now = metrics.borrow_watched();
                let known = Topology {
                    term: now.vote.leader_id.term,
                    // A former leader that has restarted still finds itself in its vote.
                    leader: now.current_leader.filter(|id| *id != self.id || now.state == ServerState::Leader),
                    state: now.state,
                    membership: now.membership_config.clone(),
                    committed: now.committed_membership_config.clone(),
                };
                match heard.borrow_and_update().filter(|heard| *heard > now.vote) {
                    Some(Vote { leader_id, .. }) => {
                        let state = if known.is_voter(self.id) { ServerState::Follower } else { ServerState::Learner };
                        Topology { term: leader_id.term, leader: Some(leader_id.node_id), state, ..known }
                    }
                    None => known,
                }
            };
            if self.topology.borrow().membership.log_id() != topology.membership.log_id() {
                self.leases.silence.interrupt();
            }
            if self.topology.send_replace(topology.clone()).term_and_leader() != topology.term_and_leader()
                && let Some((_, leader)) = topology.leader_member()
            {
                tracing::info!(leader = leader.name, term = topology.term, "the cluster has a leader");
            }
            tokio::select! {
                changed = metrics.changed() => if changed.is_err() { return },
                _ = heard.changed() => {}
            }
        }
    }

    /// Raft shows a new leader only once it has saved that vote, which on a stalled disk is never.
    pub fn hear_leader(&self, vote: Vote) {
        self.heard_leader.send_if_modified(|heard| {
            let news = vote.committed && *heard < Some(vote);
            *heard = if news { Some(vote) } else { *heard };
            news
        });
    }

    /// Repeats `attempt` until it succeeds. The caller must bound the time.
    pub async fn retry_with_leader<T, F>(&self, attempt: impl Fn(RaftId) -> F) -> T
    where
        F: Future<Output = Option<T>>,
    {
        loop {
            if let Some(result) = self.with_leader(&attempt).await {
                return result;
            }
        }
    }

    /// Runs `attempt` against the leader, once there is one. Gives `None` if it fails or the leader changes first;
    /// after a failure, only once another try is worthwhile.
    pub async fn with_leader<T, F>(&self, attempt: impl FnOnce(RaftId) -> F) -> Option<T>
    where
        F: Future<Output = Option<T>>,
    {
        const RETRY_PAUSE: std::time::Duration = std::time::Duration::from_millis(25);
        let mut topology = self.topology.subscribe();
        let leader_id = topology.wait_for(|now| now.leader.is_some()).await.ok()?.term_and_leader();
        let tried = async {
            let result = attempt(leader_id.1?).await;
            if result.is_none() {
                tokio::time::sleep(RETRY_PAUSE).await;
            }
            result
        };
        tokio::select! {
            biased;
            result = tried => result,
            _ = topology.wait_for(|now| now.term_and_leader() != leader_id) => None,
        }
    }
}
