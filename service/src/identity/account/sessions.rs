//! A person's own sessions, with whichever client.

use quorate_domain::SessionId;
use quorate_domain::model::{EndSession, EndSubject, command};
use quorate_raft::Consistency;
use serde::Serialize;
use utoipa::ToSchema;

use crate::base::{Call, Error, Rejection};
use crate::infra::{Page, PageRequest};
use crate::state::Store;
use crate::state::store::count;
use crate::tokens::sessions::describe_session;
use crate::tokens::{AuthenticatedUser, SessionInfo, Sessions, UserCredential, Validator};

#[derive(Debug, Serialize, ToSchema)]
pub struct OwnSession {
    #[serde(flatten)]
    pub session: SessionInfo,
    /// Whether it is the one that asked.
    pub current: bool,
}

/// Lists and ends a person's sessions, at their own request.
#[derive(Clone)]
pub struct OwnSessions {
    store: Store,
    validator: Validator,
    sessions: Sessions,
}

impl OwnSessions {
    pub(crate) fn new(store: &Store, validator: &Validator, sessions: &Sessions) -> Self {
        Self { store: store.clone(), validator: validator.clone(), sessions: sessions.clone() }
    }

    pub async fn list(&self, bearer: &AuthenticatedUser, page: &PageRequest) -> Result<Page<OwnSession>, Error> {
        let person = bearer.genuine()?;
        self.store
            .read(Consistency::Default, |reader| {
                let sessions = reader.view.active_sessions(
                    &person.tenant,
                    &person.subject,
                    None,
                    false,
                    page.after()?,
                    reader.now,
                );
                let show = |session| OwnSession {
                    session: describe_session(reader, &session),
                    current: session.id == person.session,
                };
                page.take(reader.settings.page_sizes(), sessions, |session| session.number, show)
            })
            .await
    }

    /// Ends the session of an access token, whichever client's it is. Returns whether it was active.
    pub async fn give_up(&self, call: &Call, credential: &UserCredential) -> Result<bool, Error> {
        let token = self.validator.prove_possession(call, credential.token.expose(), credential.dpop()).await?;
        let session = self.store.read(Consistency::Default, |reader| {
            let token = token.active(reader)?;
            let none = || Error::Invalid("the token has no session; its client revokes it at /oauth/revoke".into());
            token.session().ok_or_else(none)?;
            let session = token.own_session(reader).filter(|session| session.kind.has_tokens());
            Ok(session.map(|session| session.id))
        });
        match session.await {
            Ok(Some(id)) => Ok(self.sessions.sign_out(call, &[id]).await? > 0),
            Ok(None) | Err(Error::Token(Rejection::Revoked)) => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// `id` may also be the `jti` of one of the session's tokens.
    pub async fn end(&self, call: &Call, bearer: &AuthenticatedUser, id: &str) -> Result<(), Error> {
        let person = bearer.genuine()?;
        let outcome = self.store.act(call, person, "session", |reader| {
            let named = SessionId::parse(id).or_else(|| Some(SessionId::of_jti(id)?.0));
            let session = named.and_then(|id| reader.view.session(id));
            let own = session.filter(|session| {
                let details = session.details();
                details.tenant == person.tenant && details.subject == person.subject
            });
            let session_id = own.ok_or(Error::NotFound("session"))?.id.0.to_vec();
            Ok(command::Kind::EndSession(EndSession {
                tenant: person.tenant.clone(),
                session_id,
                names_subject: false,
            }))
        });
        outcome.await?;
        tracing::info!(session_id = id, by = bearer.label(), correlation_id = call.correlation_id, "session revoked");
        Ok(())
    }

    /// Returns how many were active.
    pub async fn end_all(&self, call: &Call, bearer: &AuthenticatedUser, keep_current: bool) -> Result<u64, Error> {
        let person = bearer.genuine()?;
        let command = EndSubject {
            tenant: person.tenant.clone(),
            subject: person.subject.clone(),
            keep: if keep_current { person.session.0.to_vec() } else { Vec::new() },
            ..EndSubject::default()
        };
        let outcome =
            self.store.act(call, person, "session", |_| Ok(command::Kind::EndSubject(command.clone()))).await?;
        let count = count(Ok(outcome), "session")?;
        tracing::info!(count, by = bearer.label(), correlation_id = call.correlation_id, "sessions revoked");
        Ok(count)
    }
}
