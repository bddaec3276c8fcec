//! A person's own sessions, with whichever client.

use quorate_domain::model::{EndSession, EndSubject, SessionKind, command};
use quorate_domain::{Origin, Session, SessionId};
use quorate_raft::Consistency;
use serde::Serialize;
use utoipa::ToSchema;

use crate::consensus::count;
use crate::sessions::describe;
use crate::{AuthenticatedUser, Call, Error, Page, PageRequest, Rejection, Secret, Service, SessionInfo};

#[derive(Debug, Serialize, ToSchema)]
pub struct OwnSession {
    #[serde(flatten)]
    pub session: SessionInfo,
    /// Whether it is the one that asked.
    pub current: bool,
}

impl Service {
    pub async fn own_sessions(
        &self,
        holder: &AuthenticatedUser,
        page: &PageRequest,
    ) -> Result<Page<OwnSession>, Error> {
        let person = holder.genuine()?;
        self.read(Consistency::Default, |reader| {
            let sessions =
                reader.view.active_sessions(&person.tenant, &person.subject, None, false, page.after()?, reader.now);
            let show =
                |session| OwnSession { session: describe(reader, &session), current: session.id == person.session };
            page.take(reader.settings, sessions, |session| session.number, show)
        })
        .await
    }

    /// Ends the session of an access token, whichever client's it is. Returns whether it was active.
    pub async fn give_up(&self, call: &Call, token: &Secret) -> Result<bool, Error> {
        let verified = self.read(Consistency::Default, |reader| reader.recognise(token.expose())).await??;
        self.check_binding(call, &verified, call.thumbprint())?;
        let session = self.read(Consistency::Default, |reader| {
            match reader.check(&verified) {
                Err(Rejection::Revoked) => return Ok(None),
                standing => standing?,
            }
            let Origin::Session(id) = verified.token.origin else {
                return Err(Error::Invalid("the token has no session; its client revokes it at /oauth/revoke".into()));
            };
            let own =
                |session: &Session| session.kind != SessionKind::Browser && session.details().tenant == verified.tenant;
            Ok(reader.view.session(id).filter(own).map(|session| session.id))
        });
        match session.await? {
            Some(id) => Ok(self.sign_out_of(call, &[id]).await? > 0),
            None => Ok(false),
        }
    }

    /// `id` may also be the `jti` of one of the session's tokens.
    pub async fn end_own_session(&self, call: &Call, holder: &AuthenticatedUser, id: &str) -> Result<(), Error> {
        let person = holder.genuine()?;
        let outcome = self.act(call, person, "session", |reader| {
            let named = SessionId::parse(id).or_else(|| Some(SessionId::of_jti(id)?.0));
            let session = named.and_then(|id| reader.view.session(id));
            let own = session.filter(|session| {
                let details = session.details();
                details.tenant == person.tenant && details.subject == person.subject
            });
            let session_id = own.ok_or(Error::NotFound("session"))?.id.0.to_vec();
            Ok(command::Kind::EndSession(EndSession { tenant: person.tenant.clone(), session_id }))
        });
        outcome.await?;
        tracing::info!(session_id = id, by = holder.label(), correlation_id = call.correlation_id, "session revoked");
        Ok(())
    }

    /// Returns how many were active.
    pub async fn end_own_sessions(
        &self,
        call: &Call,
        holder: &AuthenticatedUser,
        keep_current: bool,
    ) -> Result<u64, Error> {
        let person = holder.genuine()?;
        let command = EndSubject {
            tenant: person.tenant.clone(),
            subject: person.subject.clone(),
            keep: if keep_current { person.session.0.to_vec() } else { Vec::new() },
            backend_sid: String::new(),
        };
        let outcome = self.act(call, person, "session", |_| Ok(command::Kind::EndSubject(command.clone()))).await?;
        let count = count(Ok(outcome), "session")?;
        tracing::info!(count, by = holder.label(), correlation_id = call.correlation_id, "sessions revoked");
        Ok(count)
    }
}
