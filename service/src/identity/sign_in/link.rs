//! A link that is mailed to verify an address or to reset a password.
//!
//! It is not stored. It names the version of the user's credentials, which following it changes, so it works once.

use std::time::Duration;

use quorate_domain::TenantView;
use quorate_domain::model::User;
use serde::{Deserialize, Serialize};

use super::check::may_use_password;
use super::letters::Letter;
use crate::base::time::millis;
use crate::base::{Error, Secret};
use crate::infra::Mail;
use crate::state::{Purpose, Reader};
use crate::tenancy::AuthenticatedClient;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MailedLink {
    Verify,
    /// For an address that a stranger may have registered. Its owner, or their mail scanner, could follow a plain link
    /// and so vouch for the stranger's account. This one also asks for the password.
    Confirm,
    Reset,
}

/// The application that a person came from, and can be led back to.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct App {
    pub name: String,
    pub url: String,
}

/// What a genuine link says.
pub(crate) struct OpenedLink<'a> {
    pub user: &'a User,
    pub is_spent: bool,
    pub has_expired: bool,
    pub app: Option<App>,
}

/// The tenant, the user, the version of their credentials, and when it expires. Without the last, release 1 can read it.
#[derive(Serialize, Deserialize)]
struct Sealed(String, String, u64, u64, #[serde(default, skip_serializing_if = "Option::is_none")] Option<App>);

impl MailedLink {
    /// The link that does this one's job for `user`, if any should be sent.
    pub(crate) fn suited_to(self, tenant: TenantView<'_, '_>, user: &User) -> Option<Self> {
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

    pub(crate) fn lifetime(self) -> Duration {
        Duration::from_secs(if self == Self::Reset { 3600 } else { 86_400 })
    }

    pub(crate) fn mail(self, reader: &Reader<'_>, user: &User, app: Option<&App>) -> Result<Mail, Error> {
        let expires_at_ms = reader.now.plus_ms(millis(self.lifetime())).0;
        let sealed =
            Sealed(user.tenant.clone(), user.id.clone(), user.credentials_version, expires_at_ms, app.cloned());
        let token = reader.data_key()?.wrap(self.purpose(), "", &sealed)?;
        let (subject, aim, path, within) = match self {
            Self::Verify => {
                ("Verify your address", "confirm that this address is yours", "/v1/onboarding/verify", "a day")
            }
            Self::Confirm => ("Verify your address", "confirm that this address is yours", "/account/verify", "a day"),
            Self::Reset => ("Reset your password", "choose a new password", "/account/reset", "an hour"),
        };
        let letter = Letter {
            subject,
            before: format!("Follow this link to {aim}:"),
            link: Secret::new(format!("{}?token={}", reader.settings.url(path), token.expose())),
            action: subject,
            after: format!("It works once, within {within}. If you did not ask for it, do not follow it."),
        };
        letter.to(reader, user)
    }

    /// Whom the link is for, if it still works.
    pub(super) fn user<'a>(self, reader: &Reader<'a>, token: &Secret) -> Result<&'a User, Error> {
        let link = self.open(reader, token)?;
        (!link.is_spent && !link.has_expired).then_some(link.user).ok_or(Error::InvalidLink)
    }

    pub(crate) fn open<'a>(self, reader: &Reader<'a>, token: &Secret) -> Result<OpenedLink<'a>, Error> {
        let sealed = reader.data_key()?.unwrap(self.purpose(), "", token.expose().trim());
        let Sealed(tenant, id, version, expires_at_ms, app) = sealed.ok_or(Error::InvalidLink)?;
        let tenant = reader.view.tenant(&tenant).ok_or(Error::InvalidLink)?;
        AuthenticatedClient::built_in(tenant)?;
        let user = tenant.user(&id).ok_or(Error::InvalidLink)?;
        Ok(OpenedLink {
            user,
            is_spent: user.credentials_version != version,
            has_expired: reader.now.0 >= expires_at_ms,
            app,
        })
    }

    fn purpose(self) -> Purpose {
        match self {
            Self::Verify => Purpose::VERIFY_LINK,
            Self::Confirm => Purpose::CONFIRM_LINK,
            Self::Reset => Purpose::RESET_LINK,
        }
    }
}

/// Whether a reset would remove second factors, which a stranger may have set up.
pub(crate) fn reset_removes_factors(reader: &Reader<'_>, user: &User) -> bool {
    user.email_unproven && reader.view.tenant(&user.tenant).is_some_and(|tenant| tenant.has_factor(user))
}
