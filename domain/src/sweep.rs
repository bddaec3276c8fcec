//! Removing what has expired, a bounded amount at a time.

use std::time::Duration;

use crate::State;
use crate::apply::{Ruling, Step};
use crate::ids::Timestamp;
use crate::model::{EndReason, Sweep, outcome};

impl State {
    /// Whether a sweep at `now` would find work.
    pub fn needs_sweep(&self, now: Timestamp, leeway: Duration) -> bool {
        let session = self.sessions.first_to_expire().map(|(at, _)| at);
        let token = self.revoked_tokens.get_min().map(|((at, _), _)| *at);
        let mark = self.sweep_mark.max(now.minus(leeway));
        self.orphan_cursor.is_some() || [session, token].into_iter().flatten().any(|at| at <= mark)
    }

    /// The outcome counts the records removed.
    pub(crate) fn sweep(&mut self, command: Sweep, step: &mut Step) -> Ruling {
        let mark = self.sweep_mark.max(step.now.minus(Duration::from_millis(command.leeway_ms)));
        self.sweep_mark = mark;

        let mut removed = 0;
        while removed < command.limit {
            if let Some((_, id)) = self.sessions.first_to_expire().filter(|(at, _)| *at <= mark) {
                self.sessions.remove(id);
            } else if let Some(key) = self.revoked_tokens.get_min().map(|(key, _)| *key).filter(|(at, _)| *at <= mark) {
                self.revoked_tokens.remove(&key);
            } else {
                break;
            }
            removed += 1;
        }
        self.end_orphans(command.limit as usize, step);
        step.reveals_only(0);
        Ok(outcome::Kind::Count(removed.into()))
    }

    /// Marks the sessions of deleted clients as ended, so that they stop counting towards their subjects' limits.
    fn end_orphans(&mut self, limit: usize, step: &mut Step) {
        let Some(cursor) = self.orphan_cursor else { return };
        let mut sessions = self.sessions.from(cursor);
        let examined = sessions.by_ref().take(limit);
        let orphans: Vec<_> = examined.filter(|s| self.clients.incarnation(s.client).is_none()).map(|s| s.id).collect();
        self.orphan_cursor = sessions.next().map(|session| session.id);
        drop(sessions);
        self.end_sessions(&orphans, EndReason::ClientDeleted, step);
    }
}
