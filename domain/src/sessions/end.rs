//! The commands that end sessions. Each outcome counts those that were active.

use std::collections::BTreeSet;

use super::{Naming, Session, SessionStatus, SubjectKey};
use crate::apply::{Caller, Ruling, Step};
use crate::ids::{Incarnation, SessionId};
use crate::model::{
    EndReason, EndSession, EndSubject, Ending, Event, EventKind, Refusal, Refused, SessionDetails, SessionKind,
    SignOut, outcome,
};
use crate::{Premise, State};

/// Whose sessions a caller may end in a tenant.
#[derive(Clone, Copy, PartialEq)]
enum Reach {
    Client(Incarnation),
    /// A person's own.
    Subject,
    Tenant,
}

impl State {
    pub(crate) fn end_session(&mut self, command: EndSession, step: &mut Step) -> Ruling {
        let session = SessionId::from_bytes(&command.session_id).and_then(|id| self.sessions.get(id));
        let reach = self.reach(&command.tenant, || session.as_ref().map(Session::subject), step)?;
        if reach == Reach::Tenant {
            let impersonation = session.as_ref().is_some_and(|session| session.kind == SessionKind::Impersonation);
            step.audit(
                if impersonation { "impersonation.end" } else { "session.revoke" },
                hex::encode(&command.session_id),
            );
        }
        // A session that is out of the caller's reach looks like one that does not exist.
        let reachable = |session: &Session| match reach {
            Reach::Client(client) => session.client == client,
            _ => self.tenants.get(&command.tenant).is_some_and(|realm| realm.owns(session)),
        };
        let session = session.filter(reachable).ok_or(Refusal::NotFound)?;
        if command.names_subject {
            step.concerns(&session.details().subject);
        }
        let ids = match session.kind {
            SessionKind::Browser => self.with_descendants(&[session.id]),
            _ => vec![session.id],
        };
        Ok(outcome::Kind::Count(self.end_sessions(&ids, EndReason::Revoked, step)))
    }

    pub(crate) fn end_subject(&mut self, command: EndSubject, step: &mut Step) -> Ruling {
        let reach = self.reach(&command.tenant, || Some(SubjectKey::new(&command.tenant, &command.subject)), step)?;
        if reach == Reach::Tenant {
            step.audit("session.revoke_subject", &command.subject);
        }
        let chosen = |session: &Session| match reach {
            // The backend's sessions belong to whichever clients the person signed in to.
            _ if !command.backend_sid.is_empty() => session.details().backend_sid == command.backend_sid,
            Reach::Client(client) => session.client == client,
            _ => session.id.0 != *command.keep,
        };
        let naming = match reach {
            Reach::Tenant if command.by_names => Naming::Any,
            Reach::Tenant => Naming::Addressed,
            Reach::Client(_) | Reach::Subject => Naming::Exact,
        };
        let sessions = self.sessions_of(&command.tenant, &command.subject, naming, 0);
        let ids: Vec<_> = sessions.into_iter().filter(chosen).map(|session| session.id).collect();
        Ok(outcome::Kind::Count(self.end_sessions(&ids, EndReason::SubjectRevoked, step)))
    }

    /// The proposing node has seen proof that these sessions are the caller's, though that proof may have expired.
    pub(crate) fn sign_out(&mut self, command: SignOut, step: &mut Step) -> Ruling {
        let ids: Vec<_> = command.session_ids.iter().filter_map(|id| SessionId::from_bytes(id)).collect();
        let Some(first) = ids.iter().find_map(|id| self.sessions.get(*id)) else { return Ok(outcome::Kind::Count(0)) };
        let person = self.person_of(&first);
        if first.kind == SessionKind::Impersonation && first.ending.is_none() {
            step.tenant.clone_from(&person.tenant);
            step.audit("impersonation.end", first.id.to_string());
        }
        step.caller = Caller::Person(person);
        let ids = self.with_descendants(&ids);
        Ok(outcome::Kind::Count(self.end_sessions(&ids, EndReason::SignedOut, step)))
    }

    /// Expired sessions are ended too, since leeway may still admit their tokens.
    pub(crate) fn end_sessions(&mut self, ids: &[SessionId], reason: EndReason, step: &mut Step) -> u64 {
        let mut active = 0;
        for &id in ids {
            let Some(session) = self.sessions.get(id).filter(|session| session.ending.is_none()) else { continue };
            active += u64::from(self.session_status(&session, step.now) == SessionStatus::Active);
            let (event, fence) = (self.revocation_of(&session, reason), step.fence());
            step.outdated.add(Premise::Session(id));
            self.publish(EventKind::SessionRevoked, event, step);
            self.sessions.end(id, Ending { at_ms: step.now.0, by: step.caller.label(), reason: reason.into(), fence });
        }
        active
    }

    fn revocation_of(&self, session: &Session, reason: EndReason) -> Event {
        let SessionDetails { tenant, subject, client_id, jti_is_sid, .. } = session.details();
        let tokens = session.kind.has_tokens().then(|| session.generations());
        Event {
            orphaned: !self.tenants.get(&tenant).is_some_and(|realm| realm.existed_for(session)),
            expires_at_ms: session.generations().runs.iter().map(|run| run.expires_at_ms).max().unwrap_or(0),
            id: session.id.0.into(),
            reason: reason.into(),
            tenant,
            subject,
            client_id,
            tokens,
            jti_is_sid,
            logout_claims_json: self.logout_claims(session),
            ..Event::default()
        }
    }

    fn with_descendants(&self, ids: &[SessionId]) -> Vec<SessionId> {
        let descends = |session: &Session| {
            session.kind.is_from_code()
                && SessionId::from_bytes(&session.details().parent).is_some_and(|parent| ids.contains(&parent))
        };
        let subjects: BTreeSet<_> =
            ids.iter().filter_map(|id| self.sessions.get(*id)).map(|session| session.subject()).collect();
        let descendants =
            subjects.into_iter().flat_map(|subject| self.sessions.of_subject(subject, 0)).filter(descends);
        ids.iter().copied().chain(descendants.map(|session| session.id)).collect()
    }

    fn reach(&self, tenant: &str, subject: impl Fn() -> Option<SubjectKey>, step: &mut Step) -> Result<Reach, Refused> {
        match &step.caller {
            Caller::Client(client) if self.serves(client, tenant) => Ok(Reach::Client(Incarnation(client.incarnation))),
            Caller::Person(person)
                if person.genuine && subject() == Some(SubjectKey::new(&person.tenant, &person.subject)) =>
            {
                Ok(Reach::Subject)
            }
            _ => step.require_admin(tenant).map(|()| Reach::Tenant),
        }
    }
}
