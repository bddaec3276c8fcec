//! The links that are mailed to verify an address or to reset a password.
//!
//! A link is not stored. It names the version of the user's credentials, which following it changes, so it works once.

use std::time::Duration;

use quorate_domain::model::User;
use quorate_domain::model::change_user::{Change, Plain};
use quorate_domain::{TenantView, spelling};
use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::check::may_use_password;
use crate::base::time::millis;
use crate::base::{Call, Error, Secret};
use crate::identity::passwords::Passwords;
use crate::identity::users::{change_of, changed, password_hash, sealed_password};
use crate::infra::{Limit, Mail, Mailer};
use crate::state::{Party, Proposal, Purpose, Reader, Store};
use crate::tenancy::{AuthenticatedClient, Limits};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum MailedLink {
    Verify,
    /// For an address that a stranger may have registered. Its owner, or their mail scanner, could follow a plain link
    /// and so vouch for the stranger's account. This one also asks for the password.
    Confirm,
    Reset,
}

#[derive(Debug)]
pub struct AccountName {
    pub tenant: String,
    pub identity: String,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct LinkAndPassword {
    /// From the link.
    pub token: Secret,
    pub password: Secret,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct VerifiedEmail {
    pub tenant_id: String,
    pub email: String,
}

/// The tenant, the user, the version of their credentials, and when the link expires.
type Contents = (String, String, u64, u64);

/// Mails links, and acts on those that are followed.
#[derive(Clone)]
pub struct MailedLinks {
    store: Store,
    limits: Limits,
    mailer: Mailer,
    passwords: Passwords,
}

impl MailedLinks {
    pub(crate) fn new(store: &Store, limits: &Limits, mailer: &Mailer, passwords: &Passwords) -> Self {
        Self { store: store.clone(), limits: limits.clone(), mailer: mailer.clone(), passwords: passwords.clone() }
    }

    /// The answer is the same whether or not there is such a user.
    pub async fn request_password_reset(&self, call: &Call, account: &AccountName) -> Result<(), Error> {
        self.mail_link(call, account, MailedLink::Reset).await
    }

    pub async fn request_verification(&self, call: &Call, account: &AccountName) -> Result<(), Error> {
        self.mail_link(call, account, MailedLink::Verify).await
    }

    /// Says whether a reset link is still good, without spending it.
    pub async fn check_reset_link(&self, call: &Call, token: &Secret) -> Result<(), Error> {
        self.tenant_of_reset_link(call, token).await.map(drop)
    }

    async fn tenant_of_reset_link(&self, call: &Call, token: &Secret) -> Result<String, Error> {
        self.limits.limit_address(call, Limit::Callback).await?;
        self.store.read(Consistency::Default, |reader| Ok(MailedLink::Reset.user(reader, token)?.tenant.clone())).await
    }

    /// Ends all of the user's sessions.
    pub async fn reset_password(&self, call: &Call, reset: &LinkAndPassword) -> Result<(), Error> {
        let tenant = self.tenant_of_reset_link(call, &reset.token).await?;
        let hash = self.passwords.hash_new(Party::Tenant(&tenant), &reset.password).await?;
        let followed = self.follow_link(call, MailedLink::Reset, &reset.token, |reader, user| {
            sealed_password(reader, user, &hash).map(Change::ResetPassword)
        });
        followed.await.map(drop)
    }

    /// The address that a link would verify, without spending it. `None` if that has been done, perhaps by a scanner.
    pub async fn address_to_verify(&self, call: &Call, token: &Secret) -> Result<Option<String>, Error> {
        self.limits.limit_address(call, Limit::Callback).await?;
        let address = self.store.read(Consistency::Default, |reader| match MailedLink::Verify.open(reader, token)? {
            (user, true) => Ok(Some(user.profile().email.clone())),
            (user, false) => user.profile().email_verified.then_some(None).ok_or(Error::InvalidLink),
        });
        address.await
    }

    pub async fn verify_email(&self, call: &Call, token: &Secret) -> Result<VerifiedEmail, Error> {
        self.limits.limit_address(call, Limit::Callback).await?;
        let user = self.follow_link(call, MailedLink::Verify, token, |_, _| Ok(Change::VerifyEmail(Plain {}))).await?;
        Ok(VerifiedEmail { email: user.profile().email.clone(), tenant_id: user.tenant })
    }

    pub async fn confirm_email(&self, call: &Call, given: &LinkAndPassword) -> Result<VerifiedEmail, Error> {
        self.limits.limit_address(call, Limit::Callback).await?;
        let found = self.store.read(Consistency::Default, |reader| {
            let user = MailedLink::Confirm.user(reader, &given.token)?;
            Ok((user.tenant.clone(), user.profile().email.clone(), password_hash(reader, user)?))
        });
        let (tenant_id, email, hash) = found.await?;
        self.limits.limit_sign_in(call, &tenant_id, &email).await?;
        if !self.passwords.verify(Party::Tenant(&tenant_id), given.password.clone(), hash).await? {
            return Err(Error::InvalidProof("the password is wrong; if you did not register, reset it instead"));
        }
        self.follow_link(call, MailedLink::Confirm, &given.token, |_, _| Ok(Change::VerifyEmail(Plain {}))).await?;
        Ok(VerifiedEmail { tenant_id, email })
    }

    async fn mail_link(&self, call: &Call, account: &AccountName, link: MailedLink) -> Result<(), Error> {
        self.limits.limit_address(call, Limit::SignInFromAddress).await?;
        // Counted apart from sign-ins, so that asking for mail cannot keep a user out.
        self.limits
            .limit_account(
                call,
                Limit::SignInToAccount,
                &account.tenant,
                &format!("mail {}", spelling(&account.identity)),
            )
            .await?;
        self.mailer.require_mail()?;
        // Always the barrier, so that an unknown name takes no longer.
        let mail = self.store.read(Consistency::Quorum, |reader| {
            let Some(tenant) = reader.view.tenant(&account.tenant).filter(|tenant| !tenant.suspended) else {
                return Ok(None);
            };
            let user =
                tenant.user_named(&account.identity).filter(|user| !user.locked && !user.profile().email.is_empty());
            user.and_then(|user| Some(link.suited_to(tenant, user)?.mail(reader, user))).transpose()
        });
        drop(mail.await?.map(|mail| self.mailer.send_mail(call, mail)));
        Ok(())
    }

    async fn follow_link(
        &self,
        call: &Call,
        link: MailedLink,
        token: &Secret,
        make: impl Fn(&Reader<'_>, &User) -> Result<Change, Error> + Sync,
    ) -> Result<User, Error> {
        let written = self.store.write(call, |reader| {
            let user = link.user(reader, token)?;
            Ok(Proposal { caller: None, command: change_of(user, make(reader, user)?), keep: () })
        });
        changed(written.await?.0.map_err(|refused| Error::refused(refused, "user"))?)
    }
}

impl MailedLink {
    /// The link that does this one's job for `user`, if any should be sent.
    fn suited_to(self, tenant: TenantView<'_, '_>, user: &User) -> Option<Self> {
        if self == Self::Reset {
            // A password would be a way around the provider, which may have shut its user out.
            let federated = user.password.is_none() && !user.email_unproven && tenant.is_linked(user);
            return (may_use_password(&tenant, user) && !federated).then_some(self);
        }
        match (user.profile().email_verified, user.email_unproven && tenant.pending_until_ms.is_none()) {
            (true, _) => None,
            (false, true) => user.password.as_ref().map(|_| Self::Confirm),
            (false, false) => Some(Self::Verify),
        }
    }

    pub fn lifetime(self) -> Duration {
        Duration::from_secs(if self == Self::Reset { 3600 } else { 86_400 })
    }

    /// It quotes no text that a stranger could have chosen, beyond the tenant's id.
    pub fn mail(self, reader: &Reader<'_>, user: &User) -> Result<Mail, Error> {
        let expires_at_ms = reader.now.plus_ms(millis(self.lifetime())).0;
        let contents: Contents = (user.tenant.clone(), user.id.clone(), user.credentials_version, expires_at_ms);
        let token = reader.data_key()?.wrap(self.purpose(), "", &contents)?;
        let (subject, aim, path, within) = match self {
            Self::Verify => {
                ("Verify your address", "confirm that this address is yours", "/v1/onboarding/verify", "a day")
            }
            Self::Confirm => ("Verify your address", "confirm that this address is yours", "/account/verify", "a day"),
            Self::Reset => ("Reset your password", "choose a new password", "/account/reset", "an hour"),
        };
        let (url, token, tenant) = (reader.settings.url(path), token.expose(), &user.tenant);
        let body = format!(
            "Follow this link to {aim}:\n\n{url}?token={token}\n\nIt works once, within {within}, and is for your account in \
             the tenant {tenant}.\nIf you did not ask for it, do not follow it.\n"
        );
        Ok(Mail { to: user.profile().email.clone(), subject, body: Secret::new(body) })
    }

    fn user<'a>(self, reader: &Reader<'a>, token: &Secret) -> Result<&'a User, Error> {
        self.open(reader, token).and_then(|(user, is_unspent)| is_unspent.then_some(user).ok_or(Error::InvalidLink))
    }

    /// Whom the link is for, and whether it is unspent.
    fn open<'a>(self, reader: &Reader<'a>, token: &Secret) -> Result<(&'a User, bool), Error> {
        let contents: Option<Contents> = reader.data_key()?.unwrap(self.purpose(), "", token.expose().trim());
        let (tenant, id, version, _) =
            contents.filter(|(.., expires_at_ms)| reader.now.0 < *expires_at_ms).ok_or(Error::InvalidLink)?;
        let tenant = reader.view.tenant(&tenant).ok_or(Error::InvalidLink)?;
        AuthenticatedClient::built_in(tenant)?;
        tenant.user(&id).map(|user| (user, user.credentials_version == version)).ok_or(Error::InvalidLink)
    }

    fn purpose(self) -> Purpose {
        match self {
            Self::Verify => Purpose::VERIFY_LINK,
            Self::Confirm => Purpose::CONFIRM_LINK,
            Self::Reset => Purpose::RESET_LINK,
        }
    }
}
