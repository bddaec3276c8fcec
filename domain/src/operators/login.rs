//! An operator's sessions: opening, renewing and ending them.

use crate::apply::{Caller, DONE, Ruling, Step};
use crate::audit::Act;
use crate::model::{
    EndOperatorSession, OperatorLogin, OperatorSession, OperatorState, Refusal, Refused, RenewLogin, SessionLabel,
    outcome,
};
use crate::{SignedIn, State};

/// Of one operator. One more ends the one that would expire first.
pub(crate) const MAX_SESSIONS: usize = 50;

impl State {
    pub(crate) fn operator_login(&mut self, command: OperatorLogin, step: &mut Step) -> Ruling {
        let (username, now, address) = (&command.username, step.now.0, step.context.address.clone());
        let operator = self.operators.get(username).filter(|operator| {
            operator.password_version == command.password_version && operator.state() != OperatorState::Deleted
        });
        let operator = operator.ok_or(Refusal::Stale)?.clone();
        step.caller = Caller::Operator(SignedIn { role: operator.role(), operator: operator.clone(), session: None });
        step.audit("operator.login", username);
        if operator.state() == OperatorState::Locked {
            return Err(Refusal::Locked.into());
        }
        if !command.keeps_others && operator.sessions.iter().any(|session| now < session.expires_at_ms) {
            let second = Act { suspicious: true, ..Act::new("operator.second_login", username) };
            self.record(step.caller.label(), second, step);
            if self.strike(username, step) {
                return Err(Refusal::Locked.into());
            }
        }

        let session = OperatorSession {
            token_mac: command.token_mac,
            revival_digest_mac: command.revival_digest_mac,
            expires_at_ms: step.now.plus_ms(command.ttl_ms).0,
            renewals_left: command.max_renewals,
            label: command.label.map(|label| SessionLabel { created_at_ms: now, address: address.clone(), ..label }),
        };
        self.update_operator(username, step, |operator| {
            let sessions = &mut operator.sessions;
            sessions.retain(|other| command.keeps_others && now < other.expires_at_ms);
            let first_to_expire = sessions.iter().enumerate().min_by_key(|(_, other)| other.expires_at_ms);
            if let Some((at, _)) = first_to_expire.filter(|_| sessions.len() >= MAX_SESSIONS) {
                sessions.remove(at);
            }
            sessions.push(session.clone());
            (operator.last_login_at_ms, operator.last_login_address) = (Some(now), address);
            operator.sealed_first_password.clear();
        });
        Ok(outcome::Kind::OperatorSession(session))
    }

    pub(crate) fn renew_login(&mut self, command: RenewLogin, step: &mut Step) -> Ruling {
        let (SignedIn { operator, .. }, id) = step.in_person()?;
        step.audit("operator.refresh", &operator.username);
        let old = operator.sessions.iter().find(|session| session.id() == id).ok_or(Refusal::Stale)?;
        // Whoever has the token but not the digest has most likely stolen it.
        if old.revival_digest_mac != command.presented_digest_mac {
            step.suspect();
            self.drop_session(&operator.username, &id, step);
            return Err(Refusal::WrongDigest.into());
        }
        let session = OperatorSession {
            token_mac: command.token_mac,
            revival_digest_mac: command.revival_digest_mac,
            expires_at_ms: step.now.plus_ms(command.ttl_ms).0,
            renewals_left: old.renewals_left.checked_sub(1).ok_or(Refusal::RenewalsExhausted)?,
            label: old.label.clone(),
        };
        self.update_operator(&operator.username, step, |operator| {
            operator.sessions.iter_mut().filter(|own| *own == old).for_each(|own| *own = session.clone());
        });
        Ok(outcome::Kind::OperatorSession(session))
    }

    pub(crate) fn logout(&mut self, step: &mut Step) -> Ruling {
        let (SignedIn { operator, .. }, id) = step.in_person()?;
        step.audit("operator.logout", &operator.username);
        self.drop_session(&operator.username, &id, step);
        DONE
    }

    /// One of the caller's own, or for a `super` anyone's.
    pub(crate) fn end_operator_session(&mut self, command: EndOperatorSession, step: &mut Step) -> Ruling {
        let caller = step.caller.operator()?;
        let owner = self.operators.iter().find(|owner| owner.sessions.iter().any(|own| own.id() == command.id));
        let owner = owner.filter(|owner| caller.is_super() || owner.username == caller.operator.username);
        let username = owner.ok_or(Refusal::NotFound)?.username.clone();
        step.audit("operator.end_session", format!("{} of {username}", command.id));
        self.drop_session(&username, &command.id, step);
        DONE
    }

    fn drop_session(&mut self, username: &str, id: &str, step: &mut Step) {
        self.update_operator(username, step, |operator| operator.sessions.retain(|session| session.id() != id));
    }
}

impl Step {
    /// The calling operator and the id of their session, unless they came with an API token.
    pub(super) fn in_person(&self) -> Result<(SignedIn, String), Refused> {
        let caller = self.caller.operator()?;
        let id = caller.session.clone().ok_or(Refusal::Forbidden)?;
        Ok((caller, id))
    }
}
