//! Creating an account on the way to a code, and waiting for its address to be verified.

use serde::{Deserialize, Serialize};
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

/// A person who cannot go on without a link to their address.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Waiting {
    address: String,
    /// Whether they have shown that its account is theirs.
    is_owner: bool,
    is_mailed: bool,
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
        let desk = Desk::Page { browser: browser.binding().clone(), app };
        let checked = match self.people.registrar.create(call, Registration { tenant, fields }, desk).await {
            Ok(Some((checked, _))) => Ok(checked),
            Ok(None) => {
                let waiting = Waiting { address: email.to_owned(), is_owner: false, is_mailed: true };
                return self.await_link(browser, request, waiting, None).await;
            }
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
        let Ticket { request, stage: Stage::Unverified(waiting) } = self.open_ticket(call, browser, ticket).await?
        else {
            return Err(STALE_FORM);
        };
        let (tenant, app) = self.with_request(&request, |_, it| Ok((it.tenant.to_owned(), it.app()))).await?;
        let (account, asker) = (AccountName { tenant, identity: waiting.address.clone() }, browser.asker(app.as_ref()));
        let sent = self.people.mailed_links.mail_verification(call, &account, asker, waiting.is_owner).await;
        self.await_link(browser, &request, Waiting { is_mailed: sent.is_ok(), ..waiting }, sent.err()).await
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
        let waiting = Waiting { address: address.await?, is_owner: true, is_mailed: false };
        self.await_link(browser, &request.by_password(), waiting, None).await
    }

    /// The request is parked, so that the link can go on with it if it is followed in this browser.
    async fn await_link(
        &self,
        browser: &Browser,
        request: &AuthorizationRequest,
        waiting: Waiting,
        refusal: Option<Error>,
    ) -> Result<NextStep, Error> {
        let parked = self.store.peek(|reader| browser.ticket(reader, request, Stage::Link))?;
        let step = self.show_waiting(browser, request, waiting).await?;
        Ok(self.by_redirect(step.refusing(refusal)).setting([browser.park(&parked)]))
    }

    pub(super) async fn show_waiting(
        &self,
        browser: &Browser,
        request: &AuthorizationRequest,
        waiting: Waiting,
    ) -> Result<NextStep, Error> {
        self.with_request(request, |reader, authorization| {
            let Waiting { address, is_mailed, .. } = waiting.clone();
            let form = browser.form(reader, authorization, Stage::Unverified(waiting.clone()))?;
            let can_mail = reader.settings.mail.is_some() && !address.is_empty();
            Ok(Screen::Unverified(UnverifiedPage { form, address, is_mailed, can_mail })
                .of(reader, authorization.tenant))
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
