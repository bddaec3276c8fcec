//! Whether an access token with a good signature still stands, and revoking one that has no session.

use std::time::Duration;

use imbl::OrdMap;

use crate::apply::{DONE, Ruling, Step};
use crate::ids::{Incarnation, SessionId, Timestamp, TokenId};
use crate::model::{Event, EventKind, Refusal, RevokeToken, RevokedToken};
use crate::{Premise, State, View};

/// What validation needs of an access token's claims.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct AccessToken {
    pub origin: Origin,
    pub expires_at: Timestamp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Session(SessionId),
    /// Client credentials, service tokens and delegated ones, which leave no record unless they are revoked.
    Client(TokenId),
    ApiKey(TokenId),
}

/// Why a token no longer stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dead {
    Expired,
    Revoked,
}

/// Keyed by expiry first, so that one tree serves both lookups and sweeps.
pub(crate) type RevokedTokens = OrdMap<(Timestamp, TokenId), RevokedToken>;

impl View<'_> {
    pub fn check(&self, token: AccessToken, now: Timestamp, leeway: Duration) -> Result<(), Dead> {
        // The sweep mark comes first: below it, the record of a revocation may be gone.
        if token.expires_at <= self.state.sweep_mark.max(now.minus(leeway)) {
            return Err(Dead::Expired);
        }
        let (client, revoked_at) = match token.origin {
            Origin::Session(id) => {
                let session = self.session(id).ok_or(Dead::Revoked)?;
                let cutoff = || self.state.is_cut_off(&session).then_some(self.state.last_erasure);
                (session.client, session.ending.as_ref().map(|ending| ending.fence).or_else(cutoff))
            }
            Origin::Client(id) => {
                (id.incarnation(), self.state.revoked_tokens.get(&(token.expires_at, id)).map(|record| record.fence))
            }
            Origin::ApiKey(id) => (self.api_key(id).map(|_| id.incarnation()).ok_or(Dead::Revoked)?, None),
        };
        if let Some(fence) = revoked_at {
            self.reveal(fence);
            return Err(Dead::Revoked);
        }
        // That the client exists is all that this answer tells of it, so it does not wait on a change to the client.
        self.found(self.state.clients.incarnation(client)).map(drop).ok_or(Dead::Revoked)
    }
}

impl State {
    pub(crate) fn revoke_token(&mut self, command: RevokeToken, step: &mut Step) -> Ruling {
        let client = step.caller.client()?;
        let id = TokenId::from_bytes(&command.id).ok_or(Refusal::Malformed)?;
        if id.incarnation() != Incarnation(client.incarnation) {
            return Err(Refusal::Forbidden.into());
        }
        if !command.tenant.is_empty() && !self.serves(&client, &command.tenant) {
            return Err(Refusal::Stale.into());
        }
        let key = (Timestamp(command.expires_at_ms), id);
        if !self.revoked_tokens.contains_key(&key) {
            // Recorded even below the sweep mark: sweeps are not fenced, so a reader may not have seen the mark move.
            let tenant = if command.tenant.is_empty() { client.tenant.clone() } else { command.tenant };
            let fence = step.fence();
            let (client_id, expires_at_ms) = (client.id.clone(), command.expires_at_ms);
            let event =
                Event { tenant: tenant.clone(), client_id, id: command.id.clone(), expires_at_ms, ..Event::default() };
            step.outdated.add(Premise::Token(id));
            self.publish(EventKind::TokenRevoked, event, step);
            let record = RevokedToken { id: command.id, expires_at_ms, tenant, fence };
            self.revoked_tokens.insert(key, record);
        }
        DONE
    }
}
