//! People registering themselves, where the tenant allows it.

use std::sync::Arc;

use quorate_domain::model::{CreateUsers, SignInMethod, User, command};
use quorate_domain::{TenantView, fold};
use quorate_raft::Consistency;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::Terms;
use super::backend::Backend;
use super::check::{Checked, Proof};
use super::links::MailedLink;
use super::open::SessionOpener;
use crate::base::{Call, Error, Secret, input};
use crate::identity::NewUser;
use crate::identity::passwords::Passwords;
use crate::identity::users::{catch_up, changed, draft_user, refuse_respelled};
use crate::infra::{Limit, Mailer, Outbound};
use crate::state::{Party, Proposal, Store};
use crate::tenancy::origins::admit_origin;
use crate::tenancy::{AuthenticatedClient, Limits};
use crate::tokens::Tokens;

/// The password again, if the form asks for it twice.
const CONFIRMATION: &str = "cpassword";
const CLOSED: Error = Error::Forbidden("the tenant does not let people register");

/// It has no `Debug`, since the fields hold a password.
pub struct Registration {
    pub tenant: String,
    /// Which ones there may be depends on who checks them.
    pub fields: Map<String, Value>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LocalFields {
    email: String,
    password: Secret,
    name: Option<String>,
    username: Option<String>,
}

/// Registers people.
#[derive(Clone)]
pub struct Registrar {
    store: Store,
    limits: Limits,
    session_opener: SessionOpener,
    outbound: Arc<Outbound>,
    mailer: Mailer,
    passwords: Passwords,
}

impl Registrar {
    pub(crate) fn new(
        store: &Store,
        limits: &Limits,
        session_opener: &SessionOpener,
        outbound: &Arc<Outbound>,
        mailer: &Mailer,
        passwords: &Passwords,
    ) -> Self {
        Self {
            store: store.clone(),
            limits: limits.clone(),
            session_opener: session_opener.clone(),
            outbound: outbound.clone(),
            mailer: mailer.clone(),
            passwords: passwords.clone(),
        }
    }

    /// Returns no tokens if the address must be verified first.
    pub async fn register(&self, call: &Call, request: Registration, terms: &Terms) -> Result<Option<Tokens>, Error> {
        let Registration { tenant, mut fields } = request;
        let confirmed = fields.get(CONFIRMATION).is_none_or(|again| Some(again) == fields.get("password"));
        input::require(CONFIRMATION, confirmed, "be the same as password")?;
        let name = ["email", "username"].iter().find_map(|field| fields.get(*field)?.as_str());
        match name {
            Some(name) => self.limits.limit_sign_in(call, &tenant, name).await?,
            None => self.limits.limit_address(call, Limit::SignInFromAddress).await?,
        }
        let found = self.store.read(Consistency::Default, |reader| {
            let tenant = open_to_registration(reader.view.tenant(&tenant))?;
            AuthenticatedClient::built_in(tenant)?;
            admit_origin(tenant, terms.delivery.foreign_origin())?;
            let backend = (tenant.settings().sign_in() == SignInMethod::Backend).then(|| Backend::of(reader, &tenant));
            Ok((backend.transpose()?, tenant.settings().require_verified_email))
        });
        let (checked, additional) = match found.await? {
            (Some(backend), _) if backend.register_url.is_empty() => return Err(CLOSED),
            (Some(backend), _) => {
                let answer = backend.ask(call, &self.outbound, &backend.register_url, &fields.into()).await?;
                answer.map_err(|message| {
                    Error::RegistrationRefused(message.unwrap_or("the registration was refused".into()))
                })?
            }
            (None, verify_first) => {
                fields.remove(CONFIRMATION);
                match self.register_locally(call, &tenant, input::parse(fields.into())?, verify_first).await? {
                    Some(checked) => (checked, None),
                    None => return Ok(None),
                }
            }
        };
        Ok(Some(Tokens { additional, ..self.session_opener.open_login(call, &checked, None, terms).await? }))
    }

    async fn register_locally(
        &self,
        call: &Call,
        tenant: &str,
        fields: LocalFields,
        verify_first: bool,
    ) -> Result<Option<Checked>, Error> {
        if verify_first {
            self.mailer.require_mail()?;
        }
        let LocalFields { email, password, name, username } = fields;
        let address = fold(&email);
        let draft = draft_user(
            &self.passwords,
            Party::Tenant(tenant),
            NewUser { email, password: Some(password), name, username, ..NewUser::default() },
        )
        .await?;
        catch_up(&self.store, draft.names()).await?;
        let written = self.store.write(call, |reader| {
            let tenant = open_to_registration(reader.view.tenant(tenant))?;
            (tenant.settings().sign_in() == SignInMethod::Password).then_some(()).ok_or(CLOSED)?;
            let users = vec![User { email_unproven: true, ..draft.seal(reader, &tenant.id)? }];
            refuse_respelled(tenant, &users)?;
            let command = command::Kind::CreateUsers(CreateUsers {
                tenant: tenant.id.clone(),
                users,
                max_users: reader.settings.max_users_per_tenant,
            });
            Ok(Proposal { caller: AuthenticatedClient::built_in(tenant)?.caller(), command, keep: () })
        });
        let created =
            written.await.and_then(|(ruling, ())| ruling.map_err(|refused| Error::refused(refused, "tenant")));
        let user = match created {
            // Only the owner of the mailbox is to learn whether it has an account.
            Err(Error::Exists(name)) if verify_first && fold(&name) == address => return Ok(None),
            created => changed(created?)?,
        };
        if self.mailer.sends_mail() {
            drop(self.mailer.send_mail(call, self.store.peek(|reader| MailedLink::Confirm.mail(reader, &user))?));
        }
        let proof = Proof::Password { credentials_version: user.credentials_version, rehashed: None };
        Ok((!verify_first).then_some(Checked { tenant: user.tenant, subject: user.id, proof }))
    }
}

fn open_to_registration<'v, 'a>(tenant: Option<TenantView<'v, 'a>>) -> Result<TenantView<'v, 'a>, Error> {
    tenant
        .filter(|tenant| tenant.settings().registration && tenant.settings().sign_in() != SignInMethod::Upstream)
        .ok_or(CLOSED)
}
