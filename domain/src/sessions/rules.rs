//! The commands that open, refresh and end sessions.

use prost::Message;

use super::family::Presented;
use super::{Session, SessionStatus, SubjectKey};
use crate::apply::{Caller, Ruling, Step};
use crate::ids::{Incarnation, Salt, SessionId, Timestamp};
use crate::model::{
    EndReason, EndSession, EndSubject, Ending, OpenSession, Refresh, Refusal, Refused, Rotation, outcome,
};
use crate::{GRANT_REFRESH_TOKEN, PERMISSION_SESSIONS, State};

impl State {
    /// Opens a session. The outcome counts the older sessions that were ended to make room for it.
    pub(crate) fn open_session(&mut self, command: OpenSession, step: &mut Step) -> Ruling {
        let client = step.caller.client()?;
        let (Some(id), Ok(salt), Some(details)) =
            (SessionId::from_bytes(&command.id), command.salt.try_into(), command.details)
        else {
            return Err(Refusal::Malformed.into());
        };
        let permitted = client.permissions.iter().any(|permission| permission == PERMISSION_SESSIONS);
        if !permitted || details.tenant != client.tenant || details.client_id != client.id {
            return Err(Refusal::Forbidden.into());
        }
        let token_expires_at = self.admit(command.token.as_ref(), &client)?;
        if self.sessions.get(id).is_some() {
            return Err(Refusal::Stale.into());
        }

        let subject = SubjectKey::new(&details.tenant, &details.subject);
        let excess = (self.sessions.count(subject) + 1).saturating_sub(command.max_sessions) as usize;
        let displaced =
            self.end_sessions(&self.most_dispensable(subject, excess, step.now), EndReason::SessionLimit, step);

        let ends_at = step.now.plus_ms(command.session_ttl_ms);
        let refresh_expires_at = step.now.plus_ms(command.refresh_ttl_ms).min(ends_at);
        self.sessions.opened += 1;
        self.sessions.insert(Session {
            id,
            number: self.sessions.opened,
            client: Incarnation(client.incarnation),
            salt: Salt(salt),
            generation: 0,
            created_at: step.now,
            refreshed_at: step.now,
            refresh_expires_at,
            ends_at,
            expires_at: refresh_expires_at.max(token_expires_at),
            ending: None,
            retry_mac: None,
            subject,
            details: details.encode_to_vec().into(),
        });
        step.reveals_only(client.fence.max(self.key_ring.fence));
        Ok(outcome::Kind::Count(displaced))
    }

    pub(crate) fn refresh(&mut self, command: Refresh, step: &mut Step) -> Ruling {
        let client = step.caller.client()?;
        if !client.grant_types.iter().any(|grant| grant == GRANT_REFRESH_TOKEN) {
            return Err(Refusal::Forbidden.into());
        }
        let session = self.session_of_caller(&client.tenant, &command.session_id, step)?;
        let presented = Presented { generation: command.generation, retry_mac: command.retry_mac.try_into().ok() };
        let rotation = session.judge(&presented, client.refresh_grace_s.saturating_mul(1000), step.now)?;
        let id = session.id;

        if rotation == Rotation::Replayed {
            step.audit_as("session.replay", id.to_string(), "session_ended");
            self.end_sessions(&[id], EndReason::Replay, step);
        } else {
            let token_expires_at = self.admit(command.token.as_ref(), &client)?;
            self.sessions.update(id, |session| {
                if rotation == Rotation::Advanced {
                    session.advance(&presented, command.refresh_ttl_ms, step.now);
                }
                session.cover(token_expires_at);
            });
            step.reveals_only(client.fence.max(self.key_ring.fence));
        }
        Ok(outcome::Kind::Rotation(rotation.into()))
    }

    pub(crate) fn end_session(&mut self, command: EndSession, step: &mut Step) -> Ruling {
        if step.caller.operator().is_ok() {
            step.audit("session.revoke", hex::encode(&command.session_id));
        }
        let id = self.session_of_caller(&command.tenant, &command.session_id, step)?.id;
        Ok(outcome::Kind::Count(self.end_sessions(&[id], EndReason::Revoked, step)))
    }

    pub(crate) fn end_subject(&mut self, command: EndSubject, step: &mut Step) -> Ruling {
        let only = reach(&step.caller, &command.tenant)?;
        if only.is_none() {
            step.audit("session.revoke_subject", &command.subject);
        }
        let sessions = self.sessions.of_subject(SubjectKey::new(&command.tenant, &command.subject), 0);
        let ids: Vec<_> = sessions.filter(|s| only.is_none_or(|client| s.client == client)).map(|s| s.id).collect();
        Ok(outcome::Kind::Count(self.end_sessions(&ids, EndReason::SubjectRevoked, step)))
    }

    /// Ends sessions, and counts those that were active. Expired ones are ended too, since leeway may still admit
    /// their tokens.
    pub(crate) fn end_sessions(&mut self, ids: &[SessionId], reason: EndReason, step: &mut Step) -> u64 {
        let mut active = 0;
        for &id in ids {
            let Some(session) = self.sessions.get(id).filter(|session| session.ending.is_none()) else { continue };
            active += u64::from(self.session_status(session, step.now) == SessionStatus::Active);
            let fence = step.fence();
            self.sessions.end(id, Ending { at_ms: step.now.0, by: step.caller.label(), reason: reason.into(), fence });
        }
        active
    }

    pub(crate) fn session_status(&self, session: &Session, now: Timestamp) -> SessionStatus {
        if session.ending.is_some() || self.clients.incarnation(session.client).is_none() {
            SessionStatus::Revoked
        } else if session.expires_at <= now.max(self.sweep_mark) {
            SessionStatus::Expired
        } else {
            SessionStatus::Active
        }
    }

    /// The subject's oldest sessions, after any that are dead already and only await a sweep.
    fn most_dispensable(&self, subject: SubjectKey, count: usize, now: Timestamp) -> Vec<SessionId> {
        let any_dead = self.orphan_cursor.is_some() || self.sessions.first_to_expire().is_some_and(|(at, _)| at <= now);
        let active = |session: &&Session| !any_dead || self.session_status(session, now) == SessionStatus::Active;
        let sessions = || self.sessions.of_subject(subject, 0);
        let dead = sessions().take_while(|_| any_dead).filter(|session| !active(session));
        dead.chain(sessions().filter(active)).take(count).map(|session| session.id).collect()
    }

    /// A session that is out of the caller's reach looks like one that does not exist.
    fn session_of_caller(&self, tenant: &str, id: &[u8], step: &Step) -> Result<&Session, Refused> {
        let only = reach(&step.caller, tenant)?;
        let session = SessionId::from_bytes(id).and_then(|id| self.sessions.get(id));
        let reachable = |session: &&Session| match only {
            Some(client) => session.client == client,
            None => session.details().tenant == tenant,
        };
        session.filter(reachable).ok_or(Refusal::NotFound.into())
    }
}

/// Whose sessions a caller may end in `tenant`: those of one client, or with `None`, everyone's.
fn reach(caller: &Caller, tenant: &str) -> Result<Option<Incarnation>, Refused> {
    match caller {
        Caller::Client(client) if client.tenant == tenant => Ok(Some(Incarnation(client.incarnation))),
        other => other.require_super().map(|()| None),
    }
}
