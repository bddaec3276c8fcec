//! Answering the calls of other nodes.

use std::sync::Arc;

use futures_util::stream::BoxStream;
use futures_util::{StreamExt, future, stream};
use openraft::raft::TransferLeaderRequest;
use quorate_proto::peer::{self as pb, peer_server};
use quorate_storage::types::{LogId, Proto, Snapshot, Vote};
use tokio::sync::Mutex;
use tonic::{Request, Response, Status, Streaming};

use super::heartbeat::Purpose;
use super::wire::{self, blocking, invalid};
use super::{CLUSTER, TARGET};
use crate::Machine;
use crate::lease::SharedSilence;
use crate::node::Core;
use crate::read::read_index::unavailable;

pub(super) struct Service<M: Machine> {
    core: Arc<Core<M>>,
    /// One snapshot is received at a time, which bounds the disk that transfers can take.
    receiving: Mutex<()>,
}

type Reply<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl<M: Machine> peer_server::Peer for Service<M> {
    type AppendStream = BoxStream<'static, Result<pb::AppendReply, Status>>;
    type ForwardStreamStream = BoxStream<'static, Result<pb::ForwardReply, Status>>;
    type StabilityStream = BoxStream<'static, Result<pb::StableIndex, Status>>;

    async fn hello(&self, request: Request<pb::HelloRequest>) -> Reply<pb::HelloReply> {
        Ok(self.core.answer_probe(request.into_inner()).await.into())
    }

    async fn join(&self, request: Request<pb::JoinRequest>) -> Reply<pb::JoinReply> {
        let pb::JoinRequest { raft_id, member } = self.addressed(request)?;
        let (core, member) = (self.core.clone(), member.ok_or_else(|| invalid("no member is named"))?);
        // On its own task, so that a caller that hangs up does not leave the change half made.
        tokio::spawn(async move { core.admit(raft_id, member).await }).await.map_err(unavailable)??;
        Ok(pb::JoinReply {}.into())
    }

    async fn change(&self, request: Request<pb::ChangeRequest>) -> Reply<pb::ChangeReply> {
        let outcome = self.core.clone().change_member(self.addressed(request)?).await?;
        Ok(pb::ChangeReply { outcome: outcome.into() }.into())
    }

    async fn forward(&self, request: Request<pb::ForwardRequest>) -> Reply<pb::ForwardReply> {
        Ok(self.core.log_batch(self.addressed(request)?).await?.into())
    }

    async fn forward_stream(
        &self,
        request: Request<Streaming<pb::ForwardRequest>>,
    ) -> Reply<Self::ForwardStreamStream> {
        Ok(self.core.clone().answer_calls(self.addressed(request)?).boxed().into())
    }

    async fn read_index(&self, request: Request<pb::ReadIndexRequest>) -> Reply<pb::ReadIndexReply> {
        self.addressed(request)?;
        Ok(pb::ReadIndexReply { index: self.core.read_index().await? }.into())
    }

    async fn lease(&self, request: Request<pb::LeaseRequest>) -> Reply<pb::LeaseReply> {
        Ok(self.core.grant_lease(self.addressed(request)?).await?.into())
    }

    async fn release(&self, request: Request<pb::ReleaseRequest>) -> Reply<pb::ReleaseReply> {
        self.core.take_back_leases(self.addressed(request)?);
        Ok(pb::ReleaseReply {}.into())
    }

    async fn stability(&self, request: Request<Streaming<pb::AppliedReport>>) -> Reply<Self::StabilityStream> {
        Ok(self.core.clone().exchange_reports(self.addressed(request)?).map(Ok).boxed().into())
    }

    async fn ask(&self, request: Request<pb::QueryRequest>) -> Reply<pb::QueryReply> {
        let content = self.core.answer_query(self.addressed(request)?.content).await;
        Ok(pb::QueryReply { content: content.ok_or_else(|| unavailable("this node has no answer"))? }.into())
    }

    async fn append(&self, request: Request<Streaming<pb::AppendRequest>>) -> Reply<Self::AppendStream> {
        let (purpose, mut requests) = (Purpose::of(&request), self.addressed(request)?);
        if let Some(purpose) = purpose {
            let request = requests.message().await?.ok_or_else(|| invalid("a heartbeat is missing"))?;
            // Read to its end, or the stream would be reset.
            requests.message().await?;
            let reply = self.core.answer_at_once(purpose, wire::append_request(request).map_err(invalid)?)?;
            return Ok(stream::iter([Ok(reply)]).boxed().into());
        }
        self.check_disk()?;
        // A request that cannot be read ends the stream, and the leader starts another.
        let readable = |silence: &mut SharedSilence, request: Result<_, Status>| {
            silence.interrupt();
            future::ready(request.ok().and_then(|request| wire::append_request(request).ok()))
        };
        let replies = self.core.raft.stream_append(requests.scan(self.core.leases.silence.clone(), readable));
        Ok(replies.map(|result| result.map(wire::append_reply).map_err(unavailable)).boxed().into())
    }

    async fn vote(&self, request: Request<pb::VoteRequest>) -> Reply<pb::VoteReply> {
        let request = wire::vote_request(self.addressed(request)?).map_err(invalid)?;
        self.check_disk()?;
        let response = self.core.raft.vote(request).await.map_err(unavailable)?;
        Ok(wire::vote_reply(response, self.core.leases.silence.length_ms()).into())
    }

    async fn pre_vote(&self, request: Request<pb::VoteRequest>) -> Reply<pb::VoteReply> {
        let request = wire::vote_request(self.addressed(request)?).map_err(invalid)?;
        if self.core.disk.abstains() {
            return Err(unavailable("this node is waiting for its disk, or for the result of an election"));
        }
        Ok(wire::vote_reply(self.core.raft.pre_vote(request).await.map_err(unavailable)?, 0).into())
    }

    async fn install_snapshot(&self, request: Request<Streaming<pb::SnapshotRequest>>) -> Reply<pb::SnapshotReply> {
        let parts = self.addressed(request)?;
        self.check_disk()?;
        let _receiving = self.receiving.try_lock().map_err(|_| unavailable("another snapshot is arriving"))?;
        let (vote, snapshot) = self.receive(parts).await?;
        // openraft would install it ahead of entries that are still on their way to the disk.
        self.core.storage.log.sync().await.map_err(unavailable)?;
        let reply = self.core.raft.install_full_snapshot(vote, snapshot).await.map_err(unavailable)?;
        Ok(pb::SnapshotReply { vote: Some(reply.vote.to_proto()) }.into())
    }

    async fn transfer_leader(&self, request: Request<pb::TransferLeaderRequest>) -> Reply<pb::TransferLeaderReply> {
        let pb::TransferLeaderRequest { from, to, last_log_id } = self.addressed(request)?;
        self.check_disk()?;
        let (from, last_log_id) =
            (Vote::required(from).map_err(invalid)?, LogId::optional(last_log_id).map_err(invalid)?);
        let handled = self.core.raft.handle_transfer_leader(TransferLeaderRequest::new(from, to, last_log_id)).await;
        handled.map_err(unavailable)?.map_err(unavailable)?;
        Ok(pb::TransferLeaderReply {}.into())
    }
}

impl<M: Machine> Service<M> {
    pub fn new(core: Arc<Core<M>>) -> Self {
        Self { core, receiving: Mutex::default() }
    }

    /// Refuses a call for another cluster, or for the node that had this address before.
    fn addressed<T>(&self, request: Request<T>) -> Result<T, Status> {
        let named = |key| request.metadata().get(key).and_then(|value| value.to_str().ok());
        if self.core.storage.folder.cluster_id().is_none_or(|own| named(CLUSTER) != Some(own)) {
            return Err(Status::failed_precondition("this node is not of the caller's cluster"));
        }
        if named(TARGET).and_then(|id| id.parse().ok()) != Some(self.core.id) {
            return Err(Status::failed_precondition("this node is not the member that the call is for"));
        }
        Ok(request.into_inner())
    }

    /// Refuses what could only queue up behind a stalled disk.
    fn check_disk(&self) -> Result<(), Status> {
        if self.core.disk.is_stalled() { Err(unavailable("this node's disk has stalled")) } else { Ok(()) }
    }

    async fn receive(&self, mut parts: Streaming<pb::SnapshotRequest>) -> Result<(Vote, Snapshot), Status> {
        let snapshots = self.core.storage.snapshots.clone();
        let (mut writer, mut sender) = (blocking(move || snapshots.receive()).await?, None);
        while let Some(pb::SnapshotRequest { vote, part }) = parts.message().await? {
            let part = part.ok_or_else(|| invalid("a part is missing"))?;
            writer = blocking(move || writer.write(&part).map(|()| writer)).await?;
            sender = vote;
        }
        if !writer.is_complete() {
            return Err(invalid("the snapshot ended early"));
        }
        Ok((Vote::required(sender).map_err(invalid)?, blocking(move || writer.finish()).await?))
    }
}
