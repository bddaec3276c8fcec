//! Finding the tenant of a sign-in to a shared client: by the request's `tenant`, by the domain of the person's
//! address, or by whom the browser is signed in as.

use quorate_domain::model::Client;
use quorate_raft::Consistency;

use super::authorize::{Progress, name_of, will_do};
use super::browser::Browser;
use super::request::{Authorization, AuthorizationRequest, FOUND};
use super::ticket::{STALE_FORM, Stage, Ticket};
use super::{AddressPage, CodeFlow, NextStep, Screen, SignedIn};
use crate::base::{Call, Error, Secret};
use crate::identity::is_email;
use crate::state::Reader;
use crate::tenancy::tenants::domain_of;

enum Finding {
    /// The request needs no other.
    AsItIs,
    Tenant(String),
    Show(Box<NextStep>),
}

impl CodeFlow {
    pub(super) async fn find_tenant(
        &self,
        call: &Call,
        browser: &Browser,
        request: &AuthorizationRequest,
    ) -> Result<NextStep, Error> {
        let finding = self.store.read(Consistency::Default, |reader| match request.check(reader)? {
            Ok(authorization) if authorization.tenant_is_open => find(reader, browser, &authorization),
            _ => Ok(Finding::AsItIs),
        });
        match finding.await? {
            Finding::AsItIs => self.advance(call, browser, request, Progress::Arrived).await,
            Finding::Tenant(id) => self.advance(call, browser, &found_in(request, &id), Progress::Arrived).await,
            Finding::Show(step) => Ok(*step),
        }
    }

    pub async fn submit_address(
        &self,
        call: &Call,
        browser: &Browser,
        ticket: &Secret,
        address: &str,
    ) -> Result<NextStep, Error> {
        let Ticket { request, stage: Stage::Address } = self.open_ticket(call, browser, ticket).await? else {
            return Err(STALE_FORM);
        };
        if is_email(address.trim()) {
            return self.find_tenant(call, browser, &request.with("login_hint", address.trim())).await;
        }
        let refusal = Error::Invalid("enter your whole address, such as ada@example.com".into());
        let again = self.with_request(&request, |reader, it| ask(reader, browser, it, address));
        Ok(again.await?.refusing(Some(refusal)))
    }
}

fn find(reader: &Reader<'_>, browser: &Browser, authorization: &Authorization<'_>) -> Result<Finding, Error> {
    let Authorization { request, client, .. } = authorization;
    let hint = request.get("login_hint").unwrap_or_default();
    let assigned = domain_of(hint).and_then(|domain| reader.view.tenant_of_domain(&domain));
    if let Some(tenant) = assigned.filter(|tenant| reader.view.serves(client, &tenant.id)) {
        return Ok(Finding::Tenant(tenant.id.clone()));
    }
    let mut fitting = browser.people_of(reader, client);
    fitting.retain(|person| will_do(reader, authorization, person));
    let object = |objection| request.object(reader, objection).map(|step| Finding::Show(Box::new(step)));
    match fitting.as_slice() {
        [person] => Ok(Finding::Tenant(person.tenant.clone())),
        [_, _, ..] if request.prompts("none") => {
            object(("account_selection_required", "the person is signed in to several tenants"))
        }
        [] if request.prompts("none") => object(("login_required", "the person must sign in")),
        // Nobody is told whether a domain is some other application's customer.
        [] if is_email(hint) => Ok(Finding::Tenant(client.tenant.clone())),
        _ => ask(reader, browser, authorization, hint).map(|step| Finding::Show(Box::new(step))),
    }
}

fn found_in(request: &AuthorizationRequest, tenant: &str) -> AuthorizationRequest {
    request.with("tenant", tenant).with(FOUND, "1")
}

fn ask(
    reader: &Reader<'_>,
    browser: &Browser,
    authorization: &Authorization<'_>,
    address: &str,
) -> Result<NextStep, Error> {
    let Authorization { request, client, .. } = authorization;
    let page = AddressPage {
        form: browser.form(reader, authorization, Stage::Address)?,
        address: address.to_owned(),
        signed_in: signed_in(reader, browser, request, client),
    };
    Ok(Screen::Address(page).of(reader, &client.tenant))
}

fn signed_in(reader: &Reader<'_>, browser: &Browser, request: &AuthorizationRequest, client: &Client) -> Vec<SignedIn> {
    // Choosing among them is all that `select_account` asks for.
    let prompts = request.get("prompt").unwrap_or_default().split(' ').filter(|prompt| *prompt != "select_account");
    let request = request.with("prompt", &prompts.collect::<Vec<_>>().join(" ")).with("login_hint", "");
    let offers = browser.people_of(reader, client).into_iter().filter_map(|person| {
        let tenant = reader.view.tenant(&person.tenant)?;
        Some(SignedIn {
            person: name_of(&person),
            tenant: if tenant.name.is_empty() { tenant.id.clone() } else { tenant.name.clone() },
            query: browser.link(reader, &found_in(&request, &tenant.id)).ok()?,
        })
    });
    offers.collect()
}
