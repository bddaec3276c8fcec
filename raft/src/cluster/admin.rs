//! What an operator can see of the cluster, and ask of its leader, through any node.

use std::collections::BTreeSet;

use quorate_proto::peer::ChangeRequest;
use quorate_proto::peer::change_reply::Outcome;
use quorate_proto::peer::change_request::{Change, Lead, Remove, Update};
use quorate_storage::types::RaftId;
use tokio::time::timeout;

use crate::health::conditions::conditions_of;
use crate::transport::Lane;
use crate::{Condition, Machine, Node, Unavailable};

#[derive(Debug, Clone)]
pub struct Cluster {
    pub id: String,
    pub leader: Option<String>,
    pub term: u64,
    /// By name.
    pub members: Vec<MemberStatus>,
}

/// What is known of a member. Its own reports are up to a second old.
#[derive(Debug, Clone)]
pub struct MemberStatus {
    pub name: String,
    pub address: String,
    pub voter: bool,
    pub permanent_learner: bool,
    pub up: bool,
    pub applied: Option<u64>,
    pub version: Option<String>,
    pub region: Option<String>,
    pub conditions: BTreeSet<Condition>,
    /// Whether its current cluster secret is this node's.
    pub same_secret: bool,
}

#[derive(Debug, Clone)]
pub enum MemberChange {
    Update {
        address: Option<String>,
        votes: Option<bool>,
    },
    Remove,
    /// Makes the member the leader.
    Lead,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum ChangeError {
    #[error("no such member")]
    NoSuchMember,
    #[error("the voters that are up would no longer be a majority")]
    WouldLoseQuorum,
    #[error("only a voter that is up, and whose disk answers, can lead")]
    CannotLead,
    #[error(transparent)]
    Unavailable(#[from] Unavailable),
}

impl<M: Machine> Node<M> {
    /// The cluster as this node last saw it.
    pub fn cluster(&self) -> Cluster {
        let (core, topology, reports) = (&self.0, self.0.topology(), self.0.reports());
        let members = topology.membership.nodes().map(|(id, member)| {
            let last = reports.get(id).cloned().or_else(|| Some(core.peer_statuses.lock().get(id)?.reply.clone()));
            MemberStatus {
                name: member.name.clone(),
                address: core.links.address_of(member),
                voter: topology.is_voter(*id),
                permanent_learner: !member.wants_vote,
                up: reports.contains_key(id),
                applied: last.as_ref().map(|last| last.applied),
                same_secret: last.as_ref().is_some_and(|last| last.secret_ids.first() == core.links.secret_ids.first()),
                region: last.as_ref().map(|last| last.region.clone()).filter(|region| !region.is_empty()),
                conditions: conditions_of(*id, &reports),
                version: last.map(|last| last.version),
            }
        });
        let mut members: Vec<_> = members.collect();
        members.sort_by(|a, b| a.name.cmp(&b.name));
        Cluster {
            id: core.storage.folder.cluster_id().unwrap_or_default().to_owned(),
            leader: topology.leader_member().map(|(_, leader)| leader.name.clone()),
            term: topology.term,
            members,
        }
    }

    /// As [`Self::cluster`], after asking every member afresh.
    pub async fn poll_cluster(&self) -> Result<Cluster, Unavailable> {
        self.0.pass_barrier().await?;
        let answered = self.0.fresh_reports().await;
        let names: Vec<_> = answered.into_values().filter_map(|report| Some(report.member?.name)).collect();
        let mut cluster = self.cluster();
        cluster.members.iter_mut().for_each(|member| member.up &= names.contains(&member.name));
        Ok(cluster)
    }

    pub async fn change_member(&self, name: &str, change: MemberChange) -> Result<(), ChangeError> {
        let core = &self.0;
        core.pass_barrier().await?;
        // Naming the member by id makes a repeat harmless, even if its name has been taken meanwhile.
        let named = core.topology().membership.nodes().find(|(_, member)| member.name == name).map(|(id, _)| *id);
        let change = Some(match change {
            MemberChange::Update { address, votes } => Change::Update(Update { address, votes }),
            MemberChange::Remove => Change::Remove(Remove {}),
            MemberChange::Lead => Change::Lead(Lead {}),
        });
        let request = ChangeRequest { raft_id: named.ok_or(ChangeError::NoSuchMember)?, change };
        let limit = core.config.quorum_timeout + 4 * core.config.timing.call_timeout();
        let outcome = timeout(limit, core.retry_with_leader(|leader| self.ask_change(leader, request.clone()))).await;
        match outcome.map_err(|_| Unavailable::OutcomeUnknown)? {
            Outcome::Done => Ok(()),
            Outcome::NoSuchMember => Err(ChangeError::NoSuchMember),
            Outcome::WouldLoseQuorum => Err(ChangeError::WouldLoseQuorum),
            Outcome::CannotLead => Err(ChangeError::CannotLead),
        }
    }

    async fn ask_change(&self, leader: RaftId, request: ChangeRequest) -> Option<Outcome> {
        if leader == self.0.id {
            return self.0.clone().change_member(request).await.ok();
        }
        let link = self.0.links.to(leader);
        let reply = link.client(Lane::Control).ok()?.change(link.request(request)).await.ok()?;
        Outcome::try_from(reply.get_ref().outcome).ok()
    }
}
