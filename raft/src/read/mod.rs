//! Running a query on state that is current enough.
//!
//! Under a [`lease`](crate::lease) that takes no message. Otherwise the read waits at the [`barrier`], for a
//! [`read_index`] from the leader.

pub(crate) mod barrier;
pub(crate) mod read_index;

use crate::{Machine, Node, Unavailable};

/// How long after a barrier a node may still answer a stale read.
const STALE_LIMIT_MS: u64 = 30_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Consistency {
    /// Local state while this node holds a lease, and otherwise the barrier.
    Default,
    /// The barrier, which rests on Raft alone.
    Quorum,
    /// Local state, which may lack acknowledged writes.
    Stale,
}

/// A query's answer, and what it rests on.
pub struct Reading<T> {
    pub value: T,
    /// The latest fenced write that the answer reveals.
    pub fence: u64,
    /// Whether a write that is not fenced could change the answer, as when a record was not found.
    pub missing: bool,
}

impl<M: Machine> Node<M> {
    /// Runs `query`, perhaps more than once, and returns an answer that holds under `consistency`.
    pub async fn read<T: Send>(
        &self,
        consistency: Consistency,
        mut query: impl FnMut(&M) -> Reading<T> + Send,
    ) -> Result<T, Unavailable> {
        let reading = match self.read_locally(consistency, &mut query).filter(|reading| !reading.missing) {
            Some(reading) if consistency == Consistency::Stale => return Ok(reading.value),
            Some(reading) => reading,
            None => {
                // Boxed, so that a read under a lease does not carry the room for it.
                Box::pin(self.0.pass_barrier()).await?;
                query(&self.local())
            }
        };
        // Otherwise this node could say "revoked", and another then say "valid" under its lease.
        self.0.stable(reading.fence).await.then_some(reading.value).ok_or(Unavailable::NoQuorum)
    }

    fn read_locally<T>(&self, consistency: Consistency, query: impl FnOnce(&M) -> Reading<T>) -> Option<Reading<T>> {
        let state = self.local();
        // The clock is read after the state: a pause between the two must cost the lease, not the guarantee.
        let current = match consistency {
            Consistency::Default => self.0.leases.cover(&state),
            Consistency::Quorum => false,
            Consistency::Stale => self.0.barrier.passed_within(STALE_LIMIT_MS),
        };
        current.then(|| query(&state))
    }
}
