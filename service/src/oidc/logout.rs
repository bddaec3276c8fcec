//! Signing out in the browser (OpenID Connect RP-Initiated Logout 1.0).

use std::collections::BTreeSet;
use std::time::Duration;

use quorate_domain::model::{EndReason, SessionKind, ShareKind};
use quorate_domain::{Person, Session, SessionId};
use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};

use super::browser::Browser;
use super::destination::Destination;
use super::hint::read_hint;
use super::mail_pages::usual_tenant;
use super::memory::opened_in;
use super::redirect::is_registered;
use super::request::app_at;
use super::ticket::{STALE_PAGE, resuming};
use super::{News, NextStep, Screen, Way};
use crate::base::urls::with_query;
use crate::base::{Call, Error, Secret};
use crate::identity::sign_in::REPEATS_WITHIN_MS;
use crate::identity::{App, Federation, Upstream, UpstreamTokens};
use crate::infra::Limit;
use crate::state::{Purpose, Reader, Store};
use crate::tenancy::clients::listed;
use crate::tenancy::{ClientAuth, ClientCredentials, Limits};
use crate::tokens::Sessions;

/// How long a browser may stay at the provider's own sign-out.
const RETURN_WITHIN_MS: u64 = 30 * 60_000;

#[derive(Debug)]
pub struct EndSessionRequest {
    pub id_token_hint: Option<Secret>,
    pub client_id: Option<String>,
    pub post_logout_redirect_uri: Option<String>,
    pub state: Option<String>,
    /// For a shared client, where there is no hint to say which.
    pub tenant: Option<String>,
    /// In place of the rest, at the address of the form that confirms.
    pub resume: Option<Secret>,
}

/// A sign-out that has been checked.
#[derive(Serialize, Deserialize)]
struct Plan {
    /// Without a hint to name one, every tenant of the client that the browser is signed in to.
    tenants: Vec<String>,
    /// The session that the hint came with.
    hinted: Option<String>,
    then: Option<Secret>,
    /// Whether to visit the tenant's only provider even though the browser did not sign in there through this cluster.
    at_provider: bool,
    /// The application that asked, to go back to if there is no `then`, or if the person cancels.
    app: Option<App>,
}

enum Next {
    Ask(Box<NextStep>),
    CarryOut(Plan),
}

/// Signs a browser out, here and at its provider.
#[derive(Clone)]
pub struct BrowserSignOut {
    store: Store,
    client_auth: ClientAuth,
    limits: Limits,
    sessions: Sessions,
    federation: Federation,
}

impl BrowserSignOut {
    pub(crate) fn new(
        store: &Store,
        client_auth: &ClientAuth,
        limits: &Limits,
        sessions: &Sessions,
        federation: &Federation,
    ) -> Self {
        Self {
            store: store.clone(),
            client_auth: client_auth.clone(),
            limits: limits.clone(),
            sessions: sessions.clone(),
            federation: federation.clone(),
        }
    }

    pub async fn begin(&self, call: &Call, browser: &Browser, request: &EndSessionRequest) -> Result<NextStep, Error> {
        self.limits.limit_address(call, Limit::Request).await?;
        let planned = self.store.read(Consistency::Default, |reader| {
            let resumed = request.resume.iter().find_map(|it| browser.open(reader, Purpose::SIGN_OUT_TICKET, it).ok());
            let is_resumed = resumed.is_some();
            let mut plan = resumed.map_or_else(|| plan(reader, browser, request), Ok)?;
            let (has_hint, hinted) = (plan.hinted.is_some(), hinted(reader, &plan));
            // §2: otherwise any site could sign a person out, and so could an ID token of a sign-in that is long over.
            let speaks_for = |person: &Person| {
                hinted.as_ref().is_some_and(|session| {
                    let details = session.details();
                    let is_of_browser =
                        browser.sessions(reader, &person.tenant).iter().any(|own| own.id.0 == *details.parent);
                    details.subject == person.subject && (session.ending.is_none() || is_of_browser)
                })
            };
            let mut ask = false;
            for tenant in &plan.tenants {
                ask |= match browser.person(reader, tenant) {
                    Some(person) => !speaks_for(&person),
                    None => {
                        let hinted_in = hinted.as_ref().map(|session| session.details().browser);
                        hinted_in != Some(browser.id_in(reader, tenant)?) && !browser.opened(reader, tenant)?.is_empty()
                    }
                };
            }
            // The page that says so is being reloaded.
            let is_done = is_resumed && plan.tenants.iter().all(|tenant| browser.sessions(reader, tenant).is_empty());
            plan.hinted.take_if(|_| ask);
            plan.next(reader, browser, ask || !(has_hint || is_done))
        });
        self.ask_or_carry_out(call, browser, planned.await?).await
    }

    /// Signs out for a client whose own pages speak for the person, here and at the provider. `page` is the address of
    /// the page that asked, if that is not Quorate's. Unless the client lists it, the person is asked first.
    pub async fn begin_for(
        &self,
        call: &Call,
        browser: &Browser,
        client: &ClientCredentials,
        then: &Destination,
        page: Option<&str>,
    ) -> Result<NextStep, Error> {
        self.limits.limit_address(call, Limit::Request).await?;
        let planned = self.store.read(Consistency::Default, |reader| {
            let client = *self.client_auth.authenticate(reader, client)?;
            let (app, then) = (app_at(client, then.as_str()), Some(Secret::new(then.as_str().to_owned())));
            let plan = Plan { tenants: vec![client.tenant.clone()], hinted: None, then, at_provider: true, app };
            let ask = page.is_some_and(|page| !page.contains("://") || listed(client, page).is_none());
            plan.next(reader, browser, ask)
        });
        self.ask_or_carry_out(call, browser, planned.await?).await
    }

    /// For a person who has asked on their account page.
    pub(super) async fn leave(&self, call: &Call, browser: &Browser, tenant: &str) -> Result<NextStep, Error> {
        let plan = Plan { tenants: vec![tenant.to_owned()], hinted: None, then: None, at_provider: false, app: None };
        self.carry_out(call, browser, plan).await
    }

    pub async fn confirm(&self, call: &Call, browser: &Browser, ticket: &Secret) -> Result<NextStep, Error> {
        self.limits.limit_address(call, Limit::Request).await?;
        let plan = self
            .store
            .read(Consistency::Default, |reader| browser.open(reader, Purpose::SIGN_OUT_TICKET, ticket))
            .await?;
        self.carry_out(call, browser, plan).await
    }

    /// The browser is back from the provider's own sign-out.
    pub async fn return_from_sign_out(
        &self,
        call: &Call,
        browser: &Browser,
        state: Option<&Secret>,
    ) -> Result<NextStep, Error> {
        self.limits.limit_address(call, Limit::Callback).await?;
        let returned = self.store.read(Consistency::Default, |reader| {
            let key = reader.data_key()?;
            let open = |sealed| {
                let opened: Option<(u64, Option<Secret>)> = key.unwrap(Purpose::SIGN_OUT_RETURN, "", sealed);
                opened.filter(|(until_ms, _)| reader.now.0 < *until_ms).map(|(_, then)| then)
            };
            let then = match state {
                Some(state) => open(state.expose()).ok_or(STALE_PAGE)?,
                None => browser.parked().find_map(open).flatten(),
            };
            Ok(match then {
                Some(url) => Screen::Redirect(url).into(),
                None => signed_out(reader, &usual_tenant(reader, browser)?, None),
            })
        });
        returned.await
    }

    async fn ask_or_carry_out(&self, call: &Call, browser: &Browser, next: Next) -> Result<NextStep, Error> {
        match next {
            Next::Ask(step) => Ok(*step),
            Next::CarryOut(plan) => self.carry_out(call, browser, plan).await,
        }
    }

    async fn carry_out(&self, call: &Call, browser: &Browser, plan: Plan) -> Result<NextStep, Error> {
        let found = self.store.read(Consistency::Default, |reader| {
            let hinted = hinted(reader, &plan);
            let parent = hinted.as_ref().and_then(|session| SessionId::from_bytes(&session.details().parent));
            let mut sessions: Vec<_> =
                plan.tenants.iter().flat_map(|tenant| browser.sessions(reader, tenant)).collect();
            // The first of two clicks ends the session, and the browser never hears the rest of its answer.
            let is_unsettled = |session: &&Session| {
                let is_fresh = |at_ms| reader.now.0 < at_ms + REPEATS_WITHIN_MS;
                session.ending.as_ref().is_none_or(|it| it.reason() == EndReason::SignedOut && is_fresh(it.at_ms))
            };
            // The way there shows the provider's ID token, which a client that merely holds a hint must not see.
            let visit = sessions.iter().filter(is_unsettled).find_map(|session| upstream_of(reader, session));
            let visit = visit
                .map(|(upstream, tokens)| (upstream, Some(tokens.id_token)))
                .or_else(|| Some((only_provider(reader, plan.tenants.first().filter(|_| plan.at_provider)?)?, None)));
            sessions.extend(
                parent.filter(|id| sessions.iter().all(|own| own.id != *id)).and_then(|id| reader.view.session(id)),
            );
            let upstreams: Vec<_> =
                sessions.iter().filter(is_unsettled).filter_map(|session| upstream_of(reader, session)).collect();
            // A hint whose session has ended says nothing of what its browser has opened since.
            let beside_hinted = hinted
                .iter()
                .filter(|session| session.ending.is_none())
                .map(Session::details)
                .flat_map(|it| opened_in(reader, &it.tenant, &it.subject, &it.browser));
            sessions.extend(beside_hinted.collect::<Vec<_>>().into_iter().chain(hinted));
            for tenant in &plan.tenants {
                sessions.extend(browser.opened(reader, tenant)?);
            }
            // A parent that has expired is named too, for the sake of its other descendants.
            let mut seen = BTreeSet::new();
            let ids: Vec<_> =
                sessions.iter().map(|session| session.id).chain(parent).filter(|id| seen.insert(*id)).collect();
            Ok((ids, upstreams, visit, plan.tenant(reader, browser)?))
        });
        let (ids, upstreams, visit, tenant) = found.await?;
        if !ids.is_empty() {
            self.sessions.sign_out(call, &ids).await?;
        }
        futures_util::future::join_all(
            upstreams.iter().map(|(upstream, tokens)| self.federation.revoke_upstream(call, upstream, tokens)),
        )
        .await;

        let (then, mut away) = (plan.then, None);
        if let Some((upstream, hint)) = &visit {
            let state = self.store.peek(|reader| {
                reader.data_key()?.wrap(Purpose::SIGN_OUT_RETURN, "", &(reader.now.plus_ms(RETURN_WITHIN_MS).0, &then))
            })?;
            away = self.federation.end_session_url(call, upstream, hint.as_ref(), &state).await.map(|url| {
                let parked = (!upstream.returns_sign_out_state()).then(|| browser.park(&state));
                NextStep::from(Screen::Redirect(url)).setting(parked)
            });
        }
        // A second click can cancel the way to the provider, and needs the ended session to find it again.
        let kept_for = Duration::from_millis(if away.is_some() && !plan.at_provider { REPEATS_WITHIN_MS } else { 0 });
        let step = away.or(then.map(|url| Screen::Redirect(url).into()));
        let step = step.unwrap_or_else(|| self.store.peek(|reader| signed_out(reader, &tenant, plan.app)));
        let forgotten = plan.tenants.into_iter().map(|tenant| browser.forget(tenant, kept_for));
        Ok(step.setting(forgotten).setting(self.store.peek(|reader| browser.move_on(reader))?))
    }
}

impl Plan {
    fn next(self, reader: &Reader<'_>, browser: &Browser, ask: bool) -> Result<Next, Error> {
        if !ask {
            return Ok(Next::CarryOut(self));
        }
        let (ticket, tenant) = (browser.seal(reader, Purpose::SIGN_OUT_TICKET, &self)?, self.tenant(reader, browser)?);
        let cancel = self.app.map_or_else(|| Way::Account(tenant.clone()), Way::App);
        let query = resuming(&ticket).unwrap_or_default();
        Ok(Next::Ask(Box::new(Screen::ConfirmSignOut { ticket, query, cancel }.of(reader, &tenant))))
    }

    /// Whose pages to show.
    fn tenant(&self, reader: &Reader<'_>, browser: &Browser) -> Result<String, Error> {
        self.tenants.first().cloned().map_or_else(|| usual_tenant(reader, browser), Ok)
    }
}

fn signed_out(reader: &Reader<'_>, tenant: &str, app: Option<App>) -> NextStep {
    let ways = vec![app.map_or_else(|| Way::Account(tenant.to_owned()), Way::App)];
    Screen::Notice { news: News::SignedOut, ways }.of(reader, tenant)
}

fn plan(reader: &Reader<'_>, browser: &Browser, request: &EndSessionRequest) -> Result<Plan, Error> {
    let invalid = |problem: &str| Error::Invalid(problem.to_owned());
    let hint = request.id_token_hint.as_ref().map(|hint| read_hint(reader, hint)).transpose()?.flatten();
    let hinted_tenant = hint.as_ref().map_or("", |(client, _)| &client.tenant);
    let named = request.client_id.as_ref().map(|id| {
        reader
            .view
            .client_in(hinted_tenant, id)
            .ok_or_else(|| invalid("the application is not registered here (client_id)"))
    });
    let client = match (hint.as_ref().map(|(client, _)| *client), named.transpose()?) {
        (Some(hinted), Some(named)) if hinted.id != named.id => {
            return Err(invalid("the id_token_hint was issued to another client than client_id"));
        }
        (hinted, named) => hinted.or(named),
    };
    let registered = |uri: &str| {
        // Anyone could have one that registered itself send people anywhere.
        client.filter(|client| client.registration.is_none()).is_some_and(|client| {
            is_registered(&client.post_logout_redirect_uris, uri) || is_registered(&client.redirect_uris, uri)
        })
    };
    if request.post_logout_redirect_uri.as_ref().is_some_and(|uri| !registered(uri)) {
        return Err(invalid("the application has not registered the address to return to (post_logout_redirect_uri)"));
    }
    if request.state.as_ref().is_some_and(|state| state.len() > 2048) {
        return Err(invalid("state is longer than 2048 bytes"));
    }
    let shared = client.is_some_and(|client| reader.view.share(ShareKind::Client, &client.id).is_some());
    let meant = |tenant: &String| {
        let served = client.is_none_or(|client| reader.view.serves(client, tenant));
        let named = !shared || request.tenant.as_ref().is_none_or(|named| named == tenant);
        served && named
    };
    let tenants = match (&hint, client) {
        (Some((client, hint)), _) => vec![hint.tenant_id.as_ref().unwrap_or(&client.tenant).clone()],
        (None, Some(client)) if !shared => vec![client.tenant.clone()],
        (None, _) => browser.known_tenants(reader)?.into_iter().filter(meant).collect(),
    };
    Ok(Plan {
        tenants,
        hinted: hint.map(|(_, hint)| hint.sid),
        then: request
            .post_logout_redirect_uri
            .as_ref()
            .map(|uri| with_query(uri, &[("state", request.state.as_deref())])),
        at_provider: false,
        app: client.and_then(|it| app_at(it, request.post_logout_redirect_uri.as_ref().or(it.redirect_uris.first())?)),
    })
}

fn hinted<'a>(reader: &Reader<'a>, plan: &Plan) -> Option<Session<'a>> {
    let session = reader.view.session(SessionId::parse(plan.hinted.as_ref()?)?)?;
    (session.kind == SessionKind::Code && plan.tenants.contains(&session.details().tenant)).then_some(session)
}

fn only_provider(reader: &Reader<'_>, tenant: &str) -> Option<Upstream> {
    let mut providers = reader.view.tenant(tenant)?.providers().filter(|provider| provider.enabled);
    let only = providers.next().filter(|_| providers.next().is_none())?;
    Upstream::open(reader, only).ok()
}

fn upstream_of(reader: &Reader<'_>, session: &Session) -> Option<(Upstream, UpstreamTokens)> {
    let details = session.details();
    let upstream = Upstream::open(reader, reader.view.tenant(&details.tenant)?.provider(&details.provider)?).ok()?;
    let tokens = UpstreamTokens::open(reader, &upstream, &details.sealed_upstream_tokens)?;
    Some((upstream, tokens))
}
