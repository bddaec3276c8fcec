//! People registering themselves, where the tenant allows it.

use std::sync::Arc;

use quorate_domain::model::{CreateUsers, SignInMethod, Tenant, User, command};
use quorate_domain::{TenantView, fold};
use quorate_raft::Consistency;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::Terms;
use super::backend::Backend;
use super::check::{Checked, Proof};
use super::letters::Letter;
use super::link::{App, MailedLink};
use super::open::SessionOpener;
use crate::base::{Call, Error, Secret, input};
use crate::identity::NewUser;
use crate::identity::passwords::Passwords;
use crate::identity::users::{catch_up, changed, draft_user, refuse_respelled};
use crate::infra::{Limit, Mail, Mailer, Outbound, to_the_end};
use crate::state::{Party, Proposal, Reader, Store};
use crate::tenancy::origins::admit_origin;
use crate::tenancy::{AuthenticatedClient, Limits};
use crate::tokens::Tokens;

/// The password again, if the form asks for it twice.
const CONFIRMATION: &str = "cpassword";
/// A form that comes again this soon was clicked twice, and its mail is on its way.
const SECOND_CLICK_MS: u64 = 10_000;
const CLOSED: Error = Error::Forbidden("the tenant does not let people register");

/// It has no `Debug`, since the fields hold a password.
pub struct Registration {
    pub tenant: String,
    /// Which ones there may be depends on who checks them.
    pub fields: Map<String, Value>,
}

/// Where a person registers.
#[derive(Clone)]
pub(crate) enum Desk {
    /// An application's own form, with the origin of its page if it asks for cookies.
    Form(Option<String>),
    /// Quorate's page, which always says that a mail is on its way. It has what an `Asker` has.
    Page { browser: Secret, app: Option<App> },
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

    /// Returns no tokens if the address must be verified, or a second factor set up, first.
    pub async fn register(&self, call: &Call, request: Registration, terms: &Terms) -> Result<Option<Tokens>, Error> {
        let desk = Desk::Form(terms.delivery.foreign_origin().map(str::to_owned));
        let Some((checked, additional)) = self.create(call, request, desk).await? else { return Ok(None) };
        match self.session_opener.open_login(call, &checked, None, terms).await {
            Err(error) if error == Error::SECOND_FACTOR_REQUIRED => Ok(None),
            opened => Ok(Some(Tokens { additional, ..opened? })),
        }
    }

    /// The new person and what the backend had to add, unless the address must be verified first.
    pub(crate) async fn create(
        &self,
        call: &Call,
        request: Registration,
        desk: Desk,
    ) -> Result<Option<(Checked, Option<Value>)>, Error> {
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
            admit_origin(tenant, if let Desk::Form(origin) = &desk { origin.as_deref() } else { None })?;
            let backend = (tenant.settings().sign_in() == SignInMethod::Backend).then(|| Backend::of(reader, &tenant));
            Ok((backend.transpose()?, tenant.settings().require_verified_email))
        });
        match found.await? {
            (Some(backend), _) => {
                let answer = backend.ask(call, &self.outbound, &backend.register_url, &fields.into()).await?;
                answer.map(Some).map_err(|message| {
                    Error::RegistrationRefused(message.unwrap_or("the registration was refused".into()))
                })
            }
            (None, verify_first) => {
                fields.remove(CONFIRMATION);
                let (registrar, call, fields) = (self.clone(), call.clone(), input::parse(fields.into())?);
                let created =
                    async move { registrar.register_locally(&call, &tenant, fields, verify_first, desk).await };
                Ok(to_the_end(created).await?.map(|checked| (checked, None)))
            }
        }
    }

    async fn register_locally(
        &self,
        call: &Call,
        tenant: &str,
        fields: LocalFields,
        verify_first: bool,
        desk: Desk,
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
        let app =
            if let Desk::Page { app, .. } = &desk { app.as_ref().filter(|_| self.store.is_upgraded()) } else { None };
        let user = match created {
            // Only the owner of the mailbox is to learn whether it has an account.
            Err(Error::Exists(name)) if verify_first && fold(&name) == address => {
                if let Desk::Page { browser, .. } = &desk {
                    let mail = self.store.peek(|reader| mail_to_owner(reader, tenant, &address, app))?;
                    drop(mail.map(|mail| self.mailer.send_mail_for(call, mail, Some(browser))));
                }
                return Ok(None);
            }
            created => changed(created?)?,
        };
        if self.mailer.sends_mail() {
            drop(self.mailer.send_mail(call, self.store.peek(|reader| MailedLink::Confirm.mail(reader, &user, app))?));
        }
        let proof = Proof::Password { credentials_version: user.credentials_version, rehashed: None };
        Ok((!verify_first).then_some(Checked { tenant: user.tenant, subject: user.id, proof }))
    }
}

fn mail_to_owner(reader: &Reader<'_>, tenant: &str, address: &str, app: Option<&App>) -> Result<Option<Mail>, Error> {
    let tenant = reader.tenant(tenant)?;
    let is_new = |user: &User| user.email_unproven && reader.now.0 < user.created_at_ms.saturating_add(SECOND_CLICK_MS);
    let mail = tenant.user_named(address).filter(|user| !is_new(user)).map(|user| {
        match MailedLink::Verify.suited_to(tenant, user).filter(|_| user.email_unproven) {
            Some(link) => link.mail(reader, user, app),
            None => Letter::already_registered(reader, user).to(reader, user),
        }
    });
    mail.transpose()
}

pub(crate) fn takes_registrations(tenant: &Tenant) -> bool {
    let settings = tenant.settings();
    settings.registration
        && match settings.sign_in() {
            SignInMethod::Password => true,
            SignInMethod::Backend => settings.backend.iter().any(|backend| !backend.register_url.is_empty()),
            SignInMethod::Upstream => false,
        }
}

fn open_to_registration<'v, 'a>(tenant: Option<TenantView<'v, 'a>>) -> Result<TenantView<'v, 'a>, Error> {
    tenant.filter(|tenant| takes_registrations(tenant)).ok_or(CLOSED)
}
