//! Opening a session for a person who has been checked, once their second factor is.

use std::sync::Arc;

use quorate_domain::model::{OpenSession, SessionDetails, SessionKind, SignInMethod, User, command};
use quorate_domain::{Salt, SessionId, TenantView, is_admin};
use quorate_raft::Priority;

use super::check::{Checked, Proof, may_use_password};
use super::log::SignInLog;
use super::{Delivery, Terms};
use crate::base::time::millis;
use crate::base::{Call, Error, Secret, random};
use crate::identity::account::second_factor;
use crate::identity::users::sealed_password;
use crate::infra::Throttle;
use crate::state::store::count;
use crate::state::{Party, Proposal, Reader, Store};
use crate::tenancy::AuthenticatedClient;
use crate::tokens::issue::choose_audience;
use crate::tokens::sessions::device_of;
use crate::tokens::{Signer, Tokens};

/// What was checked is no longer so.
pub(super) const RECHECK: Error = Error::InvalidProof("the account changed during the sign-in; sign in again");

/// The parts of a command that do not depend on the kind of session.
struct Admitted<'a> {
    client: AuthenticatedClient<'a>,
    details: SessionDetails,
    proofs: OpenSession,
}

/// The last step of a sign-in.
#[derive(Clone)]
pub(crate) struct SessionOpener {
    store: Store,
    signer: Signer,
    sign_in_log: SignInLog,
    throttle: Arc<Throttle>,
}

impl SessionOpener {
    pub fn new(store: &Store, signer: &Signer, sign_in_log: &SignInLog) -> Self {
        Self {
            store: store.clone(),
            signer: signer.clone(),
            sign_in_log: sign_in_log.clone(),
            throttle: Arc::default(),
        }
    }

    pub(super) async fn open_login(
        &self,
        call: &Call,
        checked: &Checked,
        otp: Option<&Secret>,
        terms: &Terms,
    ) -> Result<Tokens, Error> {
        self.open_checked(call, checked, otp, |reader, id, Admitted { client, details, proofs }| {
            let details = SessionDetails {
                kind: SessionKind::Login.into(),
                audience: choose_audience(reader, &client, &[])?,
                scope: client.scopes.join(" "),
                in_cookies: !matches!(terms.delivery, Delivery::Body),
                strict_refresh: terms.strict_refresh,
                refreshes_by_access_token: terms.refresh_by_access_token,
                email_as_subject: terms.email_and_role,
                names_role: terms.email_and_role,
                ..details
            };
            let (command, tokens) = self.signer.opening(reader, client, id, details, reader.settings.session_ttl)?;
            Ok((OpenSession { second_factor: proofs.second_factor, rehashed: proofs.rehashed, ..command }, tokens))
        })
        .await
    }

    /// Returns what the session's cookie is made from.
    pub async fn open_browser_session(
        &self,
        call: &Call,
        checked: &Checked,
        otp: Option<&Secret>,
    ) -> Result<(SessionId, Salt), Error> {
        self.open_checked(call, checked, otp, |reader, id, Admitted { details, proofs, .. }| {
            let (salt, ttl_ms) = (Salt(random::bytes()?), millis(reader.settings.browser_session_ttl));
            let command = OpenSession {
                id: id.0.to_vec(),
                salt: salt.0.to_vec(),
                details: Some(SessionDetails { kind: SessionKind::Browser.into(), ..details }),
                refresh_ttl_ms: ttl_ms,
                session_ttl_ms: ttl_ms,
                max_sessions: reader.settings.max_sessions_per_subject,
                session_quota: reader.settings.quotas.sessions,
                ..proofs
            };
            Ok((command, (id, salt)))
        })
        .await
    }

    async fn open_checked<T: Send>(
        &self,
        call: &Call,
        checked: &Checked,
        otp: Option<&Secret>,
        finish: impl Fn(&Reader<'_>, SessionId, Admitted<'_>) -> Result<(OpenSession, T), Error> + Sync,
    ) -> Result<T, Error> {
        // Whoever has the password could otherwise go on guessing at codes for days.
        let guess = otp.filter(|_| self.store.settings().rate_limits.limits_accounts());
        let account = format!("code of {}/{}", checked.tenant, checked.subject);
        let attempt =
            guess.map(|_| self.throttle.begin(self.store.instant(), &account, call.address, false)).transpose()?;
        let id = SessionId(random::bytes()?);
        let claim = Party::Tenant(&checked.tenant).claim(Priority::Low, self.store.settings());
        let written = self.store.write_signed(call, claim, |reader| {
            let admitted = admit(reader, call, checked, otp)?;
            let caller = admitted.client.caller();
            let (command, keep) = finish(reader, id, admitted)?;
            Ok(Proposal { caller, command: command::Kind::OpenSession(command), keep })
        });
        let opened = written.await.and_then(|(ruling, kept)| count(ruling, "user").map(|_| kept));
        self.sign_in_log.record(
            call,
            &checked.tenant,
            checked.proof.source(),
            Some(&checked.subject),
            opened.as_ref().err(),
        );
        let kept = opened?;
        attempt.into_iter().for_each(|attempt| attempt.succeeded());
        let (tenant, subject, correlation_id) = (&checked.tenant, &checked.subject, &call.correlation_id);
        tracing::info!(session_id = %id, tenant, subject, correlation_id, "signed in");
        Ok(kept)
    }
}

fn admit<'a>(reader: &Reader<'a>, call: &Call, checked: &Checked, otp: Option<&Secret>) -> Result<Admitted<'a>, Error> {
    let tenant = reader.view.tenant(&checked.tenant).ok_or(RECHECK)?;
    let client = AuthenticatedClient::built_in(tenant)?;
    let mut details = SessionDetails {
        tenant: tenant.id.clone(),
        client_id: client.id.clone(),
        subject: checked.subject.clone(),
        device_json: device_of(call),
        ..SessionDetails::default()
    };
    let mut proofs = OpenSession::default();
    let user = match &checked.proof {
        Proof::Password { credentials_version, rehashed } => {
            let user = tenant.user(&checked.subject).filter(|user| user.credentials_version == *credentials_version);
            let user = user.filter(|user| may_use_password(&tenant, user)).ok_or(RECHECK)?;
            may_sign_in(tenant, user)?;
            proofs.second_factor = second_factor(reader, user, otp)?;
            proofs.rehashed = rehashed.as_ref().map(|hash| sealed_password(reader, user, hash)).transpose()?;
            Some(user)
        }
        Proof::Backend { sid, tenant_created_at_ms } => {
            let same =
                tenant.created_at_ms == *tenant_created_at_ms && tenant.settings().sign_in() == SignInMethod::Backend;
            same.then_some(()).ok_or(RECHECK)?;
            if tenant.user(&checked.subject).is_some_and(|user| is_admin(&tenant, user)) {
                return Err(Error::Forbidden(
                    "the backend named the id of an admin, who must sign in with their own password",
                ));
            }
            details.backend_sid.clone_from(sid);
            None
        }
        Proof::Upstream { provider, user_created_at_ms, authenticated_at_s, sealed_tokens } => {
            (details.provider, details.authenticated_at_s) = (provider.clone(), *authenticated_at_s);
            details.sealed_upstream_tokens.clone_from(sealed_tokens);
            Some(
                tenant
                    .user(&checked.subject)
                    .filter(|user| user.created_at_ms == *user_created_at_ms)
                    .ok_or(RECHECK)?,
            )
        }
    };
    (details.of_user, proofs.basis) = (user.is_some(), Some(tenant.basis(user)));
    Ok(Admitted { client, details, proofs })
}

fn may_sign_in(tenant: TenantView<'_, '_>, user: &User) -> Result<(), Error> {
    if user.locked {
        return Err(Error::Locked);
    }
    let required =
        tenant.pending_until_ms.is_some() || (tenant.settings().require_verified_email && !is_admin(&tenant, user));
    if required && !user.profile().email_verified {
        return Err(Error::Denied {
            code: "email_not_verified",
            detail: "follow the link that was mailed to you first",
        });
    }
    Ok(())
}
