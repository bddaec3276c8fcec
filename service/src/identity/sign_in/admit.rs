//! Whether a person who has been checked may have a session, and which factors that takes.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_domain::model::{Factor, NewFactor, OpenSession, Passkey, SessionDetails, SignInMethod, User, new_factor};
use quorate_domain::{TenantView, is_admin};

use super::check::{Checked, Proof, may_use_password};
use crate::base::{Call, Error, Secret};
use crate::identity::account::{OtpSetup, second_factor};
use crate::identity::passkeys::PasskeyProof;
use crate::identity::users::sealed_password;
use crate::state::Reader;
use crate::tenancy::AuthenticatedClient;
use crate::tokens::claims::factors_elsewhere;
use crate::tokens::sessions::device_of;

/// What was checked is no longer so.
pub(crate) const RECHECK: Error = Error::InvalidProof("the account changed during the sign-in; sign in again");

pub(crate) const NOT_VERIFIED: Error = Error::Denied {
    code: "email_not_verified",
    detail: "the address has not been verified; ask for a link that does so",
};

/// What a person gives after their first factor.
pub(crate) enum SecondStep {
    /// A one-time code or a recovery code.
    Code(Secret),
    Passkey(PasskeyProof),
    /// These two are for someone who must have a second factor, and has none yet.
    NewAuthenticator(OtpSetup, Secret),
    NewPasskey(Passkey),
}

/// A sign-in, as far as it has come.
#[derive(Clone, Copy)]
pub(crate) struct Attempt<'a> {
    pub checked: &'a Checked,
    pub second_step: Option<&'a SecondStep>,
    /// Whether the application asks for a second factor, whatever the tenant and the user do.
    pub wants_second_factor: bool,
}

/// The parts of a command that do not depend on the kind of session.
pub(super) struct Admitted<'a> {
    pub client: AuthenticatedClient<'a>,
    pub details: SessionDetails,
    pub proofs: OpenSession,
}

pub(super) fn admit<'a>(reader: &Reader<'a>, call: &Call, attempt: Attempt<'_>) -> Result<Admitted<'a>, Error> {
    let Checked { tenant, subject, proof } = attempt.checked;
    let tenant = reader.view.tenant(tenant).ok_or(RECHECK)?;
    let client = AuthenticatedClient::built_in(tenant)?;
    let details = SessionDetails {
        tenant: tenant.id.clone(),
        client_id: client.id.clone(),
        subject: subject.clone(),
        device_json: device_of(call),
        ..SessionDetails::default()
    };
    let mut admitted = Admitted { client, details, proofs: OpenSession::default() };
    let is_demanded = attempt.wants_second_factor || tenant.settings().require_second_factor;
    let (user, needs_more) = match proof {
        Proof::Password { credentials_version, rehashed } => {
            let user = tenant.user(subject).filter(|user| user.credentials_version == *credentials_version);
            let user = user.filter(|user| may_use_password(&tenant, user)).ok_or(RECHECK)?;
            may_sign_in(tenant, user)?;
            admitted.details.push_factors(Factor::Password);
            admitted.proofs.rehashed = rehashed.as_ref().map(|hash| sealed_password(reader, user, hash)).transpose()?;
            (Some(user), is_demanded || user.asks_for_second_factor())
        }
        Proof::Passkey(proof) => {
            let user = tenant.user(subject).ok_or(RECHECK)?;
            // For anyone else it would be a way around the provider, which may have shut its user out.
            if !has_password(tenant, user) {
                return Err(Error::InvalidProof(
                    "this account signs in another way, and its passkey is only a second step",
                ));
            }
            may_sign_in(tenant, user)?;
            admitted.add_passkey(tenant, user, proof)?;
            (Some(user), false)
        }
        Proof::Backend { sid, tenant_created_at_ms, is_multi_factor } => {
            let same =
                tenant.created_at_ms == *tenant_created_at_ms && tenant.settings().sign_in() == SignInMethod::Backend;
            same.then_some(()).ok_or(RECHECK)?;
            if tenant.user(subject).is_some_and(|user| is_admin(&tenant, user)) {
                return Err(Error::Forbidden(
                    "the backend named the id of an admin, who must sign in with their own password",
                ));
            }
            admitted.details.backend_sid.clone_from(sid);
            admitted.details.factors = factors_elsewhere(&tenant, Factor::Password, *is_multi_factor)?;
            (None, false)
        }
        Proof::Upstream { provider, credentials_version, authenticated_at_s, is_multi_factor, sealed_tokens } => {
            let details = &mut admitted.details;
            (details.provider, details.authenticated_at_s) = (provider.clone(), *authenticated_at_s);
            details.sealed_upstream_tokens = URL_SAFE_NO_PAD.decode(sealed_tokens).map_err(|_| RECHECK)?;
            details.push_factors(Factor::Provider);
            details.factors.extend(is_multi_factor.then_some(i32::from(Factor::SeveralElsewhere)));
            // It may have waited for a second step, through a reset that took the account back from a stranger.
            let user = tenant.user(subject).filter(|user| user.credentials_version == *credentials_version);
            let user = user.filter(|user| tenant.providers_of(user).any(|it| it.id == *provider && it.enabled));
            (Some(user.ok_or(RECHECK)?), is_demanded && !is_multi_factor)
        }
    };
    if let Some(user) = user.filter(|_| needs_more) {
        admitted.add_second_step(reader, tenant, user, attempt.second_step)?;
    }
    (admitted.details.of_user, admitted.proofs.basis) = (user.is_some(), Some(tenant.basis(user)));
    Ok(admitted)
}

impl Admitted<'_> {
    fn add_second_step(
        &mut self,
        reader: &Reader<'_>,
        tenant: TenantView<'_, '_>,
        user: &User,
        step: Option<&SecondStep>,
    ) -> Result<(), Error> {
        let has_none = !tenant.has_factor(user);
        let (factor, new) = match step {
            Some(SecondStep::Passkey(proof)) => return self.add_passkey(tenant, user, proof),
            Some(SecondStep::NewAuthenticator(setup, code)) if has_none => {
                (Factor::OneTimeCode, Some(new_factor::Kind::Otp(setup.confirm(reader, user, code)?)))
            }
            Some(SecondStep::NewPasskey(passkey)) if has_none => {
                (Factor::Passkey, Some(new_factor::Kind::Passkey(passkey.clone())))
            }
            step => {
                let code = if let Some(SecondStep::Code(code)) = step { Some(code) } else { None };
                self.proofs.second_factor =
                    Some(second_factor(reader, user, code)?.ok_or(Error::SECOND_FACTOR_REQUIRED)?);
                (Factor::OneTimeCode, None)
            }
        };
        self.details.push_factors(factor);
        self.proofs.enrolment = new.map(|kind| NewFactor { kind: Some(kind) });
        Ok(())
    }

    fn add_passkey(&mut self, tenant: TenantView<'_, '_>, user: &User, proof: &PasskeyProof) -> Result<(), Error> {
        self.details.push_factors(Factor::Passkey);
        self.proofs.second_factor = Some(proof.for_user(tenant, user)?);
        Ok(())
    }
}

/// Whether the user has one that signs them in.
pub(crate) fn has_password(tenant: TenantView<'_, '_>, user: &User) -> bool {
    user.password.is_some() && may_use_password(&tenant, user)
}

fn may_sign_in(tenant: TenantView<'_, '_>, user: &User) -> Result<(), Error> {
    if user.locked {
        return Err(Error::Locked);
    }
    let required =
        tenant.pending_until_ms.is_some() || (tenant.settings().require_verified_email && !is_admin(&tenant, user));
    if required && !user.profile().email_verified { Err(NOT_VERIFIED) } else { Ok(()) }
}
