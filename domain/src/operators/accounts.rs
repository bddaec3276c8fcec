//! Creating and changing operators. No command leaves the cluster without a `super` who can log in.

use crate::State;
use crate::apply::{DONE, Ruling, Step};
use crate::ids::Timestamp;
use crate::model::change_operator::Change;
use crate::model::{
    ChangeOperator, CreateOperator, Operator, OperatorRole, OperatorState, RecoverOperator, Refusal, Refused,
    SetPassword, outcome,
};

impl State {
    pub(crate) fn create_operator(&mut self, command: CreateOperator, step: &mut Step) -> Ruling {
        step.caller.require_super()?;
        step.audit("operator.create", &command.username);
        if self.operators.get(&command.username).is_some() {
            return Err(Refusal::Exists.about(command.username));
        }
        let version = step.index;
        shown(self.update_operator(&command.username, step, |operator| {
            operator.set_role(OperatorRole::Staff);
            set_password(operator, command.sealed_password_hash, version);
        }))
    }

    pub(crate) fn change_operator(&mut self, command: ChangeOperator, step: &mut Step) -> Ruling {
        step.caller.require_super()?;
        let (kind, change): (_, fn(&mut Operator)) = match command.change() {
            Change::Delete => ("operator.delete", delete),
            Change::Lock => ("operator.lock", lock),
            Change::Unlock => ("operator.unlock", |operator| operator.set_state(OperatorState::Active)),
            Change::Promote => ("operator.promote", |operator| operator.set_role(OperatorRole::Super)),
            Change::Unspecified => return Err(Refusal::Malformed.into()),
        };
        step.audit(kind, &command.username);
        let target = self.existing(&command.username)?;
        let (is_super, state) = (target.role() == OperatorRole::Super, target.state());
        let refusal = match command.change() {
            Change::Delete if is_super => Refusal::Protected.into(),
            Change::Lock if step.caller.operator()?.operator.username == target.username => Refusal::Protected.into(),
            Change::Lock if state == OperatorState::Locked => Refusal::WrongState.about("already locked"),
            Change::Unlock if state == OperatorState::Active => Refusal::WrongState.about("not locked"),
            Change::Promote if is_super => Refusal::WrongState.about("already a super"),
            _ => return shown(self.update_operator(&command.username, step, change)),
        };
        Err(refusal)
    }

    pub(crate) fn set_password(&mut self, command: SetPassword, step: &mut Step) -> Ruling {
        let (caller, _) = step.in_person()?;
        step.audit("operator.password", &command.username);
        if caller.operator.username == command.username {
            if caller.operator.password_version != command.checked_version {
                return Err(Refusal::Stale.into());
            }
        } else if !caller.is_super() || self.existing(&command.username)?.role() == OperatorRole::Super {
            return Err(Refusal::Forbidden.into());
        }
        let version = step.index;
        self.update_operator(&command.username, step, |operator| {
            set_password(operator, command.sealed_password_hash, version)
        });
        DONE
    }

    pub(crate) fn recover_operator(&mut self, command: RecoverOperator, step: &mut Step) -> Ruling {
        if Timestamp(command.proved_at_ms) <= self.operators.last_recovery {
            return Err(Refusal::ProofUsed.into());
        }
        step.audit("operator.recover", &command.username);
        self.operators.last_recovery = Timestamp(command.proved_at_ms);
        let version = step.index;
        self.update_operator(&command.username, step, |operator| {
            operator.set_role(OperatorRole::Super);
            operator.set_state(OperatorState::Active);
            operator.api_tokens.clear();
            set_password(operator, command.sealed_password_hash, version);
        });
        DONE
    }

    fn existing(&self, username: &str) -> Result<&Operator, Refused> {
        let operator = self.operators.get(username).filter(|operator| operator.state() != OperatorState::Deleted);
        operator.map(AsRef::as_ref).ok_or(Refusal::NotFound.into())
    }
}

pub(super) fn lock(operator: &mut Operator) {
    operator.set_state(OperatorState::Locked);
    operator.sessions.clear();
    operator.strikes_ms.clear();
}

/// The record stays, so that the name in the audit trail never comes to mean someone else.
fn delete(operator: &mut Operator) {
    operator.set_state(OperatorState::Deleted);
    operator.sessions.clear();
    operator.api_tokens.clear();
    operator.sealed_password_hash.clear();
}

fn set_password(operator: &mut Operator, sealed_hash: Vec<u8>, version: u64) {
    (operator.sealed_password_hash, operator.password_version) = (sealed_hash, version);
    operator.sealed_first_password.clear();
    operator.sessions.clear();
}

fn shown(operator: Operator) -> Ruling {
    let Operator { username, number, role, state, created_at_ms, last_login_at_ms, .. } = operator;
    Ok(outcome::Kind::Operator(Operator {
        username,
        number,
        role,
        state,
        created_at_ms,
        last_login_at_ms,
        ..Operator::default()
    }))
}
