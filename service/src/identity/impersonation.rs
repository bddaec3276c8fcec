//! An admin acting as one of the tenant's users. An impersonation is a session of that user, with no refresh token.

use std::time::Duration;

use quorate_domain::model::{Impersonation, SessionDetails, SessionKind, command};
use quorate_domain::{Session, SessionId};
use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::audit::impersonation_id;
use crate::base::input::{is_line, require};
use crate::base::{Call, Error, Secret};
use crate::infra::{Page, PageRequest};
use crate::state::store::count;
use crate::state::{Actor, Proposal, Reader, Store};
use crate::tenancy::user_id::{current_user, find_user, in_person};
use crate::tenancy::{AuthenticatedClient, TenantAdmin, UserId};
use crate::tokens::issue::choose_audience;
use crate::tokens::sessions::{describe_session, device_of};
use crate::tokens::{SessionScope, Sessions, Signer};

const DEFAULT_LIFETIME_S: u64 = 3600;
const MAX_LIFETIME_S: u64 = 4 * 3600;

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewImpersonation {
    pub user_id: UserId,
    pub reason: String,
    /// Seconds: an hour by default, and four at most.
    pub expires_in: Option<u64>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct ImpersonationInfo {
    /// Also the id of its session.
    pub id: String,
    pub user_id: UserId,
    pub impersonator_id: UserId,
    pub impersonator_email: String,
    pub reason: String,
    /// `active`, `revoked` or `expired`.
    pub status: &'static str,
    pub created_at: String,
    pub expires_at: String,
    pub revoked_at: Option<String>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct StartedImpersonation {
    #[serde(flatten)]
    pub impersonation: ImpersonationInfo,
    pub access_token: Secret,
    pub token_type: &'static str,
    pub expires_in: u64,
}

/// Starts, shows and ends impersonations.
#[derive(Clone)]
pub struct Impersonations {
    store: Store,
    signer: Signer,
    sessions: Sessions,
}

impl Impersonations {
    pub(crate) fn new(store: &Store, signer: &Signer, sessions: &Sessions) -> Self {
        Self { store: store.clone(), signer: signer.clone(), sessions: sessions.clone() }
    }

    pub async fn start(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        request: &NewImpersonation,
    ) -> Result<StartedImpersonation, Error> {
        let impersonator =
            admin.user().ok_or(Error::Forbidden("only an admin of the tenant can impersonate its users"))?;
        require("reason", is_line(&request.reason, 500), "have 1 to 500 bytes and no control characters")?;
        let lifetime_s = request.expires_in.unwrap_or(DEFAULT_LIFETIME_S);
        require("expires_in", (1..=MAX_LIFETIME_S).contains(&lifetime_s), "be between one second and four hours")?;

        let id = impersonation_id(call, &impersonator.subject, &request.user_id.to_string(), &request.reason)?;
        let written = self.store.write(call, |reader| {
            let tenant = reader.tenant(admin.tenant())?;
            let (client, by) =
                (AuthenticatedClient::built_in(tenant)?, current_user(reader, in_person(Some(impersonator))?)?);
            let user = find_user(tenant, &request.user_id.to_string())?;
            let details = SessionDetails {
                tenant: tenant.id.clone(),
                client_id: client.id.clone(),
                subject: user.id.clone(),
                of_user: true,
                kind: SessionKind::Impersonation.into(),
                audience: choose_audience(reader, &client, &[])?,
                scope: client.scopes.join(" "),
                device_json: device_of(call),
                impersonation: Some(Impersonation {
                    impersonator_id: by.id.clone(),
                    numeric_id: by.numeric_id,
                    impersonator_email: by.profile().email.clone(),
                    reason: request.reason.clone(),
                    numeric_user_id: user.numeric_id,
                }),
                ..SessionDetails::default()
            };
            let (command, tokens) =
                self.signer.opening(reader, client, id, details, Duration::from_secs(lifetime_s))?;
            Ok(Proposal { caller: admin.caller(reader)?, command: command::Kind::OpenSession(command), keep: tokens })
        });
        let (ruling, tokens) = written.await?;
        count(ruling, "user").map_err(|error| match error {
            Error::Forbidden(_) => Error::Forbidden("only an admin can impersonate, and no admin can be impersonated"),
            other => other,
        })?;
        Ok(StartedImpersonation {
            impersonation: self.show(admin, &id.to_string()).await?,
            access_token: tokens.access_token,
            token_type: tokens.token_type,
            expires_in: tokens.expires_in,
        })
    }

    pub async fn show(&self, admin: &TenantAdmin, id: &str) -> Result<ImpersonationInfo, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                let tenant = reader.tenant(admin.tenant())?;
                let session = SessionId::parse(id).and_then(|id| reader.view.session(id));
                let session =
                    session.filter(|session| session.kind == SessionKind::Impersonation && tenant.owns(session));
                session.map(|session| describe(reader, &session)).ok_or(Error::NotFound("impersonation"))
            })
            .await
    }

    /// Oldest first, ended ones included.
    pub async fn list(&self, admin: &TenantAdmin, page: &PageRequest) -> Result<Page<ImpersonationInfo>, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                let sessions = reader.tenant(admin.tenant())?.impersonations(page.after()?);
                page.take(
                    reader.settings.page_sizes(),
                    sessions,
                    |session| session.number,
                    |session| describe(reader, &session),
                )
            })
            .await
    }

    pub async fn end(&self, call: &Call, admin: &TenantAdmin, id: &str) -> Result<(), Error> {
        self.show(admin, id).await?;
        self.sessions.end(call, SessionScope::Tenant(admin), id).await
    }
}

fn describe(reader: &Reader<'_>, session: &Session) -> ImpersonationInfo {
    let (info, by) = (describe_session(reader, session), session.details().impersonation.unwrap_or_default());
    ImpersonationInfo {
        id: info.session_id,
        user_id: UserId::new(&info.subject, by.numeric_user_id),
        impersonator_id: UserId::new(&by.impersonator_id, by.numeric_id),
        impersonator_email: by.impersonator_email,
        reason: by.reason,
        status: info.status,
        created_at: info.created_at,
        expires_at: info.expires_at,
        revoked_at: info.revoked_at,
    }
}
