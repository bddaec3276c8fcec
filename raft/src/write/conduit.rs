//! One lasting stream to the leader, for the batches of one track. A call for each would cost headers, trailers and a
//! task at both ends.
//!
//! Replies come in the order of their requests. Any failure ends the stream, and with it every batch that is under way,
//! which is safe to send again.

use std::collections::VecDeque;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use quorate_proto::peer::{ForwardReply, ForwardRequest};
use quorate_storage::types::RaftId;
use tokio::sync::{mpsc, oneshot};
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;

use crate::Machine;
use crate::node::Core;
use crate::transport::Lane;

/// More than a member has under way at once, so only those that it has given up on can reach this.
const MAX_UNANSWERED: usize = 128;

pub(crate) struct Conduit(mpsc::Sender<Call>);

/// The far end of a [`Conduit`].
pub(crate) struct Calls(mpsc::Receiver<Call>);

struct Call {
    leader: RaftId,
    request: ForwardRequest,
    answer: oneshot::Sender<ForwardReply>,
}

/// A batch that is on the stream.
struct Unanswered {
    answer: oneshot::Sender<ForwardReply>,
    sent_at: Instant,
}

impl Unanswered {
    fn new(answer: oneshot::Sender<ForwardReply>) -> Self {
        Self { answer, sent_at: Instant::now() }
    }

    /// That its proposers have given up is not enough, since they may have spent their time on an earlier stream.
    fn is_stuck(&self, quorum_timeout: Duration, now: Instant) -> bool {
        self.answer.is_closed() && now >= self.sent_at + quorum_timeout / 2
    }
}

impl Conduit {
    pub fn new() -> (Self, Calls) {
        let (conduit, calls) = mpsc::channel(MAX_UNANSWERED);
        (Self(conduit), Calls(calls))
    }

    pub async fn call(&self, leader: RaftId, request: ForwardRequest) -> Option<ForwardReply> {
        let (answer, answered) = oneshot::channel();
        self.0.try_send(Call { leader, request, answer }).ok()?;
        answered.await.ok()
    }
}

impl<M: Machine> Core<M> {
    pub async fn carry_calls(self: Arc<Self>, mut calls: Calls) {
        let mut left_over = None;
        loop {
            let first = if left_over.is_some() { left_over } else { calls.0.recv().await };
            let Some(first) = first else { return };
            left_over = self.stream_calls(first, &mut calls).await;
        }
    }

    /// The leader's end.
    pub fn answer_calls(
        self: Arc<Self>,
        requests: impl Stream<Item = Result<ForwardRequest, Status>>,
    ) -> impl Stream<Item = Result<ForwardReply, Status>> {
        let log = move |request| {
            let core = self.clone();
            async move { core.log_batch(request).await }
        };
        requests.map_ok(log).try_buffered(MAX_UNANSWERED)
    }

    /// Returns when the stream fails, or with a call that needs a new one: this is stuck, full, or to another leader.
    async fn stream_calls(&self, first: Call, calls: &mut Calls) -> Option<Call> {
        let (leader, (requests, unsent)) = (first.leader, mpsc::channel(MAX_UNANSWERED));
        let link = self.links.to(leader);
        let (mut client, request) = (link.client(Lane::Log).ok()?, link.request(ReceiverStream::new(unsent)));
        let opening = async move { client.forward_stream(request).await.map(tonic::Response::into_inner) };
        let mut replies = pin!(stream::once(opening).try_flatten());
        let mut unanswered = VecDeque::from([Unanswered::new(first.answer)]);
        requests.try_send(first.request).ok()?;
        loop {
            tokio::select! {
                biased;
                reply = replies.next() => {
                    // Its caller may have gone.
                    let _ = unanswered.pop_front()?.answer.send(reply?.ok()?);
                }
                call = calls.0.recv() => {
                    let call = call?;
                    // Hanging up lets the leader skip the batches that nobody waits for.
                    let is_stuck = unanswered.front().is_some_and(|it| it.is_stuck(self.config.quorum_timeout, Instant::now()));
                    if call.leader != leader || is_stuck || unanswered.len() == MAX_UNANSWERED {
                        return Some(call);
                    }
                    requests.try_send(call.request).ok()?;
                    unanswered.push_back(Unanswered::new(call.answer));
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_batch_is_stuck_once_it_is_both_abandoned_and_long_on_this_stream() {
        let (timeout, (awaited, _proposer), (abandoned, _)) =
            (Duration::from_secs(4), oneshot::channel(), oneshot::channel());
        let (batches, sent_at) = ([awaited, abandoned].map(Unanswered::new), Instant::now());
        for (waited, expected) in [(Duration::ZERO, [false, false]), (timeout / 2, [false, true])] {
            assert_eq!(batches.each_ref().map(|batch| batch.is_stuck(timeout, sent_at + waited)), expected);
        }
    }
}
