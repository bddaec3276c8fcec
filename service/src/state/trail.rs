//! Adding to the replicated audit trail the acts that change nothing else in the state.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use quorate_domain::model::{Note, command};

use super::store::{Actor, Store};
use crate::base::{Call, Error};

const ANONYMOUS_EVERY_MS: u64 = 1000;
const ANONYMOUS_BURST: u64 = 20;

/// Limits the events that a stranger can cause, who could otherwise push every other out of the trail.
#[derive(Default)]
struct Allowance {
    spent_until_ms: AtomicU64,
}

/// Writes to the audit trail.
#[derive(Clone)]
pub(crate) struct AuditTrail {
    store: Store,
    anonymous_events: Arc<Allowance>,
}

impl AuditTrail {
    pub fn new(store: &Store) -> Self {
        Self { store: store.clone(), anonymous_events: Arc::default() }
    }

    pub async fn note(
        &self,
        call: &Call,
        actor: &impl Actor,
        kind: &str,
        target: &str,
        outcome: &str,
    ) -> Result<(), Error> {
        let note = Note { kind: kind.into(), target: target.into(), outcome: outcome.into(), anonymous: false };
        self.store.act(call, actor, "event", |_| Ok(command::Kind::Note(note.clone()))).await.map(drop)
    }

    /// The act is refused whether or not it can be recorded.
    pub async fn note_stranger(&self, call: &Call, kind: &str, target: &str, outcome: &str) {
        let note = Note { kind: kind.into(), target: target.into(), outcome: outcome.into(), anonymous: true };
        if self.anonymous_events.take(self.store.now_ms())
            && let Err(error) = self.store.propose(call, None, command::Kind::Note(note)).await
        {
            tracing::warn!(%error, kind, "could not record an audit event");
        }
    }
}

impl Allowance {
    fn take(&self, now_ms: u64) -> bool {
        let spend = |until: u64| Some(until.max(now_ms) + ANONYMOUS_EVERY_MS);
        let within = |until: &u64| *until <= now_ms + ANONYMOUS_BURST * ANONYMOUS_EVERY_MS;
        self.spent_until_ms
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, |until| spend(until).filter(within))
            .is_ok()
    }
}
