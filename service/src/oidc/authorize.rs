//! The authorization endpoint: deciding what a browser must do next, until it has a code.

use quorate_domain::model::{GrantType, Occasion, SignInMethod};
use quorate_domain::{Person, SessionId, spelling};
use quorate_raft::Consistency;

use super::browser::Browser;
use super::device::waiting_grant;
use super::id_token::subject_for;
use super::request::{Authorization, AuthorizationRequest, EXPECTED, RESUME};
use super::ticket::{STALE_PAGE, Stage};
use super::{Choice, CodeFlow, NextStep, Screen, Stranger, documents, pushed};
use crate::base::{Call, Error, Secret};
use crate::identity::{Checked, Upstream};
use crate::infra::Limit;
use crate::state::{Actor, Reader};

const OFFLINE: &str = "offline_access";

/// What the person has done for this request so far.
#[derive(Clone, Copy)]
pub(super) enum Progress {
    Arrived,
    SignedIn(SessionId),
    Consented(SessionId),
}

enum Route {
    Show(Screen),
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
        let request = if request.get(RESUME).is_some() {
            self.store.read(Consistency::Default, |reader| browser.resume(reader, request)).await?
        } else if pushed::names_pushed(request) {
            self.store.read(Consistency::Default, |reader| pushed::open(reader, request)).await?
        } else {
            self.complete(call, request.clone()).await?
        };
        self.find_tenant(call, browser, &request).await.map(NextStep::from)
    }

    async fn complete(&self, call: &Call, mut request: AuthorizationRequest) -> Result<AuthorizationRequest, Error> {
        // Proofs are ignored until then, so no key could redeem the code.
        if !self.store.is_upgraded() {
            request = request.with("dpop_jkt", "");
        }
        let request = documents::follow(&self.store, &self.registration, call, request).await?;
        if !request.may_be_incomplete() {
            return Ok(request);
        }
        self.store.read(Consistency::Default, |reader| Ok(request.completed(reader))).await
    }

    /// Opens the browser's session, and goes on with the request.
    pub(super) async fn enter(
        &self,
        call: &Call,
        browser: &Browser,
        request: &AuthorizationRequest,
        checked: &Checked,
        otp: Option<&Secret>,
    ) -> Result<NextStep, Error> {
        let (id, salt) = self.session_opener.open_browser_session(call, checked, otp).await?;
        let mut browser = browser.clone();
        let cookies = vec![self.store.peek(|reader| browser.adopt(reader, &checked.tenant, id, salt))?];
        Ok(NextStep { screen: self.advance(call, &browser, request, Progress::SignedIn(id)).await?, cookies })
    }

    pub(super) async fn advance(
        &self,
        call: &Call,
        browser: &Browser,
        request: &AuthorizationRequest,
        progress: Progress,
    ) -> Result<Screen, Error> {
        let next = self.store.read(Consistency::Default, |reader| match request.check(reader)? {
            Ok(authorization) => next(reader, browser, &authorization, progress),
            Err(objection) => Ok(Route::Show(objection)),
        });
        match next.await? {
            Route::Show(screen) => Ok(screen),
            Route::Answer(screen, person) => {
                let Some(once) = pushed::single_use(request) else { return Ok(screen) };
                let owner = format!("{} {}", person.tenant, person.subject);
                let is_first =
                    self.store.spend(call, &once, &owner, Occasion::Other, |reader| person.caller(reader)).await?;
                is_first.then_some(screen).ok_or(pushed::UNUSABLE)
            }
            Route::Visit(upstream) => self.visit(call, browser, request, &upstream).await,
        }
    }
}

fn next(
    reader: &Reader<'_>,
    browser: &Browser,
    authorization: &Authorization<'_>,
    progress: Progress,
) -> Result<Route, Error> {
    let Authorization { request, client, scopes, tenant: tenant_id, .. } = authorization;
    let object = |objection| request.object(reader, objection).map(Route::Show);
    let person = browser.person(reader, tenant_id);
    let person = match progress {
        Progress::Arrived => person.filter(|person| will_do(reader, authorization, person)),
        Progress::SignedIn(id) | Progress::Consented(id) => {
            Some(person.filter(|person| person.session == id).ok_or(STALE_PAGE)?)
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
    let remembered = || {
        let tenant = reader.view.tenant(tenant_id).filter(|_| !client.forgets_consent);
        client.skip_consent || tenant.is_some_and(|tenant| tenant.has_consent(&person.subject, client, scopes))
    };
    // RFC 8628 §5.4: only the person can tell whose device it is.
    let device =
        request.device().map(|_| waiting_grant(reader, request)).transpose()?.map(|(_, asking)| Box::new(asking));
    if device.is_none() && (matches!(progress, Progress::Consented(_)) || (!request.prompts("consent") && remembered()))
    {
        let code = super::code::issue(reader, authorization, person.session)?;
        return Ok(Route::Answer(request.answer(reader.settings, &[("code", Some(code.expose()))]), Box::new(person)));
    }
    if request.prompts("none") {
        return object(("consent_required", "the person must consent"));
    }
    let destination = url::Url::parse(request.get("redirect_uri").unwrap_or_default()).ok();
    let email = person.user.as_ref().map(|user| &user.profile().email).filter(|email| !email.is_empty());
    // The client's grants decide that, and not the scope (OpenID Connect Core §11).
    let offline = client.has_grant(GrantType::RefreshToken).then_some(OFFLINE);
    Ok(Route::Show(Screen::Consent {
        client: client.name.clone(),
        ticket: browser.ticket(reader, request, Stage::Consent { session: person.session.to_string() })?,
        person: email.unwrap_or(&person.subject).clone(),
        scopes: scopes.iter().copied().filter(|it| *it != OFFLINE).chain(offline).map(str::to_owned).collect(),
        sees_roles: !client.claims_follow_scope,
        audience: (authorization.audience.iter())
            .filter(|name| (device.is_some() || client.registration.is_some()) && *name != client.public_id())
            .cloned()
            .collect(),
        stranger: client.registration.map(|_| Stranger {
            publisher: url::Url::parse(client.public_id()).ok().and_then(|url| Some(url.host_str()?.to_owned())),
            is_local: destination.as_ref().is_some_and(|url| url.scheme() != "https"),
        }),
        device,
        destination: destination.map(|url| url.host_str().unwrap_or(url.scheme()).to_owned()).unwrap_or_default(),
    }))
}

/// Whether an earlier sign-in is good enough for this request.
pub(super) fn will_do(reader: &Reader<'_>, authorization: &Authorization<'_>, person: &Person) -> bool {
    let request = authorization.request;
    let session = reader.view.session(person.session);
    let federated = session.as_ref().is_some_and(|session| !session.details().provider.is_empty());
    if federated && request.get(super::request::ASK_PROVIDER).is_some() {
        return false;
    }
    let age_s = session.map(|session| reader.now.seconds().saturating_sub(super::code::auth_time(&session)));
    let recent = authorization.max_age_s.is_none_or(|most| age_s.is_some_and(|age_s| age_s < most));
    let meant = request.get("login_hint").is_none_or(|hint| {
        let names = person.user.iter().flat_map(|user| [&user.profile().email, &user.profile().username]);
        names.chain([&person.subject]).any(|name| spelling(name) == spelling(hint))
    });
    let anew = request.prompts("login") || request.prompts("select_account");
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

fn ask_who(reader: &Reader<'_>, browser: &Browser, authorization: &Authorization<'_>) -> Result<Route, Error> {
    let Authorization { request, client, tenant: tenant_id, .. } = authorization;
    let tenant = reader.tenant(tenant_id)?;
    let local = matches!(request.get("local_login"), Some("1" | "true"));
    let offered = tenant.providers().filter(|provider| provider.enabled && !provider.client_id.is_empty() && !local);
    let offered: Vec<_> =
        offered.filter(|provider| request.get("provider").is_none_or(|id| id == provider.id)).collect();
    Ok(match offered[..] {
        [] if !local && request.get("provider").is_some() => {
            Route::Show(request.object(reader, ("invalid_request", "there is no such provider"))?)
        }
        [] => Route::Show(sign_in_form(
            reader,
            browser,
            authorization,
            request.get("login_hint").unwrap_or_default(),
            None,
        )?),
        [provider] => Route::Visit(Box::new(Upstream::open(reader, provider)?)),
        _ => Route::Show(Screen::Choose {
            client: client.name.clone(),
            query: browser.link(reader, request)?,
            providers: offered
                .iter()
                .map(|provider| Choice { id: provider.id.clone(), name: provider.name.clone() })
                .collect(),
            passwords: tenant.settings().sign_in() != SignInMethod::Upstream,
        }),
    })
}

pub(super) fn sign_in_form(
    reader: &Reader<'_>,
    browser: &Browser,
    authorization: &Authorization<'_>,
    identity: &str,
    refusal: Option<Error>,
) -> Result<Screen, Error> {
    let tenant = reader.tenant(authorization.tenant)?;
    let resets = reader.settings.mail.is_some() && tenant.settings().sign_in() == SignInMethod::Password;
    Ok(Screen::SignIn {
        client: authorization.client.name.clone(),
        ticket: browser.ticket(reader, authorization.request, Stage::Password)?,
        identity: identity.to_owned(),
        reset_in: resets.then(|| tenant.id.clone()),
        refusal,
    })
}
