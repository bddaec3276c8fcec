//! What the leader does for any member, itself included: give a read index.

use openraft::ReadPolicy;
use quorate_storage::types::Reign;
use tonic::Status;

use crate::Machine;
use crate::node::Core;

impl<M: Machine> Core<M> {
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

pub(crate) fn unavailable(error: impl ToString) -> Status {
    Status::unavailable(error.to_string())
}
