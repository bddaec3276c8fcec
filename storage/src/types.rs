//! The types that openraft is instantiated with, and their protobuf forms on disk and on the wire.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::{fmt, io};

use openraft::EntryPayload;
use openraft::impls::leader_id_adv;
use openraft::type_config::alias;
use quorate_proto::storage as pb;
pub use quorate_proto::storage::Member;

use crate::RequestResult;
use crate::frame::invalid;

openraft::declare_raft_types!(
    pub Types: D = Batch, R = Vec<RequestResult>, NodeId = RaftId, Node = Member, AsyncRuntime = crate::runtime::Runtime
);

/// Drawn at random with a data folder, so that a wiped node is never taken for its former self.
pub type RaftId = u64;
/// A term and its leader. Several members can lead in one term, one after another.
pub type LeaderId = (u64, RaftId);
pub type LogId = alias::LogIdOf<Types>;
pub type Vote = alias::VoteOf<Types>;
pub type Entry = alias::EntryOf<Types>;
pub type Payload = alias::PayloadOf<Types>;
pub type Membership = openraft::Membership<RaftId, Member>;
pub type StoredMembership = alias::StoredMembershipOf<Types>;
pub type SnapshotMeta = alias::SnapshotMetaOf<Types>;
pub type Snapshot = alias::SnapshotOf<Types, crate::SnapshotFile>;

/// The requests of one log entry, with the leader's time. It prints no command, because openraft logs entries.
#[derive(Clone)]
pub struct Batch(pub(crate) Arc<pb::Batch>);

impl Batch {
    pub fn new(time_ms: u64, requests: Vec<pb::Request>, checkpoint: bool) -> Self {
        Self(Arc::new(pb::Batch { time_ms, requests, checkpoint, lease_change: None }))
    }

    pub fn of_lease_change(change: pb::batch::LeaseChange) -> Self {
        Self(Arc::new(pb::Batch { lease_change: Some(change), ..pb::Batch::default() }))
    }
}

impl fmt::Display for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} requests at {} ms", self.0.requests.len(), self.0.time_ms)
    }
}

impl fmt::Debug for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A value with a protobuf form.
pub trait Proto: Sized {
    type Message: prost::Message + Default;

    fn to_proto(&self) -> Self::Message;

    /// Fails with `InvalidData`.
    fn from_proto(message: Self::Message) -> io::Result<Self>;

    fn required(field: Option<Self::Message>) -> io::Result<Self> {
        Self::from_proto(field.ok_or_else(|| invalid("a required field is missing"))?)
    }

    fn optional(field: Option<Self::Message>) -> io::Result<Option<Self>> {
        field.map(Self::from_proto).transpose()
    }
}

impl Proto for LogId {
    type Message = pb::LogId;

    fn to_proto(&self) -> pb::LogId {
        pb::LogId { term: self.leader_id.term, leader: self.leader_id.node_id, index: self.index }
    }

    fn from_proto(id: pb::LogId) -> io::Result<Self> {
        Ok(Self::new(leader_id_adv::LeaderId { term: id.term, node_id: id.leader }, id.index))
    }
}

impl Proto for Vote {
    type Message = pb::Vote;

    fn to_proto(&self) -> pb::Vote {
        pb::Vote { term: self.leader_id.term, candidate: self.leader_id.node_id, committed: self.committed }
    }

    fn from_proto(vote: pb::Vote) -> io::Result<Self> {
        Ok(Self {
            leader_id: leader_id_adv::LeaderId { term: vote.term, node_id: vote.candidate },
            committed: vote.committed,
        })
    }
}

impl Proto for Membership {
    type Message = pb::Membership;

    fn to_proto(&self) -> pb::Membership {
        let voters = |ids: &BTreeSet<RaftId>| pb::membership::Voters { ids: ids.iter().copied().collect() };
        let (ids, members) = self.nodes().map(|(id, member)| (*id, member.clone())).unzip();
        pb::Membership { voters: self.get_joint_config().iter().map(voters).collect(), ids, members }
    }

    fn from_proto(membership: pb::Membership) -> io::Result<Self> {
        if membership.voters.is_empty() {
            return Ok(Self::default());
        }
        let voters = membership.voters.into_iter().map(|voters| voters.ids.into_iter().collect()).collect();
        let members: BTreeMap<_, _> = membership.ids.into_iter().zip(membership.members).collect();
        Self::new(voters, members).map_err(invalid)
    }
}

impl Proto for Payload {
    type Message = pb::Payload;

    fn to_proto(&self) -> pb::Payload {
        let kind = match self {
            EntryPayload::Blank => pb::payload::Kind::Blank(pb::payload::Blank {}),
            EntryPayload::Normal(batch) => pb::payload::Kind::Batch(pb::Batch::clone(&batch.0)),
            EntryPayload::Membership(membership) => pb::payload::Kind::Membership(membership.to_proto()),
        };
        pb::Payload { kind: Some(kind) }
    }

    fn from_proto(payload: pb::Payload) -> io::Result<Self> {
        Ok(match payload.kind.ok_or_else(|| invalid("a log entry is of an unknown kind"))? {
            pb::payload::Kind::Blank(_) => EntryPayload::Blank,
            pb::payload::Kind::Batch(batch) => EntryPayload::Normal(Batch(Arc::new(batch))),
            pb::payload::Kind::Membership(membership) => EntryPayload::Membership(Membership::from_proto(membership)?),
        })
    }
}
