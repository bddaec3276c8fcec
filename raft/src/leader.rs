//! What the leader does for any member, itself included: log a batch, and give a read index.
//!
//! A failure tells the caller only to try again, since it cannot know whether its request arrived in any case.

use openraft::ReadPolicy;
use quorate_proto::peer::verdict::Kind;
use quorate_proto::peer::{self, ForwardReply, ForwardRequest};
use quorate_storage::Verdict;
use quorate_storage::types::{Batch, Reign};
use tonic::Status;

use crate::Machine;
use crate::node::Core;

impl<M: Machine> Core<M> {
    pub async fn log_batch(&self, request: ForwardRequest) -> Result<ForwardReply, Status> {
        // Log time never goes back, so a wrong stamp could not be undone.
        if self.agreed_clock.get().is_none() {
            return Err(Status::unavailable("no majority agrees on the time yet"));
        }
        let checkpoint = self.checkpoints.take_due() || request.checkpoint;
        let batch = Batch::new(self.agreed_clock.checked_wall_ms(), request.requests, checkpoint);
        let written = self.raft.client_write(batch).await.map_err(unavailable)?;
        tracing::debug!(index = written.log_id.index, correlation_ids = ?request.correlation_ids, "logged a batch");
        let time_ms = self.view.progress().borrow().time_ms;
        Ok(ForwardReply {
            time_ms,
            index: written.log_id.index,
            verdicts: written.data.into_iter().map(to_wire).collect(),
        })
    }

    /// An index that covers every write acknowledged before the call, confirmed by a round that began after it.
    pub async fn read_index(&self) -> Result<u64, Status> {
        Ok(self.confirm_reign().await?.1)
    }

    /// The reign that a fresh quorum round has confirmed, and its read index.
    pub async fn confirm_reign(&self) -> Result<(Reign, u64), Status> {
        let confirmed = self.raft.get_read_linearizer(ReadPolicy::ReadIndex).await.map_err(unavailable)?;
        let read = confirmed.read_log_id().log_id();
        Ok(((read.leader_id.term, read.leader_id.node_id), read.index))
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

pub(crate) fn unavailable(error: impl ToString) -> Status {
    Status::unavailable(error.to_string())
}
