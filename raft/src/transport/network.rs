//! openraft's calls to other members.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream};
use futures_util::{Stream, StreamExt};
use openraft::RaftNetworkFactory;
use openraft::errors::{RPCError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::RPCOption;
use openraft::network::{Backoff, NetBackoff, NetSnapshot, NetStreamAppend, NetTransferLeader, NetVote};
use openraft::raft::{
    AppendEntriesRequest, SnapshotResponse, StreamAppendResult, TransferLeaderRequest, TransferLeaderResponse,
    VoteRequest, VoteResponse,
};
use quorate_proto::peer as pb;
use quorate_storage::types::{Member, Proto, RaftId, Snapshot, Types, Vote};
use quorate_storage::{Alarm, SnapshotFile};
use tonic::Status;

use super::links::Link;
use super::wire::{self, blocking, invalid};
use super::{Lane, Links};
use crate::compaction::Pins;

#[derive(Clone)]
pub(crate) struct Network {
    pub links: Arc<Links>,
    pub pins: Arc<Pins>,
    pub alarm: Alarm,
}

pub(crate) struct Connection {
    network: Network,
    target: RaftId,
    member: Member,
    /// The lane for entries, or for heartbeats.
    appends: Lane,
}

impl RaftNetworkFactory<Types> for Network {
    type Network = Connection;

    async fn new_client(&mut self, target: RaftId, member: &Member) -> Connection {
        Connection { network: self.clone(), target, member: member.clone(), appends: Lane::Log }
    }

    async fn new_heartbeat_client(&mut self, target: RaftId, member: &Member) -> Connection {
        Connection { appends: Lane::Control, ..self.new_client(target, member).await }
    }
}

type Failure = RPCError<Types>;

impl NetStreamAppend<Types> for Connection {
    // The option's timeout is the heartbeat interval, which must not be applied to a stream.
    fn stream_append<'s, S>(
        &'s mut self,
        input: S,
        _: RPCOption,
    ) -> BoxFuture<'s, Result<BoxStream<'s, Result<StreamAppendResult<Types>, Failure>>, Failure>>
    where
        S: Stream<Item = AppendEntriesRequest<Types>> + Send + Unpin + 'static,
    {
        // The connection owns the request stream, and would go on polling it after openraft has moved on. openraft
        // shares state between one stream and the next, so the old one must end with its replies.
        let (input, handle) = stream::abortable(input.map(wire::append_request_to_wire));
        let guard = AbortOnDrop(handle);
        let link = self.link();
        let (client, request) = (link.client(self.appends), link.request(input));
        Box::pin(async move {
            let replies = client.map_err(unreachable)?.append(request).await.map_err(unreachable)?.into_inner();
            let replies = replies.map(move |reply| {
                let _held = &guard;
                reply.and_then(|reply| wire::append_result(reply).map_err(invalid)).map_err(|e| unreachable(e).into())
            });
            Ok(replies.boxed())
        })
    }
}

impl NetVote<Types> for Connection {
    async fn vote(&mut self, request: VoteRequest<Types>, _: RPCOption) -> Result<VoteResponse<Types>, Failure> {
        Ok(self.canvass(request, false).await.map_err(unreachable)?)
    }

    async fn pre_vote(&mut self, request: VoteRequest<Types>, _: RPCOption) -> Result<VoteResponse<Types>, Failure> {
        Ok(self.canvass(request, true).await.map_err(unreachable)?)
    }
}

impl NetSnapshot<Types> for Connection {
    type SnapshotData = SnapshotFile;

    async fn full_snapshot(
        &mut self,
        vote: Vote,
        snapshot: Snapshot,
        cancel: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<Types>, StreamingError<Types>> {
        let pin = self.network.pins.hold(self.target, snapshot.meta.last_log_id.map_or(0, |id| id.index));
        let vote = tokio::select! {
            sent = self.send_snapshot(vote, snapshot.snapshot) => sent.map_err(unreachable)?,
            closed = cancel => return Err(closed.into()),
        };
        pin.installed();
        Ok(SnapshotResponse::new(vote))
    }
}

impl NetTransferLeader<Types> for Connection {
    async fn transfer_leader(
        &mut self,
        request: TransferLeaderRequest<Types>,
        _: RPCOption,
    ) -> Result<TransferLeaderResponse<Types>, Failure> {
        let link = self.link();
        let request = link.small(pb::TransferLeaderRequest {
            from: Some(request.from_leader().to_proto()),
            to: *request.to_node_id(),
            last_log_id: request.last_log_id().map(Proto::to_proto),
        });
        link.client(Lane::Control).map_err(unreachable)?.transfer_leader(request).await.map_err(unreachable)?;
        Ok(Ok(()))
    }
}

impl NetBackoff<Types> for Connection {
    fn backoff(&self) -> Option<Backoff> {
        None
    }
}

impl Connection {
    fn link(&self) -> Link<'_> {
        self.network.links.to_member(self.target, &self.member)
    }

    async fn canvass(&self, request: VoteRequest<Types>, trial: bool) -> Result<VoteResponse<Types>, Status> {
        let link = self.link();
        let (mut client, request) = (link.client(Lane::Control)?, link.small(wire::vote_request_to_wire(&request)));
        let reply = if trial { client.pre_vote(request).await } else { client.vote(request).await };
        wire::vote_response(reply?.into_inner()).map_err(invalid)
    }

    /// Streams the file a part at a time, and returns the member's vote.
    async fn send_snapshot(&self, vote: Vote, file: SnapshotFile) -> Result<Vote, Status> {
        let reader = blocking(move || file.parts()).await?;
        // A part that cannot be read ends the stream early, and stops this node: its own snapshot is damaged.
        let parts = stream::unfold((reader, self.network.alarm.clone()), move |(mut reader, alarm)| async move {
            let (part, reader) = blocking(move || Ok((reader.next_part(), reader))).await.ok()?;
            let part = part.map_err(|error| alarm.raise(error)).ok()??;
            Some((pb::SnapshotRequest { vote: Some(vote.to_proto()), part: Some(part) }, (reader, alarm)))
        });
        let link = self.link();
        let reply = link.client(Lane::Snapshot)?.install_snapshot(link.request(parts)).await?;
        Vote::required(reply.into_inner().vote).map_err(invalid)
    }
}

struct AbortOnDrop(stream::AbortHandle);

impl Drop for AbortOnDrop {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// Every failure makes openraft pause before it tries again.
fn unreachable(status: Status) -> Unreachable<Types> {
    Unreachable::new(&status)
}
