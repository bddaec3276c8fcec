//! The step after a password or a provider: a one-time code or a passkey, or setting one up. A passkey can also be the
//! only step.

use quorate_domain::Timestamp;
use quorate_domain::model::Passkey;
use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};

use super::browser::Browser;
use super::memory::Moment;
use super::request::{Authorization, AuthorizationRequest};
use super::sign_in::Entry;
use super::ticket::{LIFETIME_MS, STALE_FORM, STALE_PAGE, Stage, Ticket};
use super::{CodeFlow, EnrolPage, News, NextStep, PasskeyForm, Screen, SecondStepPage, Way};
use crate::base::random::Seed;
use crate::base::{Call, Class, Error, Secret};
use crate::identity::account::{OtpSetup, name_of_passkey};
use crate::identity::passkeys::RelyingParty;
use crate::identity::sign_in::{RECHECK, SecondStep};
use crate::identity::{Checked, Proof};
use crate::infra::Limit;
use crate::state::{Reader, SingleUse, Store};

/// A person whose first factor was right.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Halfway {
    pub checked: Checked,
    /// What they typed, if anything.
    pub identity: String,
    /// For an authenticator, in case they must set one up. A ticket of release 1 has none.
    #[serde(default)]
    seed: Option<Seed>,
    #[serde(default)]
    expires_at_ms: u64,
    /// When the second step was first asked for. Signing out ends this too.
    #[serde(default)]
    since: Option<Moment>,
}

impl Halfway {
    pub fn new(store: &Store, checked: Checked, identity: &str) -> Result<Self, Error> {
        let expires_at_ms = store.now_ms() + LIFETIME_MS;
        Ok(Self { checked, identity: identity.trim().to_owned(), seed: Some(Seed::new()?), expires_at_ms, since: None })
    }

    fn is_signed_out(&self, reader: &Reader<'_>, browser: &Browser) -> bool {
        let Checked { tenant, subject, .. } = &self.checked;
        let is_here = browser.person(reader, tenant).is_some_and(|person| person.subject == *subject);
        !is_here && self.since.as_ref().is_some_and(|then| browser.has_moved_on(reader, then))
    }

    /// It stands for a password and stays in the browser's history, so the session that it opens must spend it.
    pub async fn spent_by(&self, store: &Store, call: &Call, browser: &Browser) -> Result<Call, Error> {
        if store.read(Consistency::Default, |reader| Ok(self.is_signed_out(reader, browser))).await? {
            return Err(STALE_PAGE);
        }
        let owner = format!("{} {}", self.checked.tenant, self.checked.subject);
        let spending = self.as_single_use(store, |reader, once| once.spent_by(reader, call, &owner));
        spending.unwrap_or_else(|| Ok(call.clone()))
    }

    /// Whether it can no longer be used, as far as this node knows. Opening its session has the last word.
    pub fn is_over(&self, store: &Store, browser: &Browser) -> bool {
        let is_over = |reader: &Reader<'_>, once: &SingleUse<'_>| {
            once.expires_at <= reader.now || once.is_spent(reader) == Ok(true) || self.is_signed_out(reader, browser)
        };
        self.as_single_use(store, is_over) == Some(true)
    }

    /// None while release 1 is about, which spends nothing. No URL holds a ticket until then.
    fn as_single_use<T>(&self, store: &Store, apply: impl Fn(&Reader<'_>, &SingleUse<'_>) -> T) -> Option<T> {
        let name = hex::encode(self.seed.as_ref().filter(|_| store.is_upgraded())?.bytes::<16>("first factor"));
        let once = SingleUse { name: ["first factor", &name, ""], expires_at: Timestamp(self.expires_at_ms) };
        Some(store.peek(|reader| apply(reader, &once)))
    }

    fn setup(&self) -> Result<OtpSetup, Error> {
        self.seed.clone().map(OtpSetup).ok_or(STALE_FORM)
    }
}

impl CodeFlow {
    /// `is_new` says that the code is of the authenticator which the page has just shown.
    pub async fn submit_otp(
        &self,
        call: &Call,
        browser: &Browser,
        ticket: &Secret,
        code: Secret,
        is_new: bool,
    ) -> Result<NextStep, Error> {
        let Ticket { request, stage: Stage::Otp(halfway) } = self.open_ticket(call, browser, ticket).await? else {
            return Err(STALE_FORM);
        };
        let name = Some(&halfway.identity).filter(|typed| !typed.is_empty()).unwrap_or(&halfway.checked.subject);
        if let Err(error) = self.limits.limit_sign_in(call, &halfway.checked.tenant, name).await {
            return self.after_refusal(browser, &request, halfway, true, error).await;
        }
        let id = self.attempt_of(ticket, code.expose())?;
        let step = if is_new { SecondStep::NewAuthenticator(halfway.setup()?, code) } else { SecondStep::Code(code) };
        self.enter(call, browser, Entry { request: &request, halfway, second_step: Some(step), id }).await
    }

    /// Takes what the browser's authenticator answered, to a challenge or to an offer.
    pub async fn submit_passkey(
        &self,
        call: &Call,
        browser: &Browser,
        ticket: &Secret,
        answer: &Secret,
    ) -> Result<NextStep, Error> {
        let Ticket { request, stage } = self.open_ticket(call, browser, ticket).await?;
        let (request, id) = (&request, self.attempt_of(ticket, answer.expose())?);
        let party = RelyingParty::of(self.store.settings()).ok_or(STALE_FORM)?;
        self.limits.limit_address(call, Limit::SignInFromAddress).await?;
        let (halfway, step) = match stage {
            Stage::NewPasskey(offer, halfway) => {
                (halfway, party.register(&offer, answer, name_of_passkey(call)).map(SecondStep::NewPasskey))
            }
            Stage::Passkey(challenge, halfway) => {
                let checked = self.with_request(request, |reader, Authorization { tenant, .. }| {
                    Ok(((*tenant).to_owned(), party.verify(reader.tenant(tenant)?, &challenge, answer)))
                });
                let (tenant, proof) = checked.await?;
                if let Err(error) = &proof {
                    self.people.sign_in_log.record(call, &tenant, "passkey", None, Some(error));
                }
                match (halfway, proof) {
                    (Some(halfway), proof) => (halfway, proof.map(SecondStep::Passkey)),
                    (None, Err(error)) => return self.ask_again(browser, request, "", error).await,
                    (None, Ok(proof)) => {
                        let checked = Checked { tenant, subject: proof.user_id.clone(), proof: Proof::Passkey(proof) };
                        let entry =
                            Entry { request, halfway: Halfway::new(&self.store, checked, "")?, second_step: None, id };
                        return self.enter(call, browser, entry).await;
                    }
                }
            }
            _ => return Err(STALE_FORM),
        };
        match step {
            Ok(step) => self.enter(call, browser, Entry { request, halfway, second_step: Some(step), id }).await,
            Err(error) => self.after_refusal(browser, request, halfway, true, error).await,
        }
    }

    /// Asks for the second step, or for it again, or goes back to the first.
    pub(super) async fn after_refusal(
        &self,
        browser: &Browser,
        request: &AuthorizationRequest,
        mut halfway: Halfway,
        gave_second: bool,
        error: Error,
    ) -> Result<NextStep, Error> {
        let error = if halfway.is_over(&self.store, browser) { STALE_PAGE } else { error };
        let has_user = !matches!(halfway.checked.proof, Proof::Backend { .. });
        let is_missing = has_user && (error == Error::OtpRequired || error == Error::SECOND_FACTOR_REQUIRED);
        let may_retry = matches!(error.class(), Class::Unauthenticated | Class::Throttled | Class::Unavailable);
        if is_missing || (gave_second && may_retry && error != RECHECK && error != STALE_PAGE) {
            let Checked { tenant, subject, .. } = &halfway.checked;
            let (now, cookie) = self.store.peek(|reader| browser.moment(reader, tenant, subject))?;
            halfway.since.get_or_insert(now);
            let step = self.ask_for_second_step(browser, request, halfway).await?.setting(cookie);
            return Ok(self.by_redirect(step.refusing(gave_second.then_some(error))));
        }
        match halfway.checked.proof {
            Proof::Upstream { .. } => self.trouble(browser, request, error),
            _ => self.ask_again(browser, request, &halfway.identity, error).await,
        }
    }

    pub(super) async fn ask_for_second_step(
        &self,
        browser: &Browser,
        request: &AuthorizationRequest,
        halfway: Halfway,
    ) -> Result<NextStep, Error> {
        self.with_request(request, |reader, authorization| {
            let tenant = reader.tenant(authorization.tenant)?;
            let user = tenant.user(&halfway.checked.subject).ok_or(RECHECK)?;
            let (takes_code, passkeys) = (user.confirmed_otp().is_some(), tenant.passkeys_of(&user.id));
            let mut form = browser.form(reader, authorization, Stage::Otp(halfway.clone()))?;
            // So that reloading a wrong code does not ask for the password again.
            form.query = self.query_of(&form.ticket).unwrap_or(form.query);
            if takes_code || !passkeys.is_empty() {
                let asked = (!passkeys.is_empty())
                    .then(|| ask_for_passkey(reader, browser, request, &passkeys, Some(&halfway)));
                let page = SecondStepPage { form, takes_code, passkey: asked.transpose()?.flatten() };
                return Ok(Screen::SecondStep(page).of(reader, &tenant.id));
            }
            let offered = RelyingParty::of(reader.settings).map(|party| {
                let (offer, options) = party.offer(reader, user)?;
                Ok::<_, Error>(PasskeyForm {
                    ticket: browser.ticket(reader, request, Stage::NewPasskey(offer, halfway.clone()))?,
                    options,
                })
            });
            let (authenticator, passkey) = (halfway.setup()?.enrolment(reader, user)?, offered.transpose()?);
            Ok(Screen::Enrol(EnrolPage { form, authenticator, passkey }).of(reader, &tenant.id))
        })
        .await
    }

    /// For the holder of `session`, in which an authenticator was set up from `seed`. Anyone else goes on without.
    pub(super) async fn show_recovery_codes(
        &self,
        browser: &Browser,
        request: &AuthorizationRequest,
        session: &str,
        seed: &Seed,
    ) -> Result<NextStep, Error> {
        self.with_request(request, |reader, Authorization { tenant, .. }| {
            let then = browser.link_to(reader, request, Stage::Consent { session: session.to_owned() })?;
            // Spending a recovery code is not fenced.
            reader.view.needs_latest();
            let user =
                browser.person(reader, tenant).filter(|it| it.session.to_string() == session).and_then(|it| it.user);
            let codes = user.map(|user| OtpSetup(seed.clone()).codes_in_force(reader, &user)).unwrap_or_default();
            if codes.is_empty() {
                return Ok(Screen::Go(Secret::new(format!("oauth/authorize?{then}"))).into());
            }
            Ok(Screen::RecoveryCodes { codes, then: Way::Continue(then) }.of(reader, tenant))
        })
        .await
    }

    /// Ends at a page from which the request can start again. It asks nothing of the cluster, which may be what failed.
    pub(super) fn trouble(
        &self,
        browser: &Browser,
        request: &AuthorizationRequest,
        error: Error,
    ) -> Result<NextStep, Error> {
        self.store.peek(|reader| {
            let Ok(Ok(authorization)) = request.check(reader) else { return Err(error) };
            let again = Way::Continue(browser.link(reader, &request.with("provider", ""))?);
            let ways = [again].into_iter().chain(authorization.app().map(Way::App)).collect();
            Ok(Screen::Notice { news: News::Trouble, ways }.of(reader, authorization.tenant).refusing(Some(error)))
        })
    }
}

/// None where the issuer cannot have passkeys.
pub(super) fn ask_for_passkey(
    reader: &Reader<'_>,
    browser: &Browser,
    request: &AuthorizationRequest,
    allowed: &[&Passkey],
    halfway: Option<&Halfway>,
) -> Result<Option<PasskeyForm>, Error> {
    let Some(party) = RelyingParty::of(reader.settings) else { return Ok(None) };
    let (challenge, options) = party.challenge(reader.now, allowed)?;
    Ok(Some(PasskeyForm {
        ticket: browser.ticket(reader, request, Stage::Passkey(challenge, halfway.cloned()))?,
        options,
    }))
}
