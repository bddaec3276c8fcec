//! What may be used only once in the whole cluster, and leaves no other record that it has been.

use crate::apply::{DONE, Ruling, Step};
use crate::expiring::Expires;
use crate::ids::Timestamp;
use crate::model::{Refusal, Refused, Spend};
use crate::{State, View};

/// Nothing can make room, since forgetting one would let it be used again.
pub(crate) const MAX_SPENT_PER_OWNER: usize = 100_000;

impl Expires for Spend {
    fn id(&self) -> &[u8] {
        &self.id
    }

    fn owner(&self) -> String {
        self.owner.clone()
    }

    fn expires_at(&self) -> Timestamp {
        Timestamp(self.expires_at_ms)
    }
}

impl State {
    /// Only the state machine decides whether something is spent, so this is not fenced.
    pub(crate) fn spend(&mut self, command: Spend, step: &mut Step) -> Ruling {
        self.check_unspent(&command, step.now)?;
        self.spent.put(command);
        step.reveals_only(0);
        DONE
    }

    /// It goes by the log's time, as sweeps do, so no node's slow clock can let in what has been swept.
    pub(crate) fn check_unspent(&self, command: &Spend, now: Timestamp) -> Result<(), Refused> {
        if command.expires_at() <= now.max(self.sweep_mark) || self.spent.get(&command.id).is_some() {
            return Err(Refusal::ProofUsed.into());
        }
        if self.spent.count(&command.owner) >= MAX_SPENT_PER_OWNER {
            return Err(Refusal::TenantFull.about("assertions and proofs that have yet to expire"));
        }
        Ok(())
    }
}

impl View<'_> {
    pub fn is_spent(&self, id: &[u8]) -> bool {
        self.found(self.state.spent.get(id)).is_some()
    }
}
