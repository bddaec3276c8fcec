//! Getting commands to the leader: in batches, retried across a leader change, applied once.
//!
//! A request keeps its id through every retry, and the log remembers what each id did. So a retry is always safe, and
//! needs no knowledge of how far the last attempt got.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use bytes::Bytes;
use quorate_proto::peer::verdict::Kind;
use quorate_proto::peer::{ForwardReply, ForwardRequest};
use quorate_proto::storage::{Request, RequestId};
use quorate_storage::types::RaftId;
use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio::time::{Instant, timeout_at};

use crate::clock::{Estimate, Offset};
use crate::linger::Linger;
use crate::node::Core;
use crate::transport::Lane;
use crate::{Applied, Machine, Stopped, Unavailable};

const MAX_WAITING: usize = 4096;
const BATCH_REQUESTS: usize = 256;
/// A batch is closed once it holds this much.
const BATCH_BYTES: usize = 512 << 10;
/// The largest command that a peer message of 64 MiB is sure to carry. A batch, an entry and an append are each closed
/// by the item that fills them, so a command travels with up to 512 KiB, 256 KiB and 1 MiB of others. The rest is for
/// their ids and framing.
pub const MAX_COMMAND_BYTES: usize = 60 << 20;

pub(crate) struct Forwarder {
    queue: mpsc::Sender<Proposal>,
    origin: u64,
    sequence: AtomicU64,
    log_clock: Estimate,
    linger: Linger,
}

pub(crate) struct Proposal {
    command: Bytes,
    correlation_id: String,
    deadline: Instant,
    /// Set by whichever comes first: the first attempt to send it, or its proposer giving up.
    claimed: Arc<AtomicBool>,
    answer: oneshot::Sender<Applied>,
}

/// A proposal that has its id.
struct Sent {
    proposal: Proposal,
    id: RequestId,
    copies: u32,
}

impl Forwarder {
    pub fn new() -> Result<(Self, mpsc::Receiver<Proposal>), Stopped> {
        let (queue, proposals) = mpsc::channel(MAX_WAITING);
        let origin = u64::from_be_bytes(crate::secret::random()?);
        let (sequence, log_clock, linger) = Default::default();
        Ok((Self { queue, origin, sequence, log_clock, linger }, proposals))
    }

    pub fn has_room(&self) -> bool {
        self.queue.capacity() > 0
    }
}

impl<M: Machine> Core<M> {
    pub async fn submit(&self, command: Bytes, correlation_id: &str) -> Result<Applied, Unavailable> {
        let (answer, answered) = oneshot::channel();
        let (deadline, claimed) = (Instant::now() + self.config.quorum_timeout, Arc::new(AtomicBool::new(false)));
        let correlation_id = correlation_id.to_owned();
        let proposal = Proposal { command, correlation_id, deadline, claimed: claimed.clone(), answer };
        self.forwarder.queue.try_send(proposal).map_err(|error| match error {
            TrySendError::Full(_) => Unavailable::Overloaded,
            TrySendError::Closed(_) => Unavailable::Stopping,
        })?;
        self.forwarder.linger.arrived();
        match timeout_at(deadline, answered).await {
            Ok(Ok(applied)) => Ok(applied),
            _ if claimed.swap(true, Ordering::SeqCst) => Err(Unavailable::OutcomeUnknown),
            _ => Err(Unavailable::NoQuorum),
        }
    }

    pub async fn forward_batches(self: Arc<Self>, mut proposals: mpsc::Receiver<Proposal>) {
        let slots = Arc::new(Semaphore::new(self.config.timing.overlap()));
        while let (Ok(slot), Some(first)) = (slots.clone().acquire_owned().await, proposals.recv().await) {
            if proposals.len() < BATCH_REQUESTS {
                self.forwarder.linger.wait().await;
            }
            let (mut bytes, mut deadline, mut batch) = (first.command.len(), first.deadline, vec![first]);
            while batch.len() < BATCH_REQUESTS
                && bytes < BATCH_BYTES
                && let Ok(next) = proposals.try_recv()
            {
                (bytes, deadline) = (bytes + next.command.len(), deadline.max(next.deadline));
                batch.push(next);
            }
            let core = self.clone();
            self.spawn(async move {
                // Each proposer finds out for itself that its time is up.
                let _ = timeout_at(deadline, core.deliver(batch)).await;
                drop(slot);
            });
        }
    }

    async fn deliver(&self, batch: Vec<Proposal>) {
        // Until there is a leader nothing is sent, so a proposer that gives up knows that nothing happened.
        let _ = self.topology.subscribe().wait_for(|topology| topology.leader.is_some()).await;
        let unclaimed = batch.into_iter().filter(|proposal| !proposal.claimed.swap(true, Ordering::SeqCst));
        let mut batch: Vec<_> = unclaimed.map(|proposal| self.identify(proposal)).collect();

        while !batch.is_empty() {
            batch.iter_mut().for_each(|sent| sent.copies += 1);
            let request = |sent: &Sent| Request { id: Some(sent.id), command: sent.proposal.command.clone() };
            let request = ForwardRequest {
                requests: batch.iter().map(request).collect(),
                correlation_ids: batch.iter().map(|sent| sent.proposal.correlation_id.clone()).collect(),
                checkpoint: false,
            };
            if let Some(reply) = self.with_leader(|leader| self.send(leader, request)).await {
                batch = self.answer(batch, reply);
            }
            batch.retain(|sent| !sent.proposal.answer.is_closed());
        }
    }

    pub async fn send(&self, leader: RaftId, request: ForwardRequest) -> Option<ForwardReply> {
        if leader == self.id {
            return self.log_batch(request).await.ok();
        }
        let link = self.links.to(leader);
        Some(link.client(Lane::Log).ok()?.forward(link.request(request)).await.ok()?.into_inner())
    }

    /// Passes on the outcomes, and returns the proposals that must be made afresh.
    fn answer(&self, batch: Vec<Sent>, reply: ForwardReply) -> Vec<Sent> {
        self.forwarder.log_clock.set(Offset::of(reply.time_ms));
        self.forwarder.linger.answered(batch.len());
        let again = batch.into_iter().zip(reply.verdicts).filter_map(|(sent, verdict)| match verdict.kind() {
            Kind::Applied => {
                // The proposer may have gone.
                let _ = sent.proposal.answer.send(Applied { outcome: verdict.outcome, fence: verdict.fence });
                None
            }
            Kind::Forgotten if sent.copies > 1 => None,
            // This node misjudged log time. No copy was applied or can be, so a new id is safe.
            Kind::Expired | Kind::Forgotten => Some(self.identify(sent.proposal)),
        });
        again.collect()
    }

    fn identify(&self, proposal: Proposal) -> Sent {
        let Forwarder { origin, sequence, log_clock, .. } = &self.forwarder;
        let now_ms = log_clock.get().map_or_else(|| self.agreed_clock.checked_wall_ms(), Offset::now_ms);
        let left = proposal.deadline.saturating_duration_since(Instant::now());
        let deadline_ms = now_ms.saturating_add(left.as_millis() as u64);
        let id = RequestId { deadline_ms, origin: *origin, sequence: sequence.fetch_add(1, Ordering::Relaxed) };
        Sent { proposal, id, copies: 0 }
    }
}
