//! What the account page shows.

use quorate_domain::model::{Passkey, User};
use quorate_domain::{Grantee, MAX_PASSKEYS_PER_USER, Person, TenantView};

use super::task::{AccountRequest, Task};
use super::{AccountTicket, Sheet, Visit};
use crate::base::input::given;
use crate::base::jwk::base64_sha256;
use crate::base::time::rfc3339_ms;
use crate::base::{Error, Secret};
use crate::identity::account::{OtpSetup, ThisBrowser, devices_of};
use crate::identity::passkeys::RelyingParty;
use crate::identity::sign_in::has_password;
use crate::identity::{Device, MailedLink, OtpEnrolment};
use crate::oidc::authorize::name_of;
use crate::oidc::browser::Browser;
use crate::oidc::{NextStep, Screen, Way};
use crate::state::{Purpose, Reader};
use crate::tokens::{ApiKeyInfo, ApiKeys};

#[derive(Debug)]
pub struct AccountScreen {
    pub tenant: String,
    pub person: String,
    /// For each of its forms. It is good only while this person is the one signed in.
    pub ticket: Secret,
    /// Its own address.
    pub request: AccountRequest,
    pub view: AccountView,
}

#[derive(Debug)]
pub enum AccountView {
    Overview(Overview),
    Password,
    Authenticator(OtpEnrolment),
    /// With the options for `navigator.credentials.create`.
    NewPasskey(String),
    /// With the audiences to choose from.
    NewApiKey(Vec<String>),
    /// Asks before doing the task, to the thing of this name.
    Confirm(Task, String),
    ApiKey(Box<ApiKeyInfo>),
}

#[derive(Debug)]
pub struct Overview {
    /// Absent if the tenant's backend keeps the account.
    pub credentials: Option<Credentials>,
    pub devices: Vec<Device>,
    pub consents: Vec<GivenConsent>,
    /// The names and ids of the other tenants that the browser is signed in to.
    pub elsewhere: Vec<(String, String)>,
}

#[derive(Debug)]
pub struct Credentials {
    pub email: String,
    pub is_verified: bool,
    pub can_verify: bool,
    /// Without one, a passkey is only a second step.
    pub has_password: bool,
    /// The names of those that the user is linked to.
    pub providers: Vec<String>,
    pub requires_second_factor: bool,
    /// Absent without an authenticator.
    pub recovery_codes_left: Option<usize>,
    pub passkeys: Vec<PasskeyInfo>,
    /// False where the issuer cannot have any.
    pub takes_passkeys: bool,
    pub has_room_for_passkey: bool,
    pub passkey_after_password: bool,
    pub api_keys: Vec<ApiKeyInfo>,
}

#[derive(Debug)]
pub struct PasskeyInfo {
    pub id: String,
    pub name: String,
    pub created_at: String,
    pub last_used_at: Option<String>,
}

#[derive(Debug)]
pub struct GivenConsent {
    pub client_id: String,
    pub name: String,
    pub scopes: Vec<String>,
}

impl Visit {
    /// The task's page, or the overview if it has none or is not this person's to do.
    pub(super) fn page(
        &self,
        reader: &Reader<'_>,
        browser: &Browser,
        request: &AccountRequest,
        sheet: Sheet,
    ) -> Result<NextStep, Error> {
        let mut ticket = self.ticket(sheet);
        let view = match request.task.zip(self.person.user.as_deref()) {
            Some((task, user)) => task_view(reader, user, task, &request.id, &mut ticket)?,
            None => None,
        };
        match view {
            Some(view) => self.screen(reader, browser, request.clone(), &ticket, view),
            None => {
                let overview = overview(reader, browser, &self.person)?;
                let done = request.done.filter(|task| overview.bears_out(*task, &request.id));
                let (request, view) = (
                    AccountRequest { done, ..AccountRequest::of(&self.person.tenant) },
                    AccountView::Overview(overview),
                );
                self.screen(reader, browser, request, &ticket, view)
            }
        }
    }

    /// The page of the recovery codes or the API key that a form made, for as long as they are in force.
    pub(super) fn made_by(
        &self,
        reader: &Reader<'_>,
        browser: &Browser,
        form: &AccountTicket,
    ) -> Result<Option<NextStep>, Error> {
        let (Person { tenant, subject, .. }, seed) = (&self.person, &form.sheet.seed);
        reader.view.needs_latest();
        if let Some(key) = ApiKeys::made_from(reader, seed)? {
            let view = AccountView::ApiKey(Box::new(key));
            return self.screen(reader, browser, AccountRequest::of(tenant), form, view).map(Some);
        }
        let codes =
            reader.tenant(tenant)?.user(subject).map(|user| OtpSetup(seed.clone()).codes_in_force(reader, user));
        let page = |codes| Screen::RecoveryCodes { codes, then: Way::Account(tenant.clone()) }.of(reader, tenant);
        Ok(codes.filter(|codes| !codes.is_empty()).map(page))
    }

    fn screen(
        &self,
        reader: &Reader<'_>,
        browser: &Browser,
        request: AccountRequest,
        ticket: &AccountTicket,
        view: AccountView,
    ) -> Result<NextStep, Error> {
        let (tenant, ticket) = (&self.person.tenant, browser.seal(reader, Purpose::ACCOUNT_TICKET, ticket)?);
        let screen = AccountScreen { tenant: tenant.clone(), person: name_of(&self.person), ticket, request, view };
        Ok(Screen::Account(Box::new(screen)).of(reader, tenant))
    }
}

impl Overview {
    /// Whether it agrees that this was done, to the thing of this id. An old address may say what has been undone since.
    fn bears_out(&self, task: Task, id: &str) -> bool {
        let own = |holds: &dyn Fn(&Credentials) -> bool| self.credentials.as_ref().is_some_and(holds);
        match task {
            Task::Password => own(&|own| own.has_password),
            Task::RemoveAuthenticator => own(&|own| own.recovery_codes_left.is_none()),
            Task::AddPasskey => own(&|own| !own.passkeys.is_empty()),
            Task::RemovePasskey => own(&|own| own.passkeys.iter().all(|it| it.id != id)),
            Task::RequirePasskey => own(&|own| own.passkey_after_password),
            Task::WaivePasskey => own(&|own| !own.passkey_after_password),
            Task::RevokeApiKey => own(&|own| own.api_keys.iter().all(|it| it.id != id)),
            Task::VerifyAddress => own(&|own| !own.is_verified),
            Task::WithdrawConsent => self.consents.iter().all(|it| it.client_id != id),
            Task::EndDevice => self.devices.iter().all(|it| it.id != id),
            Task::EndOtherDevices => self.devices.iter().all(|it| it.is_this),
            Task::AddAuthenticator | Task::RecoveryCodes | Task::CreateApiKey | Task::SignOut => false,
        }
    }
}

fn task_view(
    reader: &Reader<'_>,
    user: &User,
    task: Task,
    id: &str,
    ticket: &mut AccountTicket,
) -> Result<Option<AccountView>, Error> {
    let tenant = reader.tenant(&user.tenant)?;
    let (has_otp, passkeys) = (user.confirmed_otp().is_some(), tenant.passkeys_of(&user.id));
    let confirm = |name: &str| AccountView::Confirm(task, name.to_owned());
    Ok(match task {
        Task::Password => has_password(tenant, user).then_some(AccountView::Password),
        Task::AddAuthenticator if has_otp => None,
        Task::AddAuthenticator => {
            Some(AccountView::Authenticator(OtpSetup(ticket.sheet.seed.clone()).enrolment(reader, user)?))
        }
        Task::RemoveAuthenticator | Task::RecoveryCodes => has_otp.then(|| confirm("")),
        Task::AddPasskey => {
            let Some(party) = RelyingParty::of(reader.settings) else { return Ok(None) };
            let (offer, options) = party.offer(reader, user)?;
            ticket.offer = Some(offer);
            Some(AccountView::NewPasskey(options))
        }
        Task::RemovePasskey => passkeys.iter().find(|it| id_of(it) == id).map(|it| confirm(&it.name)),
        Task::RequirePasskey | Task::WaivePasskey => (!passkeys.is_empty()).then(|| confirm("")),
        Task::CreateApiKey => tenant.built_in_client().map(|client| AccountView::NewApiKey(client.audiences.clone())),
        Task::RevokeApiKey => api_keys(reader, tenant, user).iter().find(|it| it.id == id).map(|it| confirm(&it.name)),
        Task::VerifyAddress | Task::WithdrawConsent | Task::EndDevice | Task::EndOtherDevices | Task::SignOut => None,
    })
}

fn overview(reader: &Reader<'_>, browser: &Browser, person: &Person) -> Result<Overview, Error> {
    let tenant = reader.tenant(&person.tenant)?;
    let consents = tenant.consents_of(&person.subject).into_iter().map(|(client, consent)| GivenConsent {
        client_id: client.id.clone(),
        name: client.name.clone(),
        scopes: consent.scopes.clone(),
    });
    let others = browser
        .known_tenants(reader)?
        .into_iter()
        .filter(|id| *id != tenant.id && browser.person(reader, id).is_some());
    let named = |id: String| Some((given(&reader.view.tenant(&id)?.name).unwrap_or_else(|| id.clone()), id));
    Ok(Overview {
        credentials: person.user.as_deref().map(|user| credentials(reader, tenant, user)),
        devices: devices(reader, browser, person)?,
        consents: consents.collect(),
        elsewhere: others.filter_map(named).collect(),
    })
}

fn credentials(reader: &Reader<'_>, tenant: TenantView<'_, '_>, user: &User) -> Credentials {
    let (profile, passkeys) = (user.profile(), tenant.passkeys_of(&user.id));
    let can_mail = reader.settings.mail.is_some() && !profile.email.is_empty();
    Credentials {
        email: profile.email.clone(),
        is_verified: profile.email_verified,
        can_verify: can_mail && MailedLink::Verify.suited_to(tenant, user).is_some(),
        has_password: has_password(tenant, user),
        providers: tenant.providers_of(user).filter(|it| it.enabled).map(|it| it.name.clone()).collect(),
        requires_second_factor: tenant.settings().require_second_factor,
        recovery_codes_left: user.confirmed_otp().map(|otp| otp.recovery_macs.len()),
        takes_passkeys: RelyingParty::of(reader.settings).is_some(),
        has_room_for_passkey: passkeys.len() < MAX_PASSKEYS_PER_USER,
        passkey_after_password: user.passkey_after_password,
        passkeys: (passkeys.into_iter())
            .map(|it| PasskeyInfo {
                id: id_of(it),
                name: it.name.clone(),
                created_at: rfc3339_ms(it.created_at_ms),
                last_used_at: it.last_used_at_ms.map(rfc3339_ms),
            })
            .collect(),
        api_keys: api_keys(reader, tenant, user),
    }
}

pub(super) fn devices(reader: &Reader<'_>, browser: &Browser, person: &Person) -> Result<Vec<Device>, Error> {
    let sessions = browser.sessions(reader, &person.tenant).iter().map(|session| session.id).collect();
    Ok(devices_of(reader, person, &ThisBrowser { id: browser.id_in(reader, &person.tenant)?, sessions }))
}

/// A credential's own id can be too long for an address.
pub(super) fn id_of(passkey: &Passkey) -> String {
    base64_sha256(&hex::encode(&passkey.id))
}

fn api_keys(reader: &Reader<'_>, tenant: TenantView<'_, '_>, user: &User) -> Vec<ApiKeyInfo> {
    let mut keys: Vec<_> = tenant.api_keys(Some(Grantee::User(&user.id)), Vec::new()).collect();
    keys.sort_by_key(|key| key.created_at_ms);
    keys.into_iter().map(|key| ApiKeyInfo::new(reader, key)).collect()
}
