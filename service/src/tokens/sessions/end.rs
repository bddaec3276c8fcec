//! Ending one session, or all of a subject's. When either returns, no node accepts their tokens.

use quorate_domain::SessionId;
use quorate_domain::model::{EndSession, EndSubject, SignOut, command};

use super::{SessionScope, Sessions, check_subject};
use crate::base::input::{TEXT, is_text, require};
use crate::base::{Call, Error};
use crate::state::Proposal;
use crate::state::store::count;

impl Sessions {
    pub async fn end(&self, call: &Call, scope: SessionScope<'_>, id: &str) -> Result<(), Error> {
        let written = self.store.write(call, |reader| {
            let reach = self.reach(reader, scope)?;
            let id = SessionId::parse(id).ok_or(Error::NotFound("session"))?;
            let (session_id, names_subject) = (id.0.to_vec(), reach.only.is_none());
            let command = command::Kind::EndSession(EndSession { tenant: reach.tenant, session_id, names_subject });
            Ok(Proposal { caller: reach.caller, command, keep: () })
        });
        if count(written.await?.0, "session")? > 0 {
            tracing::info!(
                session_id = id,
                by = scope.label(),
                correlation_id = call.correlation_id,
                "session revoked"
            );
        }
        Ok(())
    }

    /// Ends sessions for someone who has proved that they are theirs, with those that came from them. Returns how
    /// many were active.
    pub(crate) async fn sign_out(&self, call: &Call, sessions: &[SessionId]) -> Result<u64, Error> {
        let command = SignOut { session_ids: sessions.iter().map(|id| id.0.to_vec()).collect() };
        let count = count(self.store.propose(call, None, command::Kind::SignOut(command)).await?, "session")?;
        let session_id = sessions.first().map(tracing::field::display);
        tracing::info!(session_id, count, correlation_id = call.correlation_id, "signed out");
        Ok(count)
    }

    /// Returns how many active sessions were ended. With `backend_sid`, those are the ones that the tenant's backend
    /// knows by it.
    pub async fn end_subject(
        &self,
        call: &Call,
        scope: SessionScope<'_>,
        subject: &str,
        backend_sid: Option<&str>,
    ) -> Result<u64, Error> {
        let written = self.store.write(call, |reader| {
            let reach = self.reach(reader, scope)?;
            check_subject(subject)?;
            require("sid", backend_sid.is_none_or(is_text), TEXT)?;
            let (subject, backend_sid) = (subject.to_owned(), backend_sid.unwrap_or_default().to_owned());
            let (tenant, by_names) = (reach.tenant, reach.only.is_none());
            let command =
                command::Kind::EndSubject(EndSubject { tenant, subject, backend_sid, by_names, keep: Vec::new() });
            Ok(Proposal { caller: reach.caller, command, keep: () })
        });
        let count = count(written.await?.0, "subject")?;
        tracing::info!(subject, count, by = scope.label(), correlation_id = call.correlation_id, "sessions revoked");
        Ok(count)
    }
}
