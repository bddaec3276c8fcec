//! The leader's queue of batches. Those that arrive while an entry is being replicated share the next one.
//!
//! An entry costs messages and an fsync on every member, whatever it holds, and that is most of what a write costs.

use std::sync::Arc;

use quorate_proto::peer::verdict::Kind;
use quorate_proto::peer::{self, ForwardReply, ForwardRequest};
use quorate_storage::Verdict;
use quorate_storage::types::Batch;
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio::time::timeout;
use tonic::Status;

use crate::Machine;
use crate::leader::unavailable;
use crate::node::Core;

const MAX_WAITING: usize = 1024;
/// An entry is closed once it holds this many requests, or this much.
const ENTRY_REQUESTS: usize = 512;
const ENTRY_BYTES: usize = 256 << 10;

pub(crate) struct Rounds(mpsc::Sender<Waiting>);

pub(crate) struct Waiting {
    request: ForwardRequest,
    answer: oneshot::Sender<ForwardReply>,
}

impl Rounds {
    pub fn new() -> (Self, mpsc::Receiver<Waiting>) {
        let (queue, waiting) = mpsc::channel(MAX_WAITING);
        (Self(queue), waiting)
    }
}

impl<M: Machine> Core<M> {
    /// A failure tells the caller only to try again, since it cannot know whether its request arrived in any case.
    pub async fn log_batch(&self, request: ForwardRequest) -> Result<ForwardReply, Status> {
        let (answer, answered) = oneshot::channel();
        self.rounds.0.try_send(Waiting { request, answer }).map_err(|_| unavailable("too many batches are waiting"))?;
        answered.await.map_err(|_| unavailable("the batch may not have been logged"))
    }

    pub async fn run_rounds(self: Arc<Self>, mut waiting: mpsc::Receiver<Waiting>) {
        let slots = Arc::new(Semaphore::new(self.config.timing.entries_in_flight()));
        while let (Ok(slot), Some(first)) = (slots.clone().acquire_owned().await, waiting.recv().await) {
            let (mut requests, mut bytes, mut round, mut next) = (0, 0, Vec::new(), Some(first));
            while let Some(batch) = next {
                if !batch.answer.is_closed() {
                    requests += batch.request.requests.len();
                    bytes += batch.request.requests.iter().map(|request| request.command.len()).sum::<usize>();
                    round.push(batch);
                }
                next = (requests < ENTRY_REQUESTS && bytes < ENTRY_BYTES).then(|| waiting.try_recv().ok()).flatten();
            }
            let core = self.clone();
            self.spawn(async move {
                // A deposed leader's entry may never be settled, and must not hold up the next reign.
                let mut topology = core.topology.subscribe();
                let reign = topology.borrow_and_update().reign();
                tokio::select! {
                    biased;
                    _ = timeout(core.config.quorum_timeout, core.log_round(round)) => {}
                    _ = topology.wait_for(|now| now.reign() != reign) => {}
                }
                drop(slot);
            });
        }
    }

    async fn log_round(&self, round: Vec<Waiting>) {
        // Log time never goes back, so a stamp that no majority agrees with could not be undone.
        if round.is_empty() || self.agreed_clock.get().is_none() {
            return;
        }
        let (mut requests, mut correlation_ids, mut answers) = (Vec::new(), Vec::new(), Vec::new());
        let mut checkpoint = self.checkpoints.take_due();
        for Waiting { request, answer } in round {
            answers.push((request.requests.len(), answer));
            requests.extend(request.requests);
            correlation_ids.extend(request.correlation_ids);
            checkpoint |= request.checkpoint;
        }
        let batch = Batch::new(self.agreed_clock.checked_wall_ms(), requests, checkpoint);
        let Ok(written) = self.raft.client_write(batch).await else { return };
        let (index, time_ms) = (written.log_id.index, self.view.progress().borrow().time_ms);
        tracing::debug!(index, ?correlation_ids, "logged a batch");
        let mut verdicts = written.data.into_iter().map(to_wire);
        for (count, answer) in answers {
            // The member that asked may have gone.
            let _ = answer.send(ForwardReply { time_ms, index, verdicts: verdicts.by_ref().take(count).collect() });
        }
    }
}

fn to_wire(verdict: Verdict) -> peer::Verdict {
    let bare = |kind: Kind| peer::Verdict { kind: kind.into(), ..peer::Verdict::default() };
    match verdict {
        Verdict::Applied(applied) => {
            peer::Verdict { outcome: applied.outcome, fence: applied.fence, ..bare(Kind::Applied) }
        }
        Verdict::Expired => bare(Kind::Expired),
        Verdict::Forgotten => bare(Kind::Forgotten),
    }
}
