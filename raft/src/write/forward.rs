//! Getting commands to the leader: in batches, retried across a leader change, applied once.
//!
//! A request keeps its id through every retry, and the log remembers what each id did. So a retry is always safe, and
//! needs no knowledge of how far the last attempt got.
//!
//! Urgent commands have a track of their own, with its own places and batches, so they never wait behind the others.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use bytes::Bytes;
use quorate_proto::peer::request_result::Kind;
use quorate_proto::peer::{ForwardReply, ForwardRequest};
use quorate_proto::storage::{Request, RequestId};
use quorate_storage::types::RaftId;
use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio::time::{Instant, timeout_at};

use super::batch_delay::BatchDelay;
use super::conduit::{Calls, Conduit};
use crate::admission::{Admission, Claim, Place, Priority};
use crate::clock::{Estimate, Offset};
use crate::node::Core;
use crate::transport::Lane;
use crate::{Applied, Machine, Stopped, Timing, Unavailable};

/// For a place, on each track.
const MAX_WAITING: usize = 4096;
const BATCH_REQUESTS: usize = 256;
/// A batch is closed once it holds this much.
const BATCH_BYTES: usize = 512 << 10;
/// The largest command that a peer message of 64 MiB is sure to carry. A batch, an entry and an append are each closed
/// by the item that fills them, so a command travels with up to 512 KiB, 256 KiB and 1 MiB of others. The rest is for
/// their ids and framing.
pub const MAX_COMMAND_BYTES: usize = 60 << 20;

pub(crate) struct Forwarder {
    ordinary: Track,
    urgent: Track,
    origin: u64,
    sequence: AtomicU64,
    log_clock: Estimate,
}

struct Track {
    admission: Admission,
    queue: mpsc::Sender<Proposal>,
    batch_delay: BatchDelay,
    conduit: Conduit,
}

/// The far ends of a track's queues.
pub(crate) struct Proposals {
    urgent: bool,
    queue: mpsc::Receiver<Proposal>,
    calls: Calls,
}

/// Leave to propose one command.
pub struct Permit {
    place: Place,
    urgent: bool,
    deadline: Instant,
}

struct Proposal {
    command: Bytes,
    correlation_id: String,
    deadline: Instant,
    /// Set by whichever comes first: the first attempt to send it, or its proposer giving up.
    claimed: Arc<AtomicBool>,
    /// With the time at which it is sent.
    answer: oneshot::Sender<(Applied, Instant)>,
}

/// A proposal that has its id.
struct Sent {
    proposal: Proposal,
    id: RequestId,
    copies: u32,
}

impl Forwarder {
    pub fn new(timing: Timing) -> Result<(Self, [Proposals; 2]), Stopped> {
        // Enough to fill every batch that may be under way, and the next. Any more would only wait.
        let places = (timing.overlap() + 1) * BATCH_REQUESTS;
        let [(ordinary, of_ordinary), (urgent, of_urgent)] = [false, true].map(|urgent| {
            // A proposal stays in the queue after its proposer has given up its place.
            let (queue, proposals) = mpsc::channel(places + MAX_WAITING);
            let (admission, (conduit, calls)) = (Admission::new(places, MAX_WAITING), Conduit::new());
            let track = Track { admission, queue, batch_delay: BatchDelay::default(), conduit };
            (track, Proposals { urgent, queue: proposals, calls })
        });
        let origin = u64::from_be_bytes(crate::secret::random()?);
        let (sequence, log_clock) = Default::default();
        Ok((Self { ordinary, urgent, origin, sequence, log_clock }, [of_ordinary, of_urgent]))
    }

    fn track(&self, urgent: bool) -> &Track {
        if urgent { &self.urgent } else { &self.ordinary }
    }
}

impl<M: Machine> Core<M> {
    pub async fn admit_write(&self, claim: Claim) -> Result<Permit, Unavailable> {
        let (urgent, deadline) = (claim.priority == Priority::Urgent, Instant::now() + self.config.quorum_timeout);
        let place = timeout_at(deadline, self.forwarder.track(urgent).admission.enter(claim)).await;
        Ok(Permit { place: place.map_err(|_| Unavailable::NoQuorum)??, urgent, deadline })
    }

    pub async fn submit(&self, permit: Permit, command: Bytes, correlation_id: &str) -> Result<Applied, Unavailable> {
        let Permit { place, urgent, deadline } = permit;
        let ((answer, answered), claimed) = (oneshot::channel(), Arc::new(AtomicBool::new(false)));
        let (track, correlation_id) = (self.forwarder.track(urgent), correlation_id.to_owned());
        let proposal = Proposal { command, correlation_id, deadline, claimed: claimed.clone(), answer };
        track.queue.try_send(proposal).map_err(|error| match error {
            TrySendError::Full(_) => Unavailable::Overloaded,
            TrySendError::Closed(_) => Unavailable::Stopping,
        })?;
        track.batch_delay.arrived();
        match timeout_at(deadline, answered).await {
            Ok(Ok((applied, ready_at))) => {
                // Only now that the proposer runs again, so that a wait for a core holds back new work too.
                place.finish(ready_at.elapsed());
                Ok(applied)
            }
            _ if claimed.swap(true, Ordering::SeqCst) => Err(Unavailable::OutcomeUnknown),
            _ => Err(Unavailable::NoQuorum),
        }
    }

    pub async fn forward_batches(self: Arc<Self>, Proposals { urgent, queue: mut proposals, calls }: Proposals) {
        self.spawn(self.clone().carry_calls(calls));
        let slots = Arc::new(Semaphore::new(self.config.timing.overlap()));
        while let (Ok(slot), Some(first)) = (slots.clone().acquire_owned().await, proposals.recv().await) {
            if proposals.len() < BATCH_REQUESTS {
                self.forwarder.track(urgent).batch_delay.wait().await;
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
                let _ = timeout_at(deadline, core.deliver(batch, urgent)).await;
                drop(slot);
            });
        }
    }

    async fn deliver(&self, batch: Vec<Proposal>, urgent: bool) {
        let track = self.forwarder.track(urgent);
        if self.topology.borrow().leader.is_none() {
            track.admission.interrupted();
        }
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
                urgent,
            };
            match self.with_leader(|leader| self.send(leader, request)).await {
                Some(reply) => {
                    track.batch_delay.answered(batch.len());
                    batch = self.answer(batch, reply);
                }
                None => track.admission.interrupted(),
            }
            batch.retain(|sent| !sent.proposal.answer.is_closed());
        }
    }

    pub async fn send(&self, leader: RaftId, request: ForwardRequest) -> Option<ForwardReply> {
        if leader == self.id {
            return self.log_batch(request).await.ok();
        }
        if self.all_can_apply(M::FORMAT) {
            return self.forwarder.track(request.urgent).conduit.call(leader, request).await;
        }
        // The leader may be of release 1, which takes no stream.
        let link = self.links.to(leader);
        Some(link.client(Lane::Log).ok()?.forward(link.request(request)).await.ok()?.into_inner())
    }

    /// Passes on the outcomes, and returns the proposals that must be made afresh.
    fn answer(&self, batch: Vec<Sent>, reply: ForwardReply) -> Vec<Sent> {
        self.forwarder.log_clock.set(Offset::of(reply.time_ms));
        let now = Instant::now();
        let again = batch.into_iter().zip(reply.results).filter_map(|(sent, result)| match result.kind() {
            Kind::Applied => {
                // The proposer may have gone.
                let _ = sent.proposal.answer.send((Applied { outcome: result.outcome, fence: result.fence }, now));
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
