//! openraft's messages to and from their protobuf forms, and failures as statuses.

use std::io;

use openraft::raft::{AppendEntriesRequest, StreamAppendError, StreamAppendResult, VoteRequest, VoteResponse};
use quorate_proto::peer::{self as pb, append_reply};
use quorate_storage::types::{Entry, LogId, Payload, Proto, Types, Vote};
use tonic::Status;

use crate::read::read_index::unavailable;

pub(super) fn append_request_to_wire(request: AppendEntriesRequest<Types>) -> pb::AppendRequest {
    let entry =
        |entry: &Entry| pb::Entry { log_id: Some(entry.log_id.to_proto()), payload: Some(entry.payload.to_proto()) };
    pb::AppendRequest {
        vote: Some(request.vote.to_proto()),
        previous: request.prev_log_id.as_ref().map(Proto::to_proto),
        entries: request.entries.iter().map(entry).collect(),
        committed: request.leader_commit.as_ref().map(Proto::to_proto),
    }
}

pub(super) fn append_request(request: pb::AppendRequest) -> io::Result<AppendEntriesRequest<Types>> {
    let entry = |entry: pb::Entry| {
        Ok(Entry { log_id: LogId::required(entry.log_id)?, payload: Payload::required(entry.payload)? })
    };
    Ok(AppendEntriesRequest {
        vote: Vote::required(request.vote)?,
        prev_log_id: LogId::optional(request.previous)?,
        entries: request.entries.into_iter().map(entry).collect::<io::Result<_>>()?,
        leader_commit: LogId::optional(request.committed)?,
    })
}

pub(super) fn append_reply(result: StreamAppendResult<Types>) -> pb::AppendReply {
    let result = match result {
        Ok(matching) => {
            append_reply::Result::Accepted(append_reply::Accepted { matching: matching.as_ref().map(Proto::to_proto) })
        }
        Err(StreamAppendError::Conflict(log_id)) => append_reply::Result::Conflict(log_id.to_proto()),
        Err(StreamAppendError::HigherVote(vote)) => append_reply::Result::HigherVote(vote.to_proto()),
    };
    pb::AppendReply { result: Some(result) }
}

pub(super) fn append_result(reply: pb::AppendReply) -> io::Result<StreamAppendResult<Types>> {
    Ok(match reply.result.ok_or_else(|| io::Error::other("a reply is of an unknown kind"))? {
        append_reply::Result::Accepted(accepted) => Ok(LogId::optional(accepted.matching)?),
        append_reply::Result::Conflict(log_id) => Err(StreamAppendError::Conflict(LogId::from_proto(log_id)?)),
        append_reply::Result::HigherVote(vote) => Err(StreamAppendError::HigherVote(Vote::from_proto(vote)?)),
    })
}

pub(super) fn vote_request_to_wire(request: &VoteRequest<Types>) -> pb::VoteRequest {
    pb::VoteRequest {
        vote: Some(request.vote.to_proto()),
        last_log_id: request.last_log_id.as_ref().map(Proto::to_proto),
        leadership_transfer: request.leadership_transfer,
    }
}

pub(super) fn vote_request(request: pb::VoteRequest) -> io::Result<VoteRequest<Types>> {
    Ok(VoteRequest {
        vote: Vote::required(request.vote)?,
        last_log_id: LogId::optional(request.last_log_id)?,
        leadership_transfer: request.leadership_transfer,
    })
}

pub(super) fn vote_reply(response: VoteResponse<Types>, silence_ms: u64) -> pb::VoteReply {
    pb::VoteReply {
        vote: Some(response.vote.to_proto()),
        last_log_id: response.last_log_id.as_ref().map(Proto::to_proto),
        granted: response.vote_granted,
        silence_ms,
    }
}

pub(super) fn vote_response(reply: pb::VoteReply) -> io::Result<VoteResponse<Types>> {
    Ok(VoteResponse::new(Vote::required(reply.vote)?, LogId::optional(reply.last_log_id)?, reply.granted))
}

pub(super) fn invalid(error: impl ToString) -> Status {
    Status::invalid_argument(error.to_string())
}

/// Runs file work for a snapshot transfer off the request threads.
pub(super) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, quorate_storage::Error> + Send + 'static,
) -> Result<T, Status> {
    let result = tokio::task::spawn_blocking(work).await.map_err(unavailable)?;
    result.inspect_err(|error| tracing::warn!(%error, "a snapshot transfer failed")).map_err(unavailable)
}
