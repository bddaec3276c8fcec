//! Self-service onboarding: a tenant and its first admin, in one command.

use quorate_domain::ROLE_ADMIN;
use quorate_domain::model::{PutTenant, User, command, outcome};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::passwords::Passwords;
use super::sign_in::MailedLink;
use super::users::draft_user;
use crate::authz::NewTemplate;
use crate::authz::policies::templates;
use crate::base::time::millis;
use crate::base::{Call, Error, Secret, random};
use crate::identity::NewUser;
use crate::infra::Mailer;
use crate::state::{Party, Proposal, Store};
use crate::tenancy::Limits;
use crate::tenancy::tenants::creation;

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Onboarding {
    pub tenant: OnboardingTenant,
    pub user: OnboardingUser,
    /// The tenant's first templates.
    #[serde(default)]
    pub policies: Vec<NewTemplate>,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct OnboardingTenant {
    /// Generated if absent.
    pub id: Option<String>,
    pub name: String,
}

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct OnboardingUser {
    pub email: String,
    pub password: Secret,
    pub name: Option<String>,
    /// Beside `admin`.
    #[serde(default)]
    pub roles: Vec<String>,
    #[serde(default)]
    pub policies: Vec<NewTemplate>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Onboarded {
    pub tenant_id: String,
    pub user_id: String,
    /// If not, `POST /v1/auth/verification` tries again.
    pub verification_email_sent: bool,
}

/// Makes a tenant for whoever asks, where that is allowed.
#[derive(Clone)]
pub struct Onboarder {
    store: Store,
    limits: Limits,
    mailer: Mailer,
    passwords: Passwords,
}

impl Onboarder {
    pub(crate) fn new(store: &Store, limits: &Limits, mailer: &Mailer, passwords: &Passwords) -> Self {
        Self { store: store.clone(), limits: limits.clone(), mailer: mailer.clone(), passwords: passwords.clone() }
    }

    pub async fn onboard(&self, call: &Call, request: Onboarding) -> Result<Onboarded, Error> {
        if !self.store.settings().onboarding {
            return Err(Error::Forbidden("onboarding is off; an operator can turn it on with --onboarding"));
        }
        let Onboarding { tenant, user: OnboardingUser { email, password, name, mut roles, policies: own }, policies } =
            request;
        // Counted for the mailbox, whichever tenant it is for.
        self.limits.limit_sign_in(call, "", &email).await?;
        let new = PutTenant {
            templates: templates(&policies)?,
            admin_policies: templates(&own)?,
            ..creation(tenant.id.as_deref(), Some(&tenant.name))?
        };
        roles.extend(Some(ROLE_ADMIN.to_owned()).filter(|admin| !roles.contains(admin)));
        let admin = NewUser { email, password: Some(password), name, roles, ..NewUser::default() };
        let admin = draft_user(&self.passwords, Party::Strangers, admin).await?;

        let written = self.store.write(call, |reader| {
            let admin = User { email_unproven: true, ..admin.seal(reader, &new.id)? };
            let pending_ms = millis(MailedLink::Verify.lifetime());
            let command =
                PutTenant { admin: Some(admin.clone()), pending_ms, incarnation: random::number()?, ..new.clone() };
            Ok(Proposal { caller: None, command: command::Kind::PutTenant(command), keep: admin })
        });
        let (ruling, admin) = written.await?;
        let outcome::Kind::Tenant(tenant) = ruling.map_err(|refused| Error::refused(refused, "tenant"))? else {
            return Err(Error::WRONG_OUTCOME);
        };
        // The same log entry made both.
        let admin = User { credentials_version: tenant.fence, ..admin };
        let mail = self.store.peek(|reader| MailedLink::Verify.mail(reader, &admin, None))?;
        let verification_email_sent = self.mailer.send_mail(call, mail).await.unwrap_or(false);
        Ok(Onboarded { tenant_id: tenant.id, user_id: admin.id, verification_email_sent })
    }
}
