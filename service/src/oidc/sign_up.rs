//! Creating an account on the way to a code, and waiting for its address to be verified.

use serde_json::Map;

use super::browser::Browser;
use super::request::{Authorization, AuthorizationRequest, PAGE};
use super::second_step::Halfway;
use super::ticket::{STALE_FORM, Stage, Ticket};
use super::{CodeFlow, NextStep, Screen, SignUpPage, UnverifiedPage};
use crate::base::{Call, Error, Secret};
use crate::identity::sign_in::Desk;
use crate::identity::{AccountName, Registration};
use crate::state::Reader;

/// What the form sends.
#[derive(Debug)]
pub struct SignUp {
    pub email: String,
    pub name: String,
    pub password: Secret,
}

impl CodeFlow {
    pub async fn submit_sign_up(
        &self,
        call: &Call,
        browser: &Browser,
        ticket: &Secret,
        SignUp { email, name, password }: SignUp,
    ) -> Result<NextStep, Error> {
        let Ticket { request, stage: Stage::SignUp } = self.open_ticket(call, browser, ticket).await? else {
            return Err(STALE_FORM);
        };
        let (request, email, name) = (&request.by_password(), email.trim(), name.trim());
        let (tenant, app) = self.with_request(request, |_, it| Ok((it.tenant.to_owned(), it.app()))).await?;
        let given = [("email", email), ("password", password.expose())].into_iter();
        let given = given.chain(Some(("name", name)).filter(|_| !name.is_empty()));
        let fields: Map<_, _> = given.map(|(field, value)| (field.to_owned(), value.into())).collect();
        let checked = match self.people.registrar.create(call, Registration { tenant, fields }, Desk::Page(app)).await {
            Ok(Some((checked, _))) => Ok(checked),
            Ok(None) => return self.await_link(browser, request, email, false, true).await,
            // A second click, or someone who had forgotten that they have been here.
            Err(taken @ Error::Exists(_)) => self.check_password(call, request, email, password).await.or(Err(taken)),
            Err(error) => Err(error),
        };
        match checked {
            Ok(checked) => self.enter_by_password(call, browser, request, ticket, checked, email).await,
            Err(error) => {
                let again = self.with_request(request, |reader, it| page(reader, browser, it, email, name));
                Ok(again.await?.refusing(Some(error)))
            }
        }
    }

    /// Mails a link to the address that the page is about.
    pub async fn submit_unverified(&self, call: &Call, browser: &Browser, ticket: &Secret) -> Result<NextStep, Error> {
        let Ticket { request, stage: Stage::Unverified { address, is_owner } } =
            self.open_ticket(call, browser, ticket).await?
        else {
            return Err(STALE_FORM);
        };
        let (tenant, app) = self.with_request(&request, |_, it| Ok((it.tenant.to_owned(), it.app()))).await?;
        let (links, account) = (&self.people.mailed_links, AccountName { tenant, identity: address.clone() });
        let sent = links.mail_verification(call, &account, app.as_ref(), is_owner).await;
        Ok(self.await_link(browser, &request, &address, is_owner, sent.is_ok()).await?.refusing(sent.err()))
    }

    /// For a person whose first factor was right.
    pub(super) async fn ask_to_verify(
        &self,
        browser: &Browser,
        request: &AuthorizationRequest,
        Halfway { checked, .. }: &Halfway,
    ) -> Result<NextStep, Error> {
        let address = self.with_request(request, |reader, _| {
            Ok(reader.tenant(&checked.tenant)?.user(&checked.subject).ok_or(STALE_FORM)?.profile().email.clone())
        });
        self.await_link(browser, &request.by_password(), &address.await?, true, false).await
    }

    /// The request is parked, so that the link can go on with it if it is followed in this browser.
    async fn await_link(
        &self,
        browser: &Browser,
        request: &AuthorizationRequest,
        address: &str,
        is_owner: bool,
        is_mailed: bool,
    ) -> Result<NextStep, Error> {
        self.with_request(request, |reader, authorization| {
            let form =
                browser.form(reader, authorization, Stage::Unverified { address: address.to_owned(), is_owner })?;
            let (parked, can_mail) =
                (browser.park(&form.ticket), reader.settings.mail.is_some() && !address.is_empty());
            let page = UnverifiedPage { form, address: address.to_owned(), is_mailed, can_mail };
            Ok(Screen::Unverified(page).of(reader, authorization.tenant).setting([parked]))
        })
        .await
    }
}

pub(super) fn is_wanted(request: &AuthorizationRequest) -> bool {
    request.get(PAGE).map_or_else(|| request.prompts("create"), |page| page == "sign-up")
}

pub(super) fn page(
    reader: &Reader<'_>,
    browser: &Browser,
    authorization: &Authorization<'_>,
    email: &str,
    name: &str,
) -> Result<NextStep, Error> {
    let request = &authorization.request.by_password();
    let form = browser.form(reader, &Authorization { request, ..authorization.clone() }, Stage::SignUp)?;
    Ok(Screen::SignUp(SignUpPage { form, email: email.to_owned(), name: name.to_owned() })
        .of(reader, authorization.tenant))
}
