//! Removing what has expired, a bounded amount at a time.

use std::time::Duration;

use crate::apply::{Ruling, Step};
use crate::ids::{SessionId, Timestamp, TokenId};
use crate::model::{EndReason, Sweep, outcome};
use crate::{Premise, State};

enum Expired {
    Session(SessionId),
    RevokedToken(Timestamp, TokenId),
    Key(String),
    Event(u64),
    PendingTenant(String),
    ApiKey(Vec<u8>),
    Device(Vec<u8>),
    Spent(Vec<u8>),
    UnusedClient(String),
}

impl State {
    /// Whether `sweep` would find work at `now`.
    pub fn needs_sweep(&self, sweep: &Sweep, now: Timestamp) -> bool {
        self.orphan_cursor.is_some()
            || self.journal.first_removable(self.next_mark(sweep, now)).is_some()
            || self.first_expired(sweep, now).is_some()
    }

    /// The outcome counts the records removed, but not the journal's events about them.
    pub(crate) fn sweep(&mut self, command: Sweep, step: &mut Step) -> Ruling {
        let mark = self.next_mark(&command, step.now);
        step.outdated.add_swept(self.sweep_mark, mark);
        self.sweep_mark = mark;
        let mut removed = 0;
        while removed < command.limit {
            match self.first_expired(&command, step.now) {
                Some(Expired::Session(id)) => {
                    if self.sessions.get(id).is_some_and(|session| self.logout_claims(&session).is_some()) {
                        self.end_sessions(&[id], EndReason::Expired, step);
                    }
                    // Revoking it now finds nothing to do, while a lease holder whose clock is behind may still accept it.
                    self.last_erasure = step.fence();
                    step.outdated.add(Premise::Session(id));
                    self.sessions.remove(id);
                }
                Some(Expired::RevokedToken(at, id)) => drop(self.revoked_tokens.remove(&(at, id))),
                Some(Expired::Key(kid)) => self.change_ring(step, |ring, _| drop(ring.keys.remove(&kid))),
                Some(Expired::Event(number)) => self.audit.remove(number),
                Some(Expired::PendingTenant(id)) => self.remove_tenant(&id, step),
                Some(Expired::ApiKey(id)) => {
                    // As for a session.
                    self.last_erasure = step.fence();
                    self.api_keys.remove(&id);
                }
                Some(Expired::Device(id)) => drop(self.devices.remove(&id)),
                Some(Expired::Spent(id)) => drop(self.spent.remove(&id)),
                Some(Expired::UnusedClient(id)) => self.drop_registered(&id, step),
                None => break,
            }
            removed += 1;
        }
        self.sweep_journal(command.limit);
        self.end_orphans(command.limit as usize, step);
        step.reveals_only(0);
        Ok(outcome::Kind::Count(removed.into()))
    }

    fn next_mark(&self, sweep: &Sweep, now: Timestamp) -> Timestamp {
        self.sweep_mark.max(now.minus(Duration::from_millis(sweep.leeway_ms)))
    }

    fn first_expired(&self, sweep: &Sweep, now: Timestamp) -> Option<Expired> {
        let mark = self.next_mark(sweep, now);
        let session = self.sessions.first_to_expire().filter(|(at, _)| *at <= mark).map(|(_, id)| Expired::Session(id));
        let token = || self.revoked_tokens.get_min().map(|(key, _)| *key).filter(|(at, _)| *at <= mark);
        let key = || self.key_ring.keys().find(|key| key.expires_at_ms.is_some_and(|at| at <= mark.0));
        let too_old = |at: u64| sweep.audit_retention_ms.is_some_and(|kept| at.saturating_add(kept) <= now.0);
        let too_many = sweep.max_audit_events.is_some_and(|most| self.audit.len() > most as usize);
        let event = || self.audit.iter().next().filter(|oldest| too_old(oldest.at_ms)).map(|oldest| oldest.number);
        let pending = || self.tenants.first_pending().filter(|(until, _)| *until <= now).map(|(_, id)| id.clone());
        session
            .or_else(|| pending().map(Expired::PendingTenant))
            .or_else(|| token().map(|(at, id)| Expired::RevokedToken(at, id)))
            .or_else(|| self.api_keys.all.first_expired(mark).map(Expired::ApiKey))
            .or_else(|| self.devices.first_expired(mark).map(Expired::Device))
            .or_else(|| self.spent.first_expired(mark).map(Expired::Spent))
            .or_else(|| self.clients.registered.first_removable(mark).cloned().map(Expired::UnusedClient))
            .or_else(|| key().map(|key| Expired::Key(key.kid.clone())))
            .or_else(|| {
                event()
                    .or(self.audit.most_dispensable(sweep.spares_quiet_tenants).filter(|_| too_many))
                    .map(Expired::Event)
            })
    }

    /// Marks orphans as ended, so that they stop counting towards their subjects' limits.
    pub(crate) fn end_orphans(&mut self, limit: usize, step: &mut Step) {
        let Some(cursor) = self.orphan_cursor else { return };
        let mut sessions = self.sessions.from(cursor);
        let examined = sessions.by_ref().take(limit);
        let orphans: Vec<_> = examined.filter(|s| self.is_orphan(s)).map(|s| (s.id, self.orphan_reason(&s))).collect();
        self.orphan_cursor = sessions.next().map(|session| session.id);
        drop(sessions);
        for (id, reason) in orphans {
            self.end_sessions(&[id], reason, step);
        }
        if self.orphan_cursor.is_none() {
            self.cutoffs.clear();
            self.retire_logout_channels();
        }
    }
}
