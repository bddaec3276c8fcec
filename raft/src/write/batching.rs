//! The leader's queue of batches. Those that arrive while an entry is being replicated share the next one.
//!
//! An entry costs messages and an fsync on every member, whatever it holds, and that is most of what a write costs.
//! Urgent batches go first.

use std::sync::Arc;

use quorate_proto::peer::request_result::Kind;
use quorate_proto::peer::{self, ForwardReply, ForwardRequest};
use quorate_storage::RequestResult;
use quorate_storage::types::Batch;
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio::time::timeout;
use tonic::Status;

use crate::Machine;
use crate::node::Core;
use crate::read::read_index::unavailable;

const MAX_WAITING: usize = 1024;
/// An entry is closed once it holds this many requests, or this much.
const ENTRY_REQUESTS: usize = 512;
const ENTRY_BYTES: usize = 256 << 10;

#[derive(Clone)]
pub(crate) struct BatchQueue {
    urgent: mpsc::Sender<Waiting>,
    ordinary: mpsc::Sender<Waiting>,
}

pub(crate) struct Batches {
    urgent: mpsc::Receiver<Waiting>,
    ordinary: mpsc::Receiver<Waiting>,
}

struct Waiting {
    request: ForwardRequest,
    answer: oneshot::Sender<ForwardReply>,
}

impl BatchQueue {
    pub fn new() -> (Self, Batches) {
        let [(urgent, of_urgent), (ordinary, of_ordinary)] = [(); 2].map(|()| mpsc::channel(MAX_WAITING));
        (Self { urgent, ordinary }, Batches { urgent: of_urgent, ordinary: of_ordinary })
    }

    pub fn has_waiting(&self) -> bool {
        [&self.urgent, &self.ordinary].iter().any(|queue| queue.capacity() < MAX_WAITING)
    }

    fn push(&self, request: ForwardRequest) -> Option<oneshot::Receiver<ForwardReply>> {
        let (answer, answered) = oneshot::channel();
        let queue = if request.urgent { &self.urgent } else { &self.ordinary };
        queue.try_send(Waiting { request, answer }).ok().map(|()| answered)
    }
}

impl Batches {
    /// Waits for a batch, and takes as many as make an entry.
    async fn next_entry(&mut self) -> Option<Vec<Waiting>> {
        let mut next = Some(tokio::select! {
            biased;
            first = self.urgent.recv() => first?,
            first = self.ordinary.recv() => first?,
        });
        let (mut requests, mut bytes, mut entry) = (0, 0, Vec::new());
        while let Some(batch) = next {
            if !batch.answer.is_closed() {
                requests += batch.request.requests.len();
                bytes += batch.request.requests.iter().map(|request| request.command.len()).sum::<usize>();
                entry.push(batch);
            }
            // The others have first call on the second half, so that a flood of urgent work does not stop them.
            let mut queues = [&mut self.urgent, &mut self.ordinary];
            if requests >= ENTRY_REQUESTS / 2 || bytes >= ENTRY_BYTES / 2 {
                queues.reverse();
            }
            let has_room = requests < ENTRY_REQUESTS && bytes < ENTRY_BYTES;
            next = queues.into_iter().filter(|_| has_room).find_map(|queue| queue.try_recv().ok());
        }
        Some(entry)
    }
}

impl<M: Machine> Core<M> {
    /// A failure tells the caller only to try again, since it cannot know whether its request arrived in any case.
    pub async fn log_batch(&self, request: ForwardRequest) -> Result<ForwardReply, Status> {
        let answered = self.batch_queue.push(request).ok_or_else(|| unavailable("too many batches are waiting"))?;
        answered.await.map_err(|_| unavailable("the batch may not have been logged"))
    }

    pub async fn log_batches(self: Arc<Self>, mut batches: Batches) {
        let slots = Arc::new(Semaphore::new(self.config.timing.entries_in_flight()));
        while let (Ok(slot), Some(entry)) = (slots.clone().acquire_owned().await, batches.next_entry().await) {
            let core = self.clone();
            self.spawn(async move {
                // A deposed leader's entry may never be settled, and must not hold up the next leader.
                let mut topology = core.topology.subscribe();
                let leader_id = topology.borrow_and_update().term_and_leader();
                tokio::select! {
                    biased;
                    _ = timeout(core.config.quorum_timeout, core.log_entry(entry)) => {}
                    _ = topology.wait_for(|now| now.term_and_leader() != leader_id) => {}
                }
                drop(slot);
            });
        }
    }

    async fn log_entry(&self, entry: Vec<Waiting>) {
        // Log time never goes back, so a stamp that no majority agrees with could not be undone.
        if entry.is_empty() || self.agreed_clock.get().is_none() {
            return;
        }
        let (mut requests, mut correlation_ids, mut answers) = (Vec::new(), Vec::new(), Vec::new());
        let mut checkpoint = self.checkpoints.take_due();
        for Waiting { request, answer } in entry {
            answers.push((request.requests.len(), answer));
            requests.extend(request.requests);
            correlation_ids.extend(request.correlation_ids);
            checkpoint |= request.checkpoint;
        }
        let batch = Batch::new(self.agreed_clock.checked_wall_ms(), requests, checkpoint);
        let Ok(written) = self.raft.client_write(batch).await else { return };
        let (index, time_ms) = (written.log_id.index, self.reader.progress().borrow().time_ms);
        tracing::debug!(index, ?correlation_ids, "logged a batch");
        let mut results = written.data.into_iter().map(to_wire);
        for (count, answer) in answers {
            // The member that asked may have gone.
            let _ = answer.send(ForwardReply { time_ms, index, results: results.by_ref().take(count).collect() });
        }
    }
}

fn to_wire(result: RequestResult) -> peer::RequestResult {
    let bare = |kind: Kind| peer::RequestResult { kind: kind.into(), ..peer::RequestResult::default() };
    match result {
        RequestResult::Applied(applied) => {
            peer::RequestResult { outcome: applied.outcome, fence: applied.fence, ..bare(Kind::Applied) }
        }
        RequestResult::Expired => bare(Kind::Expired),
        RequestResult::Forgotten => bare(Kind::Forgotten),
    }
}

#[cfg(test)]
mod tests {
    use quorate_proto::storage::Request;

    use super::*;

    #[tokio::test]
    async fn urgent_batches_go_first_and_leave_the_others_half_of_an_entry() {
        let (batch_queue, mut batches) = BatchQueue::new();
        let push = |urgent, size| {
            batch_queue.push(ForwardRequest { requests: vec![Request::default(); size], urgent, ..Default::default() })
        };
        let mut next = async || {
            let entry = batches.next_entry().await.unwrap();
            entry.iter().map(|batch| batch.request.urgent).collect::<Vec<_>>()
        };

        let _asking = [push(false, 256), push(false, 256), push(false, 256), push(true, 1)];
        assert_eq!(next().await, [true, false, false]);

        let _flooding = [push(true, 256), push(true, 256), push(true, 256)];
        assert_eq!(next().await, [true, false]);
        assert_eq!(next().await, [true, true]);
    }
}
