//! The sign-in page, and opening the browser's session once a person has been checked.

use quorate_domain::SessionId;
use quorate_domain::model::{Provider, SignInMethod};

use super::authorize::{Progress, Route};
use super::browser::Browser;
use super::request::{Authorization, AuthorizationRequest};
use super::second_step::{Halfway, ask_for_passkey};
use super::ticket::{STALE_FORM, Stage, Ticket};
use super::{Choice, CodeFlow, NextStep, Passwords, Screen, SignInPage, sign_up};
use crate::base::{Call, Error, Secret};
use crate::identity::account::OtpSetup;
use crate::identity::sign_in::{Attempt, NOT_VERIFIED, SecondStep, takes_registrations};
use crate::identity::{Checked, Credentials, Upstream};
use crate::state::Reader;

/// A person who has been checked, at the door.
pub(super) struct Entry<'a> {
    pub request: &'a AuthorizationRequest,
    pub halfway: Halfway,
    pub second_step: Option<SecondStep>,
    /// From [`CodeFlow::attempt_of`].
    pub id: SessionId,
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
            return Err(STALE_FORM);
        };
        self.try_password(call, browser, &request, ticket, identity, password).await
    }

    /// `form` is whatever tells this form from any other.
    pub(super) async fn try_password(
        &self,
        call: &Call,
        browser: &Browser,
        request: &AuthorizationRequest,
        form: &Secret,
        identity: String,
        password: Secret,
    ) -> Result<NextStep, Error> {
        match self.check_password(call, request, &identity, password).await {
            Ok(checked) => self.enter_by_password(call, browser, request, form, checked, &identity).await,
            Err(error) => self.ask_again(browser, request, &identity, error).await,
        }
    }

    pub(super) async fn check_password(
        &self,
        call: &Call,
        request: &AuthorizationRequest,
        identity: &str,
        password: Secret,
    ) -> Result<Checked, Error> {
        let tenant = self.with_request(request, |_, authorization| Ok(authorization.tenant.to_owned())).await?;
        self.limits.limit_sign_in(call, &tenant, identity).await?;
        let credentials = Credentials { tenant, identity: identity.to_owned(), password, otp: None };
        Ok(self.people.password_check.check(call, &credentials, None).await?.0)
    }

    pub(super) async fn enter_by_password(
        &self,
        call: &Call,
        browser: &Browser,
        request: &AuthorizationRequest,
        form: &Secret,
        checked: Checked,
        identity: &str,
    ) -> Result<NextStep, Error> {
        let id = self.attempt_of(form, &checked.subject)?;
        let halfway = Halfway::new(&self.store, checked, identity)?;
        self.enter(call, browser, Entry { request, halfway, second_step: None, id }).await
    }

    /// Opens the browser's session and goes on with the request, or asks for what is missing.
    pub(super) async fn enter(&self, call: &Call, browser: &Browser, entry: Entry<'_>) -> Result<NextStep, Error> {
        let Entry { request, halfway, second_step, id } = entry;
        let Checked { tenant, subject, .. } = &halfway.checked;
        // A factor that is being set up is never passed over, or the page would say that it is on.
        let enrols = matches!(second_step, Some(SecondStep::NewAuthenticator(..) | SecondStep::NewPasskey(_)));
        let wants_second_factor = enrols || request.wants_second_factor();
        let attempt = Attempt { checked: &halfway.checked, second_step: second_step.as_ref(), wants_second_factor };
        let browser_id = self.store.peek(|reader| browser.id_in(reader, tenant))?;
        let opened = async {
            let opening = match second_step {
                Some(_) => halfway.spent_by(&self.store, call, browser).await?,
                None => call.clone(),
            };
            self.people.session_opener.open_browser_session(&opening, attempt, id, browser_id).await
        };
        let (id, salt) = match opened.await {
            Ok(opened) => opened,
            Err(error) if error == NOT_VERIFIED => return self.ask_to_verify(browser, request, &halfway).await,
            Err(error) => return self.after_refusal(browser, request, halfway, second_step.is_some(), error).await,
        };
        let mut browser = browser.clone();
        let cookies = self.store.peek(|reader| {
            Ok::<_, Error>([browser.adopt(reader, tenant, id, salt)?, browser.remember(reader, tenant, subject)?])
        })?;
        if let Some(SecondStep::NewAuthenticator(OtpSetup(seed), _)) = second_step {
            let session = id.to_string();
            let stage = Stage::RecoveryCodes { session: session.clone(), seed: seed.clone() };
            let step = match self.address_of(&self.store.peek(|reader| browser.ticket(reader, request, stage))?) {
                Some(address) => address.into(),
                None => self.show_recovery_codes(&browser, request, &session, &seed).await?,
            };
            return Ok(step.setting(cookies));
        }
        Ok(self.go_on(call, &browser, request, id).await?.setting(cookies))
    }

    /// For the holder of a session that this request opened.
    pub(super) async fn go_on(
        &self,
        call: &Call,
        browser: &Browser,
        request: &AuthorizationRequest,
        session: SessionId,
    ) -> Result<NextStep, Error> {
        Ok(self.by_redirect(self.advance(call, browser, request, Progress::SignedIn(session)).await?))
    }

    pub(super) async fn ask_again(
        &self,
        browser: &Browser,
        request: &AuthorizationRequest,
        identity: &str,
        refusal: Error,
    ) -> Result<NextStep, Error> {
        let form = self.with_request(request, |reader, authorization| {
            let providers = providers_for(reader, authorization)?;
            let beside = if shows_both(reader, authorization)? { &providers[..] } else { &[] };
            sign_in_page(reader, browser, authorization, beside, Passwords::Form, identity)
        });
        Ok(form.await?.refusing(Some(refusal)))
    }
}

/// For a browser in which nobody will do.
pub(super) fn ask_who(
    reader: &Reader<'_>,
    browser: &Browser,
    authorization: &Authorization<'_>,
) -> Result<Route, Error> {
    let Authorization { request, tenant, .. } = authorization;
    let (tenant, hint) = (reader.tenant(tenant)?, request.get("login_hint").unwrap_or_default());
    if sign_up::is_wanted(request) && takes_registrations(&tenant) {
        return sign_up::page(reader, browser, authorization, hint, "").map(Route::Show);
    }
    let providers = providers_for(reader, authorization)?;
    let passwords = match providers[..] {
        [] if !is_local(request) && request.get("provider").is_some() => {
            return request.object(reader, ("invalid_request", "there is no such provider")).map(Route::Show);
        }
        [] => Passwords::Form,
        _ if shows_both(reader, authorization)? => Passwords::Form,
        // On the way to the account page, an admin must be able to choose their password.
        [provider] if request.account().is_none() || request.get("provider").is_some() => {
            return Ok(Route::Visit(Box::new(Upstream::open(reader, provider)?)));
        }
        _ if tenant.settings().sign_in() == SignInMethod::Upstream => Passwords::LinkForAdmins,
        _ => Passwords::Link,
    };
    sign_in_page(reader, browser, authorization, &providers, passwords, hint).map(Route::Show)
}

fn providers_for<'a>(reader: &Reader<'a>, authorization: &Authorization<'_>) -> Result<Vec<&'a Provider>, Error> {
    let (request, tenant) = (authorization.request, reader.tenant(authorization.tenant)?);
    let are_offered =
        !is_local(request) || (tenant.settings().show_password_form && shows_both(reader, authorization)?);
    let usable = tenant.providers().filter(|it| are_offered && it.enabled && !it.client_id.is_empty());
    Ok(usable.filter(|provider| request.get("provider").is_none_or(|id| id == provider.id)).collect())
}

/// Whether the form stands beside the providers. On the way to the account page no application can ask for it.
fn shows_both(reader: &Reader<'_>, Authorization { request, tenant, .. }: &Authorization<'_>) -> Result<bool, Error> {
    let settings = reader.tenant(tenant)?.record().settings();
    let is_wanted = settings.show_password_form || request.account().is_some();
    Ok(is_wanted && settings.sign_in() != SignInMethod::Upstream && request.get("provider").is_none())
}

fn is_local(request: &AuthorizationRequest) -> bool {
    matches!(request.get("local_login"), Some("1" | "true"))
}

fn sign_in_page(
    reader: &Reader<'_>,
    browser: &Browser,
    authorization: &Authorization<'_>,
    providers: &[&Provider],
    passwords: Passwords,
    identity: &str,
) -> Result<NextStep, Error> {
    let (request, tenant) = (authorization.request, reader.tenant(authorization.tenant)?);
    let resets = reader.settings.mail.is_some() && tenant.settings().sign_in() == SignInMethod::Password;
    let reset = || Ok::<_, Error>(format!("tenant={}&{}", tenant.id, browser.link_to(reader, request, Stage::Link)?));
    let takes_passkeys = tenant.has_passkeys() && passwords != Passwords::LinkForAdmins;
    let request = &if providers.is_empty() { request.clone() } else { request.with_a_choice() };
    let page = SignInPage {
        form: browser.form(reader, &Authorization { request, ..authorization.clone() }, Stage::Password)?,
        identity: identity.to_owned(),
        providers: providers.iter().map(|it| Choice { id: it.id.clone(), name: it.name.clone() }).collect(),
        passwords,
        passkey: if takes_passkeys { ask_for_passkey(reader, browser, request, &[], None)? } else { None },
        reset: resets.then(reset).transpose()?,
        registers: takes_registrations(&tenant),
    };
    Ok(Screen::SignIn(page).of(reader, &tenant.id))
}
