//! Operators: the people who run the cluster. Each has at most one session.

use std::sync::Arc;

use imbl::OrdMap;

use crate::State;
use crate::apply::{Ruling, Step};
use crate::ids::Timestamp;
use crate::model::{Operator, OperatorLogin, OperatorSession, Refusal, outcome};

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Operators {
    by_name: OrdMap<String, Arc<Operator>>,
    by_token_mac: OrdMap<Vec<u8>, String>,
}

impl Operators {
    pub fn get(&self, username: &str) -> Option<&Arc<Operator>> {
        self.by_name.get(username)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<Operator>> {
        self.by_name.values()
    }

    /// The operator whose unexpired session has this token.
    pub fn signed_in(&self, token_mac: &[u8], now: Timestamp) -> Option<&Arc<Operator>> {
        let operator = self.get(self.by_token_mac.get(token_mac)?)?;
        operator.session.as_ref().is_some_and(|session| now.0 < session.expires_at_ms).then_some(operator)
    }

    pub fn put(&mut self, operator: Operator) {
        if let Some(session) = self.by_name.get(&operator.username).and_then(|old| old.session.as_ref()) {
            self.by_token_mac.remove(&session.token_mac);
        }
        if let Some(session) = &operator.session {
            self.by_token_mac.insert(session.token_mac.clone(), operator.username.clone());
        }
        self.by_name.insert(operator.username.clone(), Arc::new(operator));
    }
}

impl State {
    pub(crate) fn operator_login(&mut self, command: OperatorLogin, step: &mut Step) -> Ruling {
        let operator = self.operators.get(&command.username);
        let operator = operator.filter(|operator| operator.password_version == command.password_version);
        let mut operator = Operator::clone(operator.ok_or(Refusal::Stale)?);
        let session = OperatorSession {
            token_mac: command.token_mac,
            revival_digest_mac: command.revival_digest_mac,
            expires_at_ms: step.now.plus_ms(command.ttl_ms).0,
        };
        operator.session = Some(session.clone());
        operator.sealed_first_password.clear();
        operator.fence = step.fence();
        self.last_erasure = operator.fence;
        self.operators.put(operator);
        Ok(outcome::Kind::OperatorSession(session))
    }
}
