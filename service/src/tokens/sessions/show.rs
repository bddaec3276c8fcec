//! Showing and listing sessions.

use quorate_domain::model::Client;
use quorate_domain::{Session, SessionId, SessionStatus, Timestamp};
use quorate_raft::Consistency;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::mint::jti_of;
use super::{SessionScope, Sessions, check_subject};
use crate::base::Error;
use crate::base::time::rfc3339;
use crate::infra::{Page, PageRequest};
use crate::state::Reader;

#[derive(Debug, Serialize, ToSchema)]
pub struct SessionInfo {
    pub session_id: String,
    /// That of its latest access token.
    pub jti: String,
    pub subject: String,
    pub client_id: String,
    pub tenant_id: String,
    /// `active`, `revoked` or `expired`.
    pub status: &'static str,
    /// `client`, `login`, `browser`, `code`, `device`, `gateway`, `exchange` or `impersonation`.
    pub kind: String,
    pub audience: Vec<String>,
    pub scope: String,
    pub device: Option<Value>,
    pub created_at: String,
    /// When it was last refreshed.
    pub last_used_at: String,
    pub expires_at: String,
    pub revoked_at: Option<String>,
    /// `client:ID`, `operator:NAME`, `user:SUBJECT` or `system`.
    pub revoked_by: Option<String>,
    /// `revoked`, `subject_revoked`, `replay`, `session_limit`, `client_deleted`, `rollback`, `signed_out`,
    /// `user_locked`, `user_deleted`, `password_changed`, `tenant_suspended` or `share_removed`.
    pub revoked_reason: Option<String>,
}

impl Sessions {
    /// Shows a session. A revoked one can be seen until it would have expired.
    pub async fn show(&self, scope: SessionScope<'_>, id: &str) -> Result<SessionInfo, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                let reach = self.reach(reader, scope)?;
                let session = SessionId::parse(id).and_then(|id| reader.view.session(id));
                let session = session.filter(|session| reach.only.is_none_or(|client| session.client == client));
                let tenant = reader.tenant(&reach.tenant)?;
                // A client's own session may be of any tenant that it serves.
                let serves = |session: &Session| {
                    let client = reach.only.and_then(|client| reader.view.client_of(client));
                    client.is_some_and(|client| reader.view.serves(client, &session.details().tenant))
                };
                session
                    .filter(|session| tenant.owns(session) || serves(session))
                    .map(|session| describe_session(reader, &session))
                    .ok_or(Error::NotFound("session"))
            })
            .await
    }

    /// Lists a subject's active sessions, oldest first.
    pub async fn list(
        &self,
        scope: SessionScope<'_>,
        subject: &str,
        page: &PageRequest,
    ) -> Result<Page<SessionInfo>, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                let reach = self.reach(reader, scope)?;
                check_subject(subject)?;
                let sessions = reader.view.active_sessions(
                    &reach.tenant,
                    subject,
                    reach.only,
                    reach.only.is_none(),
                    page.after()?,
                    reader.now,
                );
                page.take(
                    reader.settings.page_sizes(),
                    sessions,
                    |session| session.number,
                    |session| describe_session(reader, &session),
                )
            })
            .await
    }
}

pub(crate) fn describe_session(reader: &Reader<'_>, session: &Session) -> SessionInfo {
    let details = session.details();
    let status = reader.view.session_status(session, reader.now);
    let ending = session.ending.as_deref();
    SessionInfo {
        session_id: session.id.to_string(),
        jti: jti_of(session.id, &details, session.generation),
        kind: details.kind().label(),
        subject: details.subject,
        client_id: Client::public_id_of(&details.client_id).to_owned(),
        tenant_id: details.tenant,
        status: match status {
            SessionStatus::Active => "active",
            SessionStatus::Revoked => "revoked",
            SessionStatus::Expired => "expired",
        },
        audience: details.audience,
        scope: details.scope,
        device: serde_json::from_str(&details.device_json).ok(),
        created_at: rfc3339(session.created_at),
        last_used_at: rfc3339(session.refreshed_at),
        expires_at: rfc3339(session.expires_at),
        revoked_at: ending.map(|ending| rfc3339(Timestamp(ending.at_ms))),
        revoked_by: ending.map(|ending| ending.by.clone()),
        revoked_reason: (status == SessionStatus::Revoked).then(|| reader.view.end_reason(session).label()),
    }
}
