//! What recent requests did, so that a retried one is applied once. This is replicated state.
//!
//! A request may be applied only up to its deadline in log time, and its outcome is kept for a while longer. So
//! forgetting an outcome never lets the request be applied again.

use imbl::OrdMap;
use quorate_proto::storage::RequestId;

use crate::sabotage::Sabotage;
use crate::{Applied, Undecodable};

const KEPT_PAST_DEADLINE_MS: u64 = 5_000;

/// What became of one request in a log entry.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum RequestResult {
    /// Applied now, or by an earlier copy.
    Applied(Applied),
    /// Past its deadline. No copy was applied and none will be, so the command can safely be proposed afresh.
    Expired,
    /// So far past its deadline that an earlier copy may have been applied and forgotten. This one changed nothing.
    Forgotten,
}

impl RequestResult {
    pub(crate) fn fence(&self) -> u64 {
        if let Self::Applied(applied) = self { applied.fence } else { 0 }
    }
}

/// Ordered by deadline, then origin and sequence.
#[derive(Clone, Default)]
pub(crate) struct Outcomes(OrdMap<(u64, u64, u64), Applied>);

impl Outcomes {
    /// Runs `apply` unless the request is late or has been applied before.
    pub(crate) fn once(
        &mut self,
        id: RequestId,
        now_ms: u64,
        apply: impl FnOnce() -> Result<Applied, Undecodable>,
    ) -> Result<RequestResult, Undecodable> {
        if let Some(applied) = self.0.get(&key(id)).filter(|_| !Sabotage::ApplyTwice.is_on()) {
            return Ok(RequestResult::Applied(applied.clone()));
        }
        if now_ms > id.deadline_ms {
            return Ok(if may_forget(id.deadline_ms, now_ms) {
                RequestResult::Forgotten
            } else {
                RequestResult::Expired
            });
        }
        let applied = apply()?;
        self.insert(id, applied.clone());
        Ok(RequestResult::Applied(applied))
    }

    /// Forgets at most `limit` old outcomes.
    pub(crate) fn trim(&mut self, now_ms: u64, limit: usize) {
        for _ in 0..limit {
            match self.0.get_min().map(|(oldest, _)| *oldest) {
                Some(oldest) if may_forget(oldest.0, now_ms) => self.0.remove(&oldest),
                _ => return,
            };
        }
    }

    pub(crate) fn insert(&mut self, id: RequestId, applied: Applied) {
        self.0.insert(key(id), applied);
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (RequestId, &Applied)> {
        self.0
            .iter()
            .map(|(&(deadline_ms, origin, sequence), applied)| (RequestId { deadline_ms, origin, sequence }, applied))
    }
}

fn key(id: RequestId) -> (u64, u64, u64) {
    (id.deadline_ms, id.origin, id.sequence)
}

fn may_forget(deadline_ms: u64, now_ms: u64) -> bool {
    now_ms.saturating_sub(deadline_ms) > KEPT_PAST_DEADLINE_MS
}
