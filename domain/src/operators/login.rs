//! An operator's one session: opening, renewing and ending it.

use crate::apply::{Caller, DONE, Ruling, Step};
use crate::audit::Act;
use crate::model::{OperatorLogin, OperatorSession, OperatorState, Refusal, Refused, RenewLogin, outcome};
use crate::{SignedIn, State};

impl State {
    pub(crate) fn operator_login(&mut self, command: OperatorLogin, step: &mut Step) -> Ruling {
        let username = &command.username;
        let operator = self.operators.get(username).filter(|operator| {
            operator.password_version == command.password_version && operator.state() != OperatorState::Deleted
        });
        let operator = operator.ok_or(Refusal::Stale)?.clone();
        step.caller = Caller::Operator(SignedIn { role: operator.role(), operator: operator.clone(), in_person: true });
        step.audit("operator.login", username);
        if operator.state() == OperatorState::Locked {
            return Err(Refusal::Locked.into());
        }
        if operator.session.as_ref().is_some_and(|session| step.now.0 < session.expires_at_ms) {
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
        };
        let (now, address) = (step.now, step.context.address.clone());
        self.update_operator(username, step, |operator| {
            operator.session = Some(session.clone());
            (operator.last_login_at_ms, operator.last_login_address) = (Some(now.0), address);
            operator.sealed_first_password.clear();
        });
        Ok(outcome::Kind::OperatorSession(session))
    }

    pub(crate) fn renew_login(&mut self, command: RenewLogin, step: &mut Step) -> Ruling {
        let operator = step.in_person()?.operator;
        step.audit("operator.refresh", &operator.username);
        let old = operator.session.as_ref().ok_or(Refusal::Stale)?;
        // Whoever has the token but not the digest has most likely stolen it.
        if old.revival_digest_mac != command.presented_digest_mac {
            step.suspect();
            self.update_operator(&operator.username, step, |operator| operator.session = None);
            return Err(Refusal::WrongDigest.into());
        }
        let session = OperatorSession {
            token_mac: command.token_mac,
            revival_digest_mac: command.revival_digest_mac,
            expires_at_ms: step.now.plus_ms(command.ttl_ms).0,
            renewals_left: old.renewals_left.checked_sub(1).ok_or(Refusal::RenewalsExhausted)?,
        };
        self.update_operator(&operator.username, step, |operator| operator.session = Some(session.clone()));
        Ok(outcome::Kind::OperatorSession(session))
    }

    pub(crate) fn logout(&mut self, step: &mut Step) -> Ruling {
        let operator = step.in_person()?.operator;
        step.audit("operator.logout", &operator.username);
        self.update_operator(&operator.username, step, |operator| operator.session = None);
        DONE
    }
}

impl Step {
    /// The calling operator, unless they came with an API token.
    pub(super) fn in_person(&self) -> Result<SignedIn, Refused> {
        Some(self.caller.operator()?).filter(|caller| caller.in_person).ok_or(Refusal::Forbidden.into())
    }
}
