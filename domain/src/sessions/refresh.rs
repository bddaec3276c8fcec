//! The commands that keep a session going: by spending its refresh token, or behind a gateway by being used.

use super::SessionStatus;
use super::family::Presented;
use crate::State;
use crate::apply::{DONE, Ruling, Step};
use crate::ids::SessionId;
use crate::model::{EndReason, ExtendSession, GrantType, Refresh, Refusal, Rotation, SessionKind, outcome};

/// Lets a browser's tabs refresh at about the same time.
const COOKIE_GRACE_S: u64 = 10;

impl State {
    pub(crate) fn refresh(&mut self, command: Refresh, step: &mut Step) -> Ruling {
        let client = step.caller.client()?;
        if !client.has_grant(GrantType::RefreshToken) {
            return Err(Refusal::Forbidden.into());
        }
        let session = SessionId::from_bytes(&command.session_id).and_then(|id| self.sessions.get(id));
        let session = session.filter(|session| session.client.0 == client.incarnation).ok_or(Refusal::NotFound)?;
        if self.is_orphan(&session) {
            return Err(Refusal::SessionEnded.into());
        }
        let details = (session.kind != SessionKind::Client || session.rests_on_shares).then(|| session.details());
        let tenant = details.as_ref().map_or(&client.tenant, |details| &details.tenant);
        let grace_s = match &details {
            Some(details) if details.strict_refresh => 0,
            Some(details) if details.in_cookies => client.refresh_grace_s.max(COOKIE_GRACE_S),
            _ => client.refresh_grace_s,
        };
        let presented = Presented { generation: command.generation, retry_mac: command.retry_mac.try_into().ok() };
        let rotation = session.judge(&presented, grace_s.saturating_mul(1000), step.now)?;
        let id = session.id;

        if rotation == Rotation::Replayed {
            let ended = match self.tenants.realm(tenant)?.tenant.settings().replay_ends_all_sessions {
                true => self.sessions.of_subject(session.subject(), 0).map(|session| session.id).collect(),
                false => vec![id],
            };
            step.tenant.clone_from(tenant);
            step.audit_as("session.replay", id.to_string(), "session_ended");
            self.end_sessions(&ended, EndReason::Replay, step);
        } else {
            let of_user = details.as_ref().filter(|details| details.of_user);
            let rests_on = of_user.map_or(Ok(0), |details| self.check_basis(command.basis, details))?;
            let token_expires_at = self.admit(command.token.as_ref(), client.algorithm(), tenant)?;
            self.sessions.update(id, |session| {
                if rotation == Rotation::Advanced {
                    session.advance(&presented, command.refresh_ttl_ms, command.leeway_ms, step.now);
                }
                session.cover(token_expires_at);
                session.token_digest = command.token.and_then(|token| token.digest.try_into().ok());
            });
            step.reveals_only(client.fence.max(self.key_ring.fence).max(rests_on));
        }
        Ok(outcome::Kind::Rotation(rotation.into()))
    }

    /// It is not fenced: a node that has missed it, and finds the session expired, asks the leader.
    pub(crate) fn extend_session(&mut self, command: ExtendSession, step: &mut Step) -> Ruling {
        let client = step.caller.client()?;
        let session = SessionId::from_bytes(&command.session_id).and_then(|id| self.sessions.get(id));
        let session = session.filter(|it| it.client.0 == client.incarnation && it.kind == SessionKind::Gateway);
        let session = session.ok_or(Refusal::NotFound)?;
        if self.session_status(&session, step.now) != SessionStatus::Active {
            return Err(Refusal::SessionEnded.into());
        }
        self.sessions.update(session.id, |session| {
            session.refreshed_at = step.now;
            session.refresh_expires_at = step.now.plus_ms(command.idle_ttl_ms).min(session.ends_at);
            session.expires_at = session.expires_at.max(session.refresh_expires_at);
        });
        step.reveals_only(0);
        DONE
    }
}
