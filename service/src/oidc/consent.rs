//! Asking a person whether a client may use their account.

use quorate_domain::model::{GiveConsent, GrantType, command};
use quorate_domain::{Person, SessionId};
use url::Url;

use super::authorize::{Progress, name_of};
use super::browser::Browser;
use super::request::Authorization;
use super::ticket::{STALE_FORM, Stage, Ticket};
use super::{CodeFlow, ConsentPage, NextStep, Screen, Stranger, device};
use crate::base::{Call, Error, Secret};
use crate::state::Reader;

const OFFLINE: &str = "offline_access";
const SIGN_IN_CHANGED: Error = Error::Denied {
    code: "sign_in_changed",
    detail: "someone has signed in or out since you opened that page, so nothing was allowed",
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Consent {
    Allow,
    Deny,
}

impl CodeFlow {
    pub async fn submit_consent(
        &self,
        call: &Call,
        browser: &Browser,
        ticket: &Secret,
        decision: Consent,
    ) -> Result<NextStep, Error> {
        let Ticket { request, stage: Stage::Consent { session } } = self.open_ticket(call, browser, ticket).await?
        else {
            return Err(STALE_FORM);
        };
        let session = SessionId::parse(&session).ok_or(STALE_FORM)?;
        let asked = self.with_request(&request, |reader, Authorization { client, tenant, scopes, .. }| {
            let person = browser.person(reader, tenant).filter(|person| person.session == session);
            let scopes = scopes.iter().map(|scope| (*scope).to_owned()).collect();
            Ok((person, GiveConsent { client_id: client.id.clone(), scopes }))
        });
        let (person, consent) = asked.await?;
        let Some(person) = person else { return self.trouble(browser, &request, SIGN_IN_CHANGED) };
        if request.device().is_some() {
            return self.decide_device(call, &person, &request, decision).await;
        }
        if decision == Consent::Deny {
            return Ok(request.turn_down(self.store.settings(), ("access_denied", "the person did not consent")));
        }
        self.store.act(call, &person, "client", |_| Ok(command::Kind::GiveConsent(consent.clone()))).await?;
        self.advance(call, browser, &request, Progress::Consented(session)).await
    }
}

/// Whether the person need not be asked.
pub(super) fn stands(reader: &Reader<'_>, authorization: &Authorization<'_>, person: &Person) -> bool {
    let Authorization { request, client, scopes, tenant, .. } = authorization;
    let remembered = || {
        let tenant = reader.view.tenant(tenant).filter(|_| !client.forgets_consent);
        tenant.is_some_and(|tenant| tenant.has_consent(&person.subject, client, scopes))
    };
    !request.prompts("consent") && (client.skip_consent || remembered())
}

pub(super) fn ask(
    reader: &Reader<'_>,
    browser: &Browser,
    authorization: &Authorization<'_>,
    person: &Person,
) -> Result<NextStep, Error> {
    let Authorization { request, client, scopes, tenant, audience, .. } = authorization;
    let device = match request.device().map(|_| device::asking(reader, request, person)).transpose()?.transpose() {
        Ok(asking) => asking,
        Err(settled) => return Ok(settled),
    };
    let destination = Url::parse(request.get("redirect_uri").unwrap_or_default()).ok();
    // The client's grants decide that, and not the scope (OpenID Connect Core §11).
    let offline = client.has_grant(GrantType::RefreshToken).then_some(OFFLINE);
    let page = ConsentPage {
        form: browser.form(reader, authorization, Stage::Consent { session: person.session.to_string() })?,
        person: name_of(person),
        scopes: scopes.iter().copied().filter(|it| *it != OFFLINE).chain(offline).map(str::to_owned).collect(),
        sees_roles: !client.claims_follow_scope,
        audience: (audience.iter())
            .filter(|name| (device.is_some() || client.registration.is_some()) && *name != client.public_id())
            .cloned()
            .collect(),
        stranger: client.registration.map(|_| Stranger {
            publisher: Url::parse(client.public_id()).ok().and_then(|url| Some(url.host_str()?.to_owned())),
            is_local: destination.as_ref().is_some_and(|url| url.scheme() != "https"),
        }),
        device,
        destination: destination.map(|url| url.host_str().unwrap_or(url.scheme()).to_owned()).unwrap_or_default(),
    };
    Ok(Screen::Consent(Box::new(page)).of(reader, tenant))
}
