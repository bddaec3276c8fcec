//! Starting again from a state that has been rolled back, in which revoked tokens and keys may be good again.

use crate::State;
use crate::apply::{Ruling, Step};
use crate::ids::SessionId;
use crate::model::{EndReason, Reset, outcome};

impl State {
    /// The outcome counts the sessions ended. This is applied offline only, so it may scan.
    pub(crate) fn reset(&mut self, command: Reset, step: &mut Step) -> Ruling {
        step.audit(&command.kind, "");
        // Those backups are another cluster's now, to be neither counted nor removed.
        self.backups = None;
        if !command.keys.is_empty() {
            self.change_ring(step, |ring, at| {
                // Imported keys are dropped instead, so that they can be imported again at once.
                ring.keys.retain(|_, key| key.tenant.is_empty());
                let old: Vec<_> = ring.keys.keys().cloned().collect();
                old.iter().for_each(|kid| ring.invalidate(kid, at));
                command.keys.into_iter().for_each(|key| ring.add(key, at));
            });
        }
        if !command.end_sessions {
            return Ok(outcome::Kind::Count(0));
        }
        let operators: Vec<_> = self.operators.iter().map(|operator| operator.username.clone()).collect();
        for username in operators {
            self.update_operator(&username, step, |operator| {
                (operator.sessions, operator.api_tokens) = (Vec::new(), Vec::new())
            });
        }
        self.end_api_keys(self.api_keys.all.iter().cloned().collect(), step);
        let sessions: Vec<_> = self.sessions.from(SessionId::MIN).map(|session| session.id).collect();
        Ok(outcome::Kind::Count(self.end_sessions(&sessions, EndReason::Rollback, step)))
    }
}
