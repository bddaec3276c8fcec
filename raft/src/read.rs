//! Running a query on state that is current enough.

use crate::{Machine, Node, Unavailable};

/// How long after a barrier a node may still answer a stale read.
const STALE_LIMIT_MS: u64 = 30_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Consistency {
    /// The cheapest way that this node has of seeing every acknowledged write.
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
    pub async fn read<T>(
        &self,
        consistency: Consistency,
        mut query: impl FnMut(&M) -> Reading<T> + Send,
    ) -> Result<T, Unavailable> {
        if consistency == Consistency::Stale && self.0.barrier.passed_within(STALE_LIMIT_MS) {
            let reading = query(&self.local());
            if !reading.missing {
                return Ok(reading.value);
            }
        }
        self.0.pass_barrier().await?;
        Ok(query(&self.local()).value)
    }
}
