//! Operators: the people who run the cluster. Each has their sessions, and any API tokens that they have made.

mod accounts;
mod api_tokens;
mod login;

use std::ops::Bound;
use std::sync::Arc;

use imbl::OrdMap;

use crate::State;
use crate::apply::Step;
use crate::ids::Timestamp;
use crate::model::{ApiToken, Operator, OperatorRole, OperatorSession, OperatorState};

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Operators {
    by_name: OrdMap<String, Arc<Operator>>,
    by_token_mac: OrdMap<Vec<u8>, String>,
    pub last_recovery: Timestamp,
}

/// An operator, as one of their tokens presents them.
#[derive(Debug, Clone)]
pub struct SignedIn {
    pub operator: Arc<Operator>,
    /// An API token may have a lower role than its owner.
    pub role: OperatorRole,
    /// The id of the session whose token it is, unless it is an API token.
    pub session: Option<String>,
}

impl SignedIn {
    pub fn is_super(&self) -> bool {
        self.role == OperatorRole::Super
    }
}

impl Operators {
    pub fn get(&self, username: &str) -> Option<&Arc<Operator>> {
        self.by_name.get(username)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<Operator>> {
        self.by_name.values()
    }

    pub fn after(&self, username: &str) -> impl Iterator<Item = &Arc<Operator>> + use<'_> {
        self.by_name.range((Bound::Excluded(username.to_owned()), Bound::Unbounded)).map(|(_, operator)| operator)
    }

    pub fn signed_in(&self, token_mac: &[u8], now: Timestamp) -> Option<SignedIn> {
        let operator = self.get(self.by_token_mac.get(token_mac)?)?;
        let session = operator.sessions.iter().find(|own| own.token_mac == token_mac && now.0 < own.expires_at_ms);
        let api_token = || operator.api_tokens.iter().find(|own| own.token_mac == token_mac && is_live(own, now));
        let role = session.map(|_| operator.role()).or_else(|| api_token().map(ApiToken::role))?;
        let signed_in = SignedIn { operator: operator.clone(), role, session: session.map(OperatorSession::id) };
        (operator.state() == OperatorState::Active).then_some(signed_in)
    }

    pub fn put(&mut self, operator: Operator) {
        let operator = Arc::new(operator);
        if let Some(old) = self.by_name.insert(operator.username.clone(), operator.clone()) {
            token_macs(&old).for_each(|mac| drop(self.by_token_mac.remove(mac)));
        }
        self.by_token_mac.extend(token_macs(&operator).map(|mac| (mac.clone(), operator.username.clone())));
    }
}

impl State {
    /// Makes a fenced change to an operator, who is created if need be, and returns the result.
    pub(crate) fn update_operator(
        &mut self,
        username: &str,
        step: &mut Step,
        change: impl FnOnce(&mut Operator),
    ) -> Operator {
        // No record is ever removed, so no number is given twice.
        let (number, created_at_ms) = (self.operators.by_name.len() as u64 + 1, step.now.0);
        let new = || Operator { username: username.to_owned(), number, created_at_ms, ..Operator::default() };
        let mut operator = self.operators.get(username).map_or_else(new, |old| Operator::clone(old));
        change(&mut operator);
        operator.fence = step.fence();
        // Most changes end a token, which then has no record to carry the fence.
        self.last_erasure = operator.fence;
        self.operators.put(operator.clone());
        operator
    }

    /// Counts a suspicious act against a `staff` operator, and returns whether that locked the account.
    pub(crate) fn strike(&mut self, username: &str, step: &mut Step) -> bool {
        if self.operators.get(username).is_none_or(|operator| operator.role() == OperatorRole::Super) {
            return false;
        }
        let (now, limit, window_ms) = (step.now, step.context.suspicion_limit, step.context.suspicion_window_ms);
        let operator = self.update_operator(username, step, |operator| {
            operator.strikes_ms.retain(|at| Timestamp(*at).plus_ms(window_ms) > now);
            operator.strikes_ms.push(now.0);
            if operator.strikes_ms.len() >= limit.max(1) as usize {
                accounts::lock(operator);
            }
        });
        let locked = operator.state() == OperatorState::Locked;
        if locked {
            self.record("system".into(), crate::audit::Act::new("operator.lock", username), step);
        }
        locked
    }
}

fn is_live(token: &ApiToken, now: Timestamp) -> bool {
    token.expires_at_ms.is_none_or(|at| now.0 < at)
}

fn token_macs(operator: &Operator) -> impl Iterator<Item = &Vec<u8>> {
    let sessions = operator.sessions.iter().map(|session| &session.token_mac);
    sessions.chain(operator.api_tokens.iter().map(|token| &token.token_mac))
}
