//! A flow that is under way, sealed for one browser to carry between its steps.

use quorate_domain::SessionId;
use quorate_raft::Consistency;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::browser::Browser;
use super::request::{Authorization, AuthorizationRequest, PAGE, RESUME};
use super::second_step::Halfway;
use super::sign_up::Waiting;
use super::{CodeFlow, EnrolPage, Form, NextStep, Screen, SecondStepPage, UnverifiedPage};
use crate::base::random::Seed;
use crate::base::{Call, Error, Secret};
use crate::identity::passkeys::{Challenge, Offer};
use crate::infra::Limit;
use crate::state::{Purpose, Reader};

pub(super) const LIFETIME_MS: u64 = 30 * 60_000;
/// Proxies take a request line of 8 KiB.
const MAX_BYTES_IN_URL: usize = 6000;

/// For a form, whose own address starts the step again.
pub(super) const STALE_FORM: Error = Error::Denied {
    code: "stale_form",
    detail: "this page has expired, or was opened in another browser or without cookies",
};

/// For anything else.
pub(super) const STALE_PAGE: Error = Error::Denied {
    code: "invalid_ticket",
    detail: "this sign-in has expired, or began in another browser or without cookies",
};

#[derive(Serialize, Deserialize)]
pub(super) struct Ticket {
    pub request: AuthorizationRequest,
    pub stage: Stage,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Stage {
    /// In a link, for a request that the browser must not be able to rewrite.
    Link,
    Address,
    Password,
    SignUp,
    Unverified(Waiting),
    /// Between the first factor and the second.
    Otp(Halfway),
    /// With no first factor before it, the passkey is all.
    Passkey(Challenge, Option<Halfway>),
    NewPasskey(Offer, Halfway),
    /// For the holder of this session, who has just set up an authenticator from this seed.
    RecoveryCodes {
        session: String,
        seed: Seed,
    },
    /// The browser is at a provider.
    Upstream {
        provider: String,
        nonce: String,
        verifier: Secret,
        began_s: u64,
    },
    /// For the person who holds this session.
    Consent {
        session: String,
    },
}

impl Browser {
    pub(super) fn seal(
        &self,
        reader: &Reader<'_>,
        purpose: Purpose,
        contents: &impl Serialize,
    ) -> Result<Secret, Error> {
        reader.data_key()?.wrap(purpose, self.binding().expose(), &(reader.now.plus_ms(LIFETIME_MS).0, contents))
    }

    pub(super) fn open<T: DeserializeOwned>(
        &self,
        reader: &Reader<'_>,
        purpose: Purpose,
        sealed: &Secret,
    ) -> Result<T, Error> {
        self.open_any(reader, purpose, sealed.expose())?
            .and_then(|(it, is_live)| is_live.then_some(it))
            .ok_or(STALE_FORM)
    }

    /// What was sealed for this browser, and whether it has yet to expire.
    pub(super) fn open_any<T: DeserializeOwned>(
        &self,
        reader: &Reader<'_>,
        purpose: Purpose,
        sealed: &str,
    ) -> Result<Option<(T, bool)>, Error> {
        let opened: Option<(u64, T)> = reader.data_key()?.unwrap(purpose, self.binding().expose(), sealed);
        Ok(opened.map(|(expires_at_ms, contents)| (contents, reader.now.0 < expires_at_ms)))
    }

    /// The query of a link that goes on with the request.
    pub(super) fn link(&self, reader: &Reader<'_>, request: &AuthorizationRequest) -> Result<String, Error> {
        if request.pushed().is_none() && request.device().is_none() {
            return Ok(request.with(PAGE, "").query());
        }
        self.link_to(reader, request, Stage::Link)
    }

    /// The same, at this stage.
    pub(super) fn link_to(
        &self,
        reader: &Reader<'_>,
        request: &AuthorizationRequest,
        stage: Stage,
    ) -> Result<String, Error> {
        Ok(format!("{RESUME}={}", self.ticket(reader, request, stage)?.expose()))
    }

    /// What such a link stands for, with the way to sign in that the link adds. One that has expired starts again.
    pub(super) fn resume(&self, reader: &Reader<'_>, link: &AuthorizationRequest) -> Result<Ticket, Error> {
        let opened = self.open_any(reader, Purpose::SIGN_IN_TICKET, link.get(RESUME).unwrap_or_default())?;
        let (Ticket { request, stage }, is_live) = opened.ok_or(STALE_PAGE)?;
        let is_open = request.get("provider").is_none();
        let names = ["provider", "local_login"].into_iter().filter(|_| is_open).chain([PAGE]);
        let chosen = names.filter_map(|name| Some((name, link.get(name)?)));
        let request = chosen.fold(request, |request, (name, value)| request.with(name, value));
        Ok(Ticket { request, stage: if is_live { stage } else { Stage::Link } })
    }

    pub(super) fn ticket(
        &self,
        reader: &Reader<'_>,
        request: &AuthorizationRequest,
        stage: Stage,
    ) -> Result<Secret, Error> {
        self.seal(reader, Purpose::SIGN_IN_TICKET, &Ticket { request: request.with(PAGE, ""), stage })
    }

    pub(super) fn form(
        &self,
        reader: &Reader<'_>,
        authorization: &Authorization<'_>,
        stage: Stage,
    ) -> Result<Form, Error> {
        let Authorization { request, client, .. } = authorization;
        Ok(Form {
            client: request.account().is_none().then(|| client.name.clone()),
            ticket: self.ticket(reader, request, stage)?,
            query: self.link(reader, request)?,
        })
    }
}

impl CodeFlow {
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
            .read(Consistency::Default, |reader| query(reader, &request.check(reader)?.map_err(|_| STALE_FORM)?))
            .await
    }

    /// Sends the browser to fetch the page, if its stage has an address. Shown in answer to a form or to a provider's
    /// code, it could not be reloaded or gone back to without sending those again.
    pub(super) fn by_redirect(&self, step: NextStep) -> NextStep {
        let ticket = match &step.screen {
            Screen::SecondStep(SecondStepPage { form, .. })
            | Screen::Enrol(EnrolPage { form, .. })
            | Screen::Unverified(UnverifiedPage { form, .. }) => Some(&form.ticket),
            Screen::Consent(page) => Some(&page.form.ticket),
            _ => None,
        };
        let screen = ticket.filter(|_| step.refusal.is_none()).and_then(|ticket| self.address_of(ticket));
        NextStep { screen: screen.unwrap_or(step.screen), ..step }
    }

    pub(super) fn address_of(&self, ticket: &Secret) -> Option<Screen> {
        self.query_of(ticket).map(|query| Screen::Go(Secret::new(format!("oauth/authorize?{query}"))))
    }

    /// What leads to a ticket's stage, once every member would follow it.
    pub(super) fn query_of(&self, ticket: &Secret) -> Option<String> {
        resuming(ticket).filter(|_| self.store.is_upgraded())
    }

    /// The id of the session that a form opens, from its ticket and the credential that came with it.
    pub(super) fn attempt_of(&self, ticket: &Secret, credential: &str) -> Result<SessionId, Error> {
        self.store.peek(|reader| session_from(reader, [ticket.expose(), credential]))
    }
}

/// The query that stands for a ticket, unless that is too long for a URL.
pub(super) fn resuming(ticket: &Secret) -> Option<String> {
    (ticket.expose().len() <= MAX_BYTES_IN_URL).then(|| format!("{RESUME}={}", ticket.expose()))
}

/// An id that nobody can foresee, and that is the same whenever the same thing is sent again.
pub(super) fn session_from(reader: &Reader<'_>, sent: [&str; 2]) -> Result<SessionId, Error> {
    let mac = reader.data_key()?.mac(Purpose::SIGN_IN_ATTEMPT, &sent.map(str::as_bytes));
    mac.bytes().first_chunk().copied().map(SessionId).ok_or(Error::Internal("a MAC is too short"))
}
