//! Appends that carry no entry, and only ask whether a member still follows the caller.
//!
//! Raft answers an append once all earlier ones are on disk. These are answered from the vote alone, or followers whose
//! disks are slow would cost the leader its lead, and every read through the barrier would wait for an fsync.

use futures_util::{StreamExt, stream};
use openraft::raft::{AppendEntriesRequest, StreamAppendError};
use quorate_proto::peer::append_reply::Result::Accepted;
use quorate_proto::peer::{AppendReply, AppendRequest};
use quorate_storage::types::{Proto, Types, Vote};
use tonic::metadata::MetadataValue;
use tonic::{Request, Status};

use super::links::Link;
use super::{Lane, wire};
use crate::Machine;
use crate::node::Core;
use crate::read::read_index::unavailable;

const PURPOSE: &str = "quorate-purpose";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    /// Raft's own, which keeps the member from standing for election and tells it what is committed.
    Heartbeat,
    /// For a read index.
    Confirm,
}

impl Purpose {
    pub fn of<T>(request: &Request<T>) -> Option<Self> {
        let named = request.metadata().get(PURPOSE)?;
        [Self::Heartbeat, Self::Confirm].into_iter().find(|purpose| named == purpose.name())
    }

    pub fn mark<T>(self, mut request: Request<T>) -> Request<T> {
        request.metadata_mut().insert(PURPOSE, MetadataValue::from_static(self.name()));
        request
    }

    fn name(self) -> &'static str {
        match self {
            Self::Heartbeat => "heartbeat",
            Self::Confirm => "confirm",
        }
    }
}

impl Link<'_> {
    /// A call that says whether the member had voted for nobody after `vote`, at some moment after its first poll.
    ///
    /// It is a stream of its own with one request, so its reply cannot be an answer to anything earlier.
    pub fn ask_if_following(&self, vote: Vote) -> impl Future<Output = Result<bool, Status>> + use<> {
        let empty = AppendRequest { vote: Some(vote.to_proto()), ..AppendRequest::default() };
        let request = Purpose::Confirm.mark(self.request(stream::iter([empty])));
        let client = self.client(Lane::Control);
        async move {
            // Read to its end, or the stream would be reset.
            let replies: Vec<_> = client?.append(request).await?.into_inner().take(2).collect().await;
            Ok(matches!(replies[..], [Ok(AppendReply { result: Some(Accepted(_)) })]))
        }
    }
}

impl<M: Machine> Core<M> {
    /// A later leader needs a vote from a majority, and each is in the log before it is given. So if the log has no
    /// later vote, this member has helped to elect nobody after the caller.
    pub(super) fn answer_at_once(
        &self,
        purpose: Purpose,
        request: AppendEntriesRequest<Types>,
    ) -> Result<AppendReply, Status> {
        if !request.entries.is_empty() {
            return Err(wire::invalid("a heartbeat carries entries"));
        }
        self.leases.silence.interrupt();
        if let Some(own) = self.storage.log.vote().map_err(unavailable)?.filter(|own| *own > request.vote) {
            return Ok(wire::append_reply(Err(StreamAppendError::HigherVote(own))));
        }
        if self.disk.is_stalled() {
            self.hear_leader(request.vote);
        } else if purpose == Purpose::Heartbeat {
            // Raft takes it on a task of its own, whether or not its answer is awaited.
            drop(self.raft.stream_append(stream::iter([request])));
        }
        Ok(wire::append_reply(Ok(None)))
    }
}
