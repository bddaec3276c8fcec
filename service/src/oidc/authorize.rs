//! The authorization endpoint: deciding what a browser must do next, until it has a code.

use quorate_domain::{Person, SessionId, spelling};
use quorate_raft::Consistency;

use super::browser::Browser;
use super::id_token::subject_for;
use super::request::{Authorization, AuthorizationRequest, EXPECTED, PAGE, RESUME};
use super::sign_in::ask_who;
use super::ticket::{STALE_FORM, Stage, Ticket};
use super::{CodeFlow, NextStep, Screen, consent, documents, pushed};
use crate::base::urls::encode;
use crate::base::{Call, Error, Secret};
use crate::identity::Upstream;
use crate::infra::Limit;
use crate::state::Reader;

/// What the person has done for this request so far.
#[derive(Clone, Copy)]
pub(super) enum Progress {
    Arrived,
    SignedIn(SessionId),
    /// To a page that was shown to the holder of this session, who may have signed out since.
    Returned(SessionId),
    Consented(SessionId),
}

pub(super) enum Route {
    Show(NextStep),
    /// Hands over a code, for this person.
    Answer(Screen, Box<Person>),
    Visit(Box<Upstream>),
}

impl CodeFlow {
    pub async fn authorize(
        &self,
        call: &Call,
        browser: &Browser,
        request: &AuthorizationRequest,
    ) -> Result<NextStep, Error> {
        self.limits.limit_address(call, Limit::Request).await?;
        let Ticket { request, stage } = if request.get(RESUME).is_some() {
            self.store.read(Consistency::Default, |reader| browser.resume(reader, request)).await?
        } else if pushed::names_pushed(request) {
            return match self.store.read(Consistency::Default, |reader| pushed::open(reader, request)).await? {
                Some(request) => self.begin_pushed(call, browser, &request).await,
                None => self.store.peek(|reader| pushed::unusable(reader, request)),
            };
        } else {
            Ticket { request: self.complete(call, request.clone()).await?, stage: Stage::Link }
        };
        match stage {
            _ if request.pushed().is_some_and(|(_, deadline_ms)| deadline_ms <= self.store.now_ms()) => {
                self.store.peek(|reader| pushed::unusable(reader, &request))
            }
            _ if request.get(PAGE) == Some("other") => self.find_tenant(call, browser, &request.for_another()).await,
            Stage::Otp(halfway) if !halfway.is_over(&self.store, browser) => {
                self.ask_for_second_step(browser, &request, halfway).await
            }
            Stage::Unverified(waiting) => self.show_waiting(browser, &request, waiting).await,
            Stage::RecoveryCodes { session, seed } => {
                self.show_recovery_codes(browser, &request, &session, &seed).await
            }
            Stage::Consent { session } => {
                let progress = SessionId::parse(&session).map_or(Progress::Arrived, Progress::Returned);
                self.advance(call, browser, &request, progress).await
            }
            _ => self.find_tenant(call, browser, &request).await,
        }
    }

    /// Its first page gets an address that can be reloaded after the `request_uri` has expired.
    async fn begin_pushed(
        &self,
        call: &Call,
        browser: &Browser,
        request: &AuthorizationRequest,
    ) -> Result<NextStep, Error> {
        let step = self.find_tenant(call, browser, request).await?;
        if !matches!(step.screen, Screen::Address(_) | Screen::SignIn(_) | Screen::SignUp(_) | Screen::Consent(_)) {
            return Ok(step);
        }
        let ticket = self.store.peek(|reader| browser.ticket(reader, request, Stage::Link))?;
        Ok(self.address_of(&ticket).map_or(step, NextStep::from))
    }

    async fn complete(&self, call: &Call, mut request: AuthorizationRequest) -> Result<AuthorizationRequest, Error> {
        // Proofs are ignored until then, so no key could redeem the code, and no session could say how it was opened.
        if !self.store.is_upgraded() {
            request = request.with("dpop_jkt", "").with("acr_values", "");
        }
        let request = documents::follow(&self.store, &self.registration, call, request).await?;
        if !request.may_be_incomplete() {
            return Ok(request);
        }
        self.store.read(Consistency::Default, |reader| Ok(request.completed(reader))).await
    }

    pub(super) async fn advance(
        &self,
        call: &Call,
        browser: &Browser,
        request: &AuthorizationRequest,
        progress: Progress,
    ) -> Result<NextStep, Error> {
        let next = self.store.read(Consistency::Default, |reader| match request.check(reader)? {
            Ok(authorization) => next(reader, browser, &authorization, progress),
            Err(objection) => Ok(Route::Show(objection)),
        });
        match next.await? {
            Route::Show(step) => Ok(step),
            Route::Answer(screen, person) => {
                let answers_form = matches!(progress, Progress::SignedIn(_) | Progress::Consented(_));
                let may_have = pushed::spend(&self.store, call, request, &person, answers_form).await?;
                if may_have { Ok(screen.into()) } else { self.store.peek(|reader| pushed::unusable(reader, request)) }
            }
            Route::Visit(upstream) => self
                .visit(call, browser, request, &upstream)
                .await
                .or_else(|error| self.trouble(browser, request, error)),
        }
    }
}

fn next(
    reader: &Reader<'_>,
    browser: &Browser,
    authorization: &Authorization<'_>,
    progress: Progress,
) -> Result<Route, Error> {
    let Authorization { request, tenant: tenant_id, .. } = authorization;
    let object = |objection| request.object(reader, objection).map(Route::Show);
    let person = browser.person(reader, tenant_id);
    let person = match progress {
        Progress::Arrived => person.filter(|person| will_do(reader, authorization, person)),
        Progress::Returned(id) => person.filter(|it| it.session == id || will_do(reader, authorization, it)),
        Progress::SignedIn(id) | Progress::Consented(id) => {
            Some(person.filter(|person| person.session == id).ok_or(STALE_FORM)?)
        }
    };
    let Some(person) = person else {
        return match request.prompts("none") {
            true => object(("login_required", "the person must sign in")),
            false => ask_who(reader, browser, authorization),
        };
    };
    if !is_expected(reader, authorization, &person) {
        return object(("login_required", "someone signed in other than the id_token_hint names"));
    }
    if let Some(query) = request.account() {
        let query: Vec<_> = url::form_urlencoded::parse(query.as_bytes()).collect();
        let query = encode(query.iter().map(|(name, value)| (name.as_ref(), value.as_ref())));
        return Ok(Route::Show(Screen::Go(Secret::new(format!("account?{query}"))).into()));
    }
    // RFC 8628 §5.4: only the person can tell whose device it is.
    let has_consented = matches!(progress, Progress::Consented(_)) || consent::stands(reader, authorization, &person);
    if request.device().is_none() && has_consented {
        let code = super::code::issue(reader, authorization, person.session)?;
        return Ok(Route::Answer(request.answer(reader.settings, &[("code", Some(code.expose()))]), Box::new(person)));
    }
    if request.prompts("none") {
        return object(("consent_required", "the person must consent"));
    }
    consent::ask(reader, browser, authorization, &person).map(Route::Show)
}

/// Whether an earlier sign-in is good enough for this request.
pub(super) fn will_do(reader: &Reader<'_>, authorization: &Authorization<'_>, person: &Person) -> bool {
    let request = authorization.request;
    let session = reader.view.session(person.session);
    let federated = session.as_ref().is_some_and(|session| !session.details().provider.is_empty());
    if federated && request.get(super::request::ASK_PROVIDER).is_some() {
        return false;
    }
    let is_required = reader.view.tenant(&person.tenant).is_none_or(|it| it.settings().require_second_factor);
    let needs_two = is_required || request.wants_second_factor();
    if needs_two && !session.as_ref().is_some_and(|session| session.details().has_second_factor()) {
        return false;
    }
    let age_s = session.map(|session| reader.now.seconds().saturating_sub(super::code::auth_time(&session)));
    let recent = authorization.max_age_s.is_none_or(|most| age_s.is_some_and(|age_s| age_s < most));
    let meant = request.get("login_hint").is_none_or(|hint| {
        let names = person.user.iter().flat_map(|user| [&user.profile().email, &user.profile().username]);
        names.chain([&person.subject]).any(|name| spelling(name) == spelling(hint))
    });
    let anew = request.prompts("login") || request.prompts("select_account") || super::sign_up::is_wanted(request);
    recent && meant && !anew && is_expected(reader, authorization, person)
}

/// OpenID Connect Core §3.1.2.2
fn is_expected(
    reader: &Reader<'_>,
    Authorization { request, client, .. }: &Authorization<'_>,
    person: &Person,
) -> bool {
    let Some(expected) = request.get(EXPECTED) else { return true };
    let as_known = || subject_for(reader, client, &reader.view.session(person.session)?.details()).ok();
    let subject = expected.split_once('/').filter(|(tenant, _)| *tenant == person.tenant).map(|(_, subject)| subject);
    subject.is_some_and(|subject| subject == person.subject || as_known().is_some_and(|sub| sub == subject))
}

/// What the person is called on a page.
pub(super) fn name_of(person: &Person) -> String {
    let names = person.user.iter().flat_map(|user| [&user.profile().email, &user.profile().username]);
    names.chain([&person.subject]).find(|name| !name.is_empty()).cloned().unwrap_or_default()
}
