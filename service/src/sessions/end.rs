//! Ending one session, or all of a subject's. When either returns, no node accepts their tokens.

use quorate_domain::SessionId;
use quorate_domain::model::{EndSession, EndSubject, command};

use super::{SessionScope, check_subject};
use crate::consensus::{Proposal, count};
use crate::{Call, Error, Service};

impl Service {
    pub async fn end_session(&self, call: &Call, scope: SessionScope<'_>, id: &str) -> Result<(), Error> {
        let written = self.write(call, |reader| {
            let reach = scope.reach(reader)?;
            let id = SessionId::parse(id).ok_or(Error::NotFound("session"))?;
            let command = command::Kind::EndSession(EndSession { tenant: reach.tenant, session_id: id.0.to_vec() });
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

    /// Returns how many active sessions were ended.
    pub async fn end_subject(&self, call: &Call, scope: SessionScope<'_>, subject: &str) -> Result<u64, Error> {
        let written = self.write(call, |reader| {
            let reach = scope.reach(reader)?;
            check_subject(subject)?;
            let command = command::Kind::EndSubject(EndSubject { tenant: reach.tenant, subject: subject.to_owned() });
            Ok(Proposal { caller: reach.caller, command, keep: () })
        });
        let count = count(written.await?.0, "subject")?;
        tracing::info!(subject, count, by = scope.label(), correlation_id = call.correlation_id, "sessions revoked");
        Ok(count)
    }
}
