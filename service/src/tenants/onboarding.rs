//! Self-service onboarding: a tenant and its first admin, in one command.

use quorate_domain::ROLE_ADMIN;
use quorate_domain::model::{PutTenant, User, command, outcome};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::admission::Party;
use crate::consensus::Proposal;
use crate::policies::templates;
use crate::sign_in::MailedLink;
use crate::time::millis;
use crate::{Call, Error, NewTemplate, NewUser, Secret, Service, random};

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

impl Service {
    pub async fn onboard(&self, call: &Call, request: Onboarding) -> Result<Onboarded, Error> {
        if !self.settings.onboarding {
            return Err(Error::Forbidden("onboarding is off; an operator can turn it on with --onboarding"));
        }
        let Onboarding { tenant, user: OnboardingUser { email, password, name, mut roles, policies: own }, policies } =
            request;
        // Counted for the mailbox, whichever tenant it is for.
        self.limit_sign_in(call, "", &email).await?;
        let new = PutTenant {
            templates: templates(&policies)?,
            admin_policies: templates(&own)?,
            ..super::creation(tenant.id.as_deref(), Some(&tenant.name))?
        };
        roles.extend(Some(ROLE_ADMIN.to_owned()).filter(|admin| !roles.contains(admin)));
        let admin = NewUser { email, password: Some(password), name, roles, ..NewUser::default() };
        let admin = self.draft_user(Party::Strangers, admin).await?;

        let written = self.write(call, |reader| {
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
        let mail = self.peek(|reader| MailedLink::Verify.mail(reader, &admin))?;
        let verification_email_sent = self.send_mail(call, mail).await.unwrap_or(false);
        Ok(Onboarded { tenant_id: tenant.id, user_id: admin.id, verification_email_sent })
    }
}
