//! The account page. It has no sign-in of its own: it is for whoever the browser's session is of.
//!
//! This file decides who is there and whether they must sign in again. `view` is what they see, and `act` what they do.

mod act;
mod task;
mod view;

use quorate_domain::Person;
use quorate_raft::{Consistency, Unavailable};
use serde::{Deserialize, Serialize};

use super::authorize::name_of;
use super::browser::Browser;
use super::code::auth_time;
use super::mail_pages::usual_tenant;
use super::request::AuthorizationRequest;
use super::ticket::{LIFETIME_MS, STALE_FORM};
use super::{BrowserSignOut, CodeFlow, NextStep, Screen};
use crate::base::random::Seed;
use crate::base::{Call, Error, Secret};
use crate::identity::account::FRESH_SIGN_IN_MS;
use crate::identity::passkeys::Offer;
use crate::identity::{Account, MailedLinks};
use crate::infra::Limit;
use crate::state::{Purpose, Reader, Store};
use crate::tenancy::{AuthenticatedClient, Limits};
use crate::tokens::claims::MULTI_FACTOR;
use crate::tokens::{ApiKeys, Sessions};

pub use self::act::AccountForm;
pub use self::task::{AccountRequest, Task};
pub use self::view::{AccountScreen, AccountView, Credentials, Overview};

/// Shows a person their account, and changes it for them.
#[derive(Clone)]
pub struct AccountPage {
    pub(crate) store: Store,
    pub(crate) limits: Limits,
    pub(crate) code_flow: CodeFlow,
    pub(crate) sign_out: BrowserSignOut,
    pub(crate) account: Account,
    pub(crate) api_keys: ApiKeys,
    pub(crate) sessions: Sessions,
    pub(crate) mailed_links: MailedLinks,
}

/// A person at their account page.
struct Visit {
    person: Person,
    /// The provider that signed them in, if it is still there, or empty.
    provider: String,
    /// Whether their sign-in is recent, and had a second factor if they have one.
    is_recent: bool,
    /// Whether they have one. Their password alone must not add another, or it would do for `mfa` too.
    has_factor: bool,
}

#[derive(Serialize, Deserialize)]
struct AccountTicket {
    tenant: String,
    subject: String,
    /// The session, if its sign-in was recent when the page was shown. It then stays so while the form is filled in.
    recent: Option<String>,
    sheet: Sheet,
    offer: Option<Offer>,
}

/// One form, however often it is shown again.
#[derive(Clone, Serialize, Deserialize)]
struct Sheet {
    seed: Seed,
    expires_at_ms: u64,
}

impl AccountPage {
    pub async fn show(&self, call: &Call, browser: &Browser, request: &AccountRequest) -> Result<NextStep, Error> {
        let (tenant, visit) = self.arrive(call, browser, request).await?;
        let request = &AccountRequest { tenant: Some(tenant.clone()), ..request.clone() };
        let Some(visit) = visit else {
            return self.code_flow.authorize(call, browser, &sign_in_for(&tenant, request)).await;
        };
        if !request.task.is_some_and(Task::needs_recent_sign_in) {
            return self.page(browser, &visit, request, self.new_sheet()?).await;
        }
        // Until then no session says how it was opened, so signing in again would not help.
        if !self.store.is_upgraded() {
            return self.overview_refusing(browser, &visit, Unavailable::UpgradePending.into()).await;
        }
        let begun = self.open_ticket(browser, &request.setup)?;
        if let Some((begun, _)) = begun.filter(|(begun, is_live)| *is_live && visit.is_recent_by(begun)) {
            let made = self.store.read(Consistency::Default, |reader| {
                Ok((visit.made_by(reader, browser, &begun)?, begun.sheet.has_made_codes(reader)?))
            });
            return match made.await? {
                (Some(shown), _) => Ok(shown),
                (None, false) if request.task == Some(Task::AddAuthenticator) => {
                    self.page(browser, &Visit { is_recent: true, ..visit }, request, begun.sheet).await
                }
                (None, _) => Ok(go_to(&AccountRequest::of(&tenant))),
            };
        }
        if !visit.is_recent {
            return self.code_flow.authorize(call, browser, &visit.sign_in_again(&sign_in_for(&tenant, request))).await;
        }
        let step = self.page(browser, &visit, request, self.new_sheet()?).await?;
        Ok(match &step.screen {
            // A phone may reload the page when its owner comes back from the authenticator app.
            Screen::Account(it) if matches!(it.view, AccountView::Authenticator(_)) => {
                go_to(&AccountRequest { setup: it.ticket.clone(), ..request.clone() })
            }
            _ => step,
        })
    }

    /// The tenant, and who is signed in to it well enough.
    async fn arrive(
        &self,
        call: &Call,
        browser: &Browser,
        request: &AccountRequest,
    ) -> Result<(String, Option<Visit>), Error> {
        self.limits.limit_address(call, Limit::Request).await?;
        self.store
            .read(Consistency::Default, |reader| {
                let signed_in =
                    browser.known_tenants(reader)?.into_iter().find(|id| browser.person(reader, id).is_some());
                let tenant = request.tenant.clone().or(signed_in).map_or_else(|| usual_tenant(reader, browser), Ok)?;
                AuthenticatedClient::built_in(reader.tenant(&tenant)?)?;
                let visit = browser.person(reader, &tenant).and_then(|person| Visit::of(reader, person));
                Ok((tenant, visit))
            })
            .await
    }

    async fn page(
        &self,
        browser: &Browser,
        visit: &Visit,
        request: &AccountRequest,
        sheet: Sheet,
    ) -> Result<NextStep, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                // Spending a recovery code is not fenced, and a change may have been made since the person arrived.
                reader.view.needs_latest();
                let person = reader.view.person(visit.person.session, reader.now).ok_or(STALE_FORM)?;
                Visit { person, provider: String::new(), ..*visit }.page(reader, browser, request, sheet.clone())
            })
            .await
    }

    fn new_sheet(&self) -> Result<Sheet, Error> {
        Ok(Sheet { seed: Seed::new()?, expires_at_ms: self.store.now_ms() + LIFETIME_MS })
    }

    /// With whether it has yet to expire.
    fn open_ticket(&self, browser: &Browser, sealed: &Secret) -> Result<Option<(AccountTicket, bool)>, Error> {
        self.store.peek(|reader| {
            let opened = browser.open_any::<AccountTicket>(reader, Purpose::ACCOUNT_TICKET, sealed.expose())?;
            let is_live = opened.as_ref().is_some_and(|(ticket, _)| reader.now.0 < ticket.sheet.expires_at_ms);
            Ok(opened.map(|(ticket, _)| (ticket, is_live)))
        })
    }

    async fn overview_refusing(&self, browser: &Browser, visit: &Visit, refusal: Error) -> Result<NextStep, Error> {
        let request = AccountRequest::of(&visit.person.tenant);
        Ok(self.page(browser, visit, &request, self.new_sheet()?).await?.refusing(Some(refusal)))
    }
}

impl Visit {
    /// None if the tenant asks for more than this sign-in had.
    fn of(reader: &Reader<'_>, person: Person) -> Option<Self> {
        let session = reader.view.session(person.session)?;
        let (details, age_s) = (session.details(), reader.now.seconds().saturating_sub(auth_time(&session)));
        let has_two = details.has_second_factor();
        let tenant = reader.view.tenant(&person.tenant)?;
        let has_factor = person.user.as_deref().is_some_and(|user| tenant.has_factor(user));
        let is_recent = age_s < FRESH_SIGN_IN_MS / 1000 && (has_two || !has_factor);
        let provider = tenant.provider(&details.provider).filter(|it| it.enabled).map(|it| it.id.clone());
        let will_do = has_two || !tenant.settings().require_second_factor;
        will_do.then_some(Self { person, provider: provider.unwrap_or_default(), is_recent, has_factor })
    }

    fn ticket(&self, sheet: Sheet) -> AccountTicket {
        let Person { tenant, subject, session, .. } = &self.person;
        let recent = self.is_recent.then(|| session.to_string());
        AccountTicket { tenant: tenant.clone(), subject: subject.clone(), recent, sheet, offer: None }
    }

    fn is_recent_by(&self, ticket: &AccountTicket) -> bool {
        ticket.recent == Some(self.person.session.to_string())
    }

    /// In the same way as before.
    fn sign_in_again(&self, request: &AuthorizationRequest) -> AuthorizationRequest {
        let request =
            request.with("prompt", "login").with("acr_values", if self.has_factor { MULTI_FACTOR } else { "" });
        match self.provider.as_str() {
            "" => request.with("local_login", "1").with("login_hint", &name_of(&self.person)),
            provider => request.with("provider", provider),
        }
    }
}

fn sign_in_for(tenant: &str, request: &AccountRequest) -> AuthorizationRequest {
    let then = AccountRequest { setup: Secret::default(), done: None, ..request.clone() };
    AuthorizationRequest::of_account(tenant, &then.query())
}

fn go_to(request: &AccountRequest) -> NextStep {
    Screen::Go(Secret::new(format!("account?{}", request.query()))).into()
}
