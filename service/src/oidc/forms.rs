//! The forms on the way to a code: the password, the one-time code and consent.

use quorate_domain::SessionId;
use quorate_domain::model::{GiveConsent, command};
use quorate_raft::Consistency;

use super::authorize::{Progress, sign_in_form};
use super::browser::Browser;
use super::request::{Authorization, AuthorizationRequest};
use super::ticket::{STALE_PAGE, Stage, Ticket};
use super::{CodeFlow, NextStep, Screen};
use crate::base::{Call, Error, Secret};
use crate::identity::{Checked, Credentials};
use crate::infra::Limit;
use crate::state::{Purpose, Reader};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Consent {
    Allow,
    Deny,
}

impl CodeFlow {
    pub async fn submit_password(
        &self,
        call: &Call,
        browser: &Browser,
        ticket: &Secret,
        identity: String,
        password: Secret,
    ) -> Result<NextStep, Error> {
        let Ticket { request, stage: Stage::Password } = self.open_ticket(call, browser, ticket).await? else {
            return Err(STALE_PAGE);
        };
        let tenant = self.with_request(&request, |_, authorization| Ok(authorization.tenant.to_owned())).await?;
        let credentials = Credentials { tenant, identity, password, otp: None };
        let checked = async {
            self.limits.limit_sign_in(call, &credentials.tenant, &credentials.identity).await?;
            self.password_check.check(call, &credentials, None).await
        };
        match checked.await {
            Ok((checked, _)) => self.enter_or_ask(call, browser, &request, &checked, &credentials.identity, None).await,
            Err(error) => self.ask_again(browser, &request, &credentials.identity, error).await,
        }
    }

    pub async fn submit_otp(
        &self,
        call: &Call,
        browser: &Browser,
        ticket: &Secret,
        otp: &Secret,
    ) -> Result<NextStep, Error> {
        let Ticket { request, stage: Stage::Otp { checked, identity } } =
            self.open_ticket(call, browser, ticket).await?
        else {
            return Err(STALE_PAGE);
        };
        match self.limits.limit_sign_in(call, &checked.tenant, &identity).await {
            Ok(()) => self.enter_or_ask(call, browser, &request, &checked, &identity, Some(otp)).await,
            Err(error) => self.ask_for_code(browser, &request, &checked, &identity, Some(error)).await,
        }
    }

    pub async fn submit_consent(
        &self,
        call: &Call,
        browser: &Browser,
        ticket: &Secret,
        decision: Consent,
    ) -> Result<NextStep, Error> {
        let Ticket { request, stage: Stage::Consent { session } } = self.open_ticket(call, browser, ticket).await?
        else {
            return Err(STALE_PAGE);
        };
        let session = SessionId::parse(&session).ok_or(STALE_PAGE)?;
        let asked = self.with_request(&request, |reader, Authorization { client, tenant, scopes, .. }| {
            let person = browser.person(reader, tenant).filter(|person| person.session == session).ok_or(STALE_PAGE)?;
            Ok((
                person,
                GiveConsent {
                    client_id: client.id.clone(),
                    scopes: scopes.iter().map(|scope| (*scope).to_owned()).collect(),
                },
            ))
        });
        let (person, consent) = asked.await?;
        if request.device().is_some() {
            return self.decide_device(call, &person, &request, decision).await;
        }
        if decision == Consent::Deny {
            return Ok(request
                .turn_down(self.store.settings(), ("access_denied", "the person did not consent"))
                .into());
        }
        self.store.act(call, &person, "client", |_| Ok(command::Kind::GiveConsent(consent.clone()))).await?;
        self.advance(call, browser, &request, Progress::Consented(session)).await.map(NextStep::from)
    }

    async fn enter_or_ask(
        &self,
        call: &Call,
        browser: &Browser,
        request: &AuthorizationRequest,
        checked: &Checked,
        identity: &str,
        otp: Option<&Secret>,
    ) -> Result<NextStep, Error> {
        match self.enter(call, browser, request, checked, otp).await {
            Err(Error::OtpRequired) if otp.is_none() => {
                self.ask_for_code(browser, request, checked, identity, None).await
            }
            Err(error @ (Error::OtpRequired | Error::InvalidOtp | Error::Throttled { .. })) => {
                self.ask_for_code(browser, request, checked, identity, Some(error)).await
            }
            Err(error) => self.ask_again(browser, request, identity, error).await,
            entered => entered,
        }
    }

    async fn ask_again(
        &self,
        browser: &Browser,
        request: &AuthorizationRequest,
        identity: &str,
        refusal: Error,
    ) -> Result<NextStep, Error> {
        let form = self.with_request(request, |reader, authorization| {
            sign_in_form(reader, browser, authorization, identity, Some(refusal.clone()))
        });
        form.await.map(NextStep::from)
    }

    async fn ask_for_code(
        &self,
        browser: &Browser,
        request: &AuthorizationRequest,
        checked: &Checked,
        identity: &str,
        refusal: Option<Error>,
    ) -> Result<NextStep, Error> {
        let form = self.with_request(request, |reader, authorization| {
            let stage = Stage::Otp { checked: checked.clone(), identity: identity.trim().to_owned() };
            let (client, ticket) = (authorization.client.name.clone(), browser.ticket(reader, request, stage)?);
            Ok(Screen::Otp { client, ticket, refusal: refusal.clone() })
        });
        form.await.map(NextStep::from)
    }

    pub(super) async fn open_ticket(&self, call: &Call, browser: &Browser, ticket: &Secret) -> Result<Ticket, Error> {
        self.limits.limit_address(call, Limit::Request).await?;
        self.store.read(Consistency::Default, |reader| browser.open(reader, Purpose::SIGN_IN_TICKET, ticket)).await
    }

    /// Runs `query` on a request that came back in a ticket, if its client may still make it.
    pub(super) async fn with_request<T: Send>(
        &self,
        request: &AuthorizationRequest,
        query: impl Fn(&Reader<'_>, &Authorization<'_>) -> Result<T, Error> + Sync,
    ) -> Result<T, Error> {
        self.store
            .read(Consistency::Default, |reader| query(reader, &request.check(reader)?.map_err(|_| STALE_PAGE)?))
            .await
    }
}
