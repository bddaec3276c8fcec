//! Finding the tenant of a sign-in to a shared client: by the request's `tenant`, by the domain of the person's
//! address, or by whom the browser is signed in as.

use quorate_domain::model::Client;
use quorate_raft::Consistency;

use super::authorize::{Progress, will_do};
use super::browser::Browser;
use super::request::{Authorization, AuthorizationRequest};
use super::ticket::{STALE_PAGE, Stage, Ticket};
use super::{CodeFlow, NextStep, Screen, SignedIn};
use crate::base::{Call, Error, Secret};
use crate::identity::is_email;
use crate::state::Reader;
use crate::tenancy::tenants::domain_of;

enum Finding {
    /// The request needs no other.
    AsItIs,
    Tenant(String),
    Show(Screen),
}

impl CodeFlow {
    pub(super) async fn find_tenant(
        &self,
        call: &Call,
        browser: &Browser,
        request: &AuthorizationRequest,
    ) -> Result<Screen, Error> {
        let finding = self.store.read(Consistency::Default, |reader| match request.check(reader)? {
            Ok(authorization) if authorization.tenant_is_open => find(reader, browser, &authorization),
            _ => Ok(Finding::AsItIs),
        });
        match finding.await? {
            Finding::AsItIs => self.advance(call, browser, request, Progress::Arrived).await,
            Finding::Tenant(id) => self.advance(call, browser, &request.with("tenant", &id), Progress::Arrived).await,
            Finding::Show(screen) => Ok(screen),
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
            return Err(STALE_PAGE);
        };
        if is_email(address.trim()) {
            return self
                .find_tenant(call, browser, &request.with("login_hint", address.trim()))
                .await
                .map(NextStep::from);
        }
        let refusal = Error::Invalid("enter your whole address, such as ada@example.com".into());
        let again = self.with_request(&request, |reader, it| ask(reader, browser, it, address, Some(refusal.clone())));
        again.await.map(NextStep::from)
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
    let object = |objection| request.object(reader, objection).map(Finding::Show);
    match fitting.as_slice() {
        [person] => Ok(Finding::Tenant(person.tenant.clone())),
        [_, _, ..] if request.prompts("none") => {
            object(("account_selection_required", "the person is signed in to several tenants"))
        }
        [] if request.prompts("none") => object(("login_required", "the person must sign in")),
        // Nobody is told whether a domain is some other application's customer.
        [] if is_email(hint) => Ok(Finding::Tenant(client.tenant.clone())),
        _ => ask(reader, browser, authorization, hint, None).map(Finding::Show),
    }
}

fn ask(
    reader: &Reader<'_>,
    browser: &Browser,
    Authorization { request, client, .. }: &Authorization<'_>,
    address: &str,
    refusal: Option<Error>,
) -> Result<Screen, Error> {
    Ok(Screen::Address {
        client: client.name.clone(),
        ticket: browser.ticket(reader, request, Stage::Address)?,
        address: address.to_owned(),
        signed_in: signed_in(reader, browser, request, client),
        refusal,
    })
}

fn signed_in(reader: &Reader<'_>, browser: &Browser, request: &AuthorizationRequest, client: &Client) -> Vec<SignedIn> {
    // Choosing among them is all that `select_account` asks for.
    let prompts = request.get("prompt").unwrap_or_default().split(' ').filter(|prompt| *prompt != "select_account");
    let request = request.with("prompt", &prompts.collect::<Vec<_>>().join(" ")).with("login_hint", "");
    let offers = browser.people_of(reader, client).into_iter().filter_map(|person| {
        let tenant = reader.view.tenant(&person.tenant)?;
        let email = person.user.as_ref().map(|user| &user.profile().email).filter(|email| !email.is_empty());
        Some(SignedIn {
            person: email.unwrap_or(&person.subject).clone(),
            tenant: if tenant.name.is_empty() { tenant.id.clone() } else { tenant.name.clone() },
            query: browser.link(reader, &request.with("tenant", &tenant.id)).ok()?,
        })
    });
    offers.collect()
}
