//! openraft's calls to other members.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream};
use futures_util::{Stream, StreamExt, future};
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
use tokio::time::Instant;
use tonic::Status;

use super::heartbeat::Purpose;
use super::links::Link;
use super::riding::without_bare_commits;
use super::wire::{self, blocking, invalid};
use super::{Lane, Links};
use crate::compaction::retention::Retention;
use crate::health::disk::Disk;
use crate::lease::SharedSilence;
use crate::read::read_index::unavailable;
use crate::write::batching::BatchQueue;

/// openraft waits out its own backoff inside the stream of requests, which a call that fails to connect never reads.
const REDIAL_AFTER: Duration = Duration::from_millis(50);

#[derive(Clone)]
pub(crate) struct Network {
    pub links: Arc<Links>,
    pub retention: Arc<Retention>,
    pub disk: Disk,
    pub alarm: Alarm,
    pub silence: SharedSilence,
    pub batch_queue: BatchQueue,
}

pub(crate) struct Connection {
    network: Network,
    target: RaftId,
    member: Member,
    /// The lane for entries, or for heartbeats.
    appends: Lane,
    /// Set when a stream of entries could not be opened.
    redial_at: Option<Instant>,
}

impl RaftNetworkFactory<Types> for Network {
    type Network = Connection;

    async fn new_client(&mut self, target: RaftId, member: &Member) -> Connection {
        Connection { network: self.clone(), target, member: member.clone(), appends: Lane::Log, redial_at: None }
    }

    async fn new_heartbeat_client(&mut self, target: RaftId, member: &Member) -> Connection {
        Connection { appends: Lane::Control, ..self.new_client(target, member).await }
    }
}

type Failure = RPCError<Types>;
type WireReplies = BoxStream<'static, Result<pb::AppendReply, Status>>;
type Replies<'s> = BoxStream<'s, Result<StreamAppendResult<Types>, Failure>>;

impl NetStreamAppend<Types> for Connection {
    fn stream_append<'s, S>(&'s mut self, input: S, option: RPCOption) -> BoxFuture<'s, Result<Replies<'s>, Failure>>
    where
        S: Stream<Item = AppendEntriesRequest<Types>> + Send + Unpin + 'static,
    {
        let input = input.map(wire::append_request_to_wire);
        Box::pin(async move {
            let replies = match self.appends {
                // The option's timeout is the heartbeat interval, which must not be applied to a stream of entries.
                Lane::Control => self.send_heartbeat(input, option.hard_ttl()).await,
                _ => {
                    if let Some(at) = self.redial_at {
                        tokio::time::sleep_until(at).await;
                    }
                    let opened = self.send_entries(input).await;
                    self.redial_at = opened.is_err().then(|| Instant::now() + REDIAL_AFTER);
                    opened
                }
            };
            let results = replies.map_err(unreachable)?.map(|reply| {
                reply.and_then(|reply| wire::append_result(reply).map_err(invalid)).map_err(|e| unreachable(e).into())
            });
            Ok(results.boxed())
        })
    }
}

impl NetVote<Types> for Connection {
    // This waits for the voter's disk, so it takes the runtime's long timeout in place of the option's.
    async fn vote(&mut self, request: VoteRequest<Types>, _: RPCOption) -> Result<VoteResponse<Types>, Failure> {
        Ok(self.request_vote(request, false).await.map_err(unreachable)?)
    }

    async fn pre_vote(
        &mut self,
        request: VoteRequest<Types>,
        option: RPCOption,
    ) -> Result<VoteResponse<Types>, Failure> {
        if self.network.disk.abstains() {
            return Err(unreachable(unavailable("this node does not stand for election now")).into());
        }
        Ok(within(option.hard_ttl(), self.request_vote(request, true)).await.map_err(unreachable)?)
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
        let pin = self.network.retention.pin(self.target, snapshot.meta.last_log_id.map_or(0, |id| id.index));
        let pin = pin.ok_or_else(|| unreachable(left_behind()))?;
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

    async fn send_heartbeat(
        &self,
        input: impl Stream<Item = pb::AppendRequest> + Send + 'static,
        limit: Duration,
    ) -> Result<WireReplies, Status> {
        let link = self.link();
        let (mut client, request) = (link.client(Lane::Control)?, Purpose::Heartbeat.mark(link.request(input)));
        let call = async { Ok(client.append(request).await?.into_inner().take(2).collect::<Vec<_>>().await) };
        Ok(stream::iter(within(limit, call).await?).boxed())
    }

    async fn send_entries(
        &self,
        input: impl Stream<Item = pb::AppendRequest> + Send + Unpin + 'static,
    ) -> Result<WireReplies, Status> {
        let cut = self.network.retention.stream_to(self.target).ok_or_else(left_behind)?;
        let batch_queue = self.network.batch_queue.clone();
        let input = without_bare_commits(input, move || batch_queue.has_waiting());
        // The connection owns the request stream, and would go on polling it after openraft has moved on. openraft
        // shares state between one stream and the next, so the old one must end with its replies.
        let (input, handle) = stream::abortable(input);
        let (guard, link) = (AbortOnDrop(handle), self.link());
        let (mut client, request) = (link.client(Lane::Log)?, link.request(input));
        let replies = cut.run_until_cancelled(client.append(request)).await.ok_or_else(left_behind)??.into_inner();
        // Only an error makes openraft let go of the entries that it was sending.
        let ending = stream::once(future::ready(cut.clone())).filter_map(move |cut| {
            let _held = &guard;
            future::ready(cut.is_cancelled().then(|| Err(left_behind())))
        });
        Ok(replies.take_until(cut.cancelled_owned()).chain(ending).boxed())
    }

    async fn request_vote(&self, request: VoteRequest<Types>, pre_vote: bool) -> Result<VoteResponse<Types>, Status> {
        let link = self.link();
        let (mut client, request) = (link.client(Lane::Control)?, link.request(wire::vote_request_to_wire(&request)));
        let reply = if pre_vote { client.pre_vote(request).await } else { client.vote(request).await };
        let reply = reply?.into_inner();
        if reply.granted && !pre_vote {
            self.network.silence.take_vote(reply.silence_ms);
        }
        wire::vote_response(reply).map_err(invalid)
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

async fn within<T>(limit: Duration, call: impl Future<Output = Result<T, Status>>) -> Result<T, Status> {
    tokio::time::timeout(limit, call).await.map_err(unavailable)?
}

fn left_behind() -> Status {
    unavailable("the member's disk has stalled, or it is too far behind")
}

/// Every failure makes openraft pause before it tries again.
fn unreachable(status: Status) -> Unreachable<Types> {
    Unreachable::new(&status)
}
