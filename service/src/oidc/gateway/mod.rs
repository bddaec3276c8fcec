//! Signing people in to a web application that has no sign-in of its own, through the gateway in front of it.
//!
//! The gateway asks about every request, and relays whatever is not a pass. Quorate is the application's client here,
//! and issues it no token: the cookie only names a session. So it has nothing to rotate, parallel requests have nothing
//! to race for, and each is judged by the records as they are now.

mod application;
mod round_trip;

use std::sync::Arc;

use quick_cache::sync::Cache;
use quorate_domain::model::{Caller, ExtendSession, command};
use quorate_domain::{Person, Session, SessionId};
use quorate_raft::Consistency;
use serde_json::{Map, Value};
use url::Url;

use self::application::Application;
use self::round_trip::send_to_sign_in;
use super::id_token::subject_for;
use crate::authz::{Authorizer, Needs};
use crate::base::time::millis;
use crate::base::urls::with_query;
use crate::base::{Call, Error, Rejection, Secret};
use crate::state::{Reader, Store};
use crate::tokens::Sessions;
use crate::tokens::claims::access_claims;

const CALLBACK_PATH: &str = "/_quorate/callback";
const SIGN_OUT_PATH: &str = "/_quorate/logout";
/// A session in use costs one write in this time, or in a quarter of its idle lifetime if that is shorter.
const EXTEND_EVERY_MS: u64 = 3_600_000;
const EXTEND_AGAIN_MS: u64 = 5000;
const MAX_EXTENSIONS_REMEMBERED: usize = 4096;

/// What the gateway's settings say.
pub struct Protection<'a> {
    pub client: &'a str,
    /// One that the client serves, or for a shared one `*`. `default` if absent.
    pub tenant: Option<&'a str>,
    /// In lower case, without a leading dot.
    pub cookie_domain: Option<&'a str>,
    pub needs: &'a Needs,
}

/// A browser's request to the application.
pub struct AppRequest {
    pub url: Url,
    /// Whether the browser will show the answer, and so can be sent elsewhere.
    pub navigates: bool,
    /// The origin of the page that made it, if that is another.
    pub foreign_origin: Option<String>,
    /// The values of its cookies of either kind.
    pub sessions: Vec<Secret>,
    pub bindings: Vec<Secret>,
}

pub enum Passage {
    /// It may pass. These are the claims that an access token would have if it were issued now.
    Pass(Map<String, Value>),
    Redirect {
        to: Secret,
        cookie: Option<AppCookie>,
    },
}

pub enum AppCookie {
    /// Ties a sign-in to the browser that set out on it.
    Binding(Secret),
    /// With no lifetime, it is cleared.
    Session { proof: Secret, lifetime_s: u64 },
}

enum Finding {
    Known { person: Person, scope: String, claims: Map<String, Value>, extension: Option<Extension> },
    Stranger(Passage),
}

struct Extension {
    caller: Option<Caller>,
    session: SessionId,
    refreshed_at_ms: u64,
    idle_ttl_ms: u64,
}

/// Answers a gateway's questions about the requests of browsers.
#[derive(Clone)]
pub struct GatewaySignIn {
    store: Store,
    authorizer: Authorizer,
    sessions: Sessions,
    /// The extensions that this node has just proposed, so that parallel requests do not each make one.
    extending: Arc<Cache<(SessionId, u64, u64), ()>>,
}

impl GatewaySignIn {
    pub(crate) fn new(store: &Store, authorizer: &Authorizer, sessions: &Sessions) -> Self {
        Self {
            store: store.clone(),
            authorizer: authorizer.clone(),
            sessions: sessions.clone(),
            extending: Arc::new(Cache::new(MAX_EXTENSIONS_REMEMBERED)),
        }
    }

    pub async fn answer(
        &self,
        call: &Call,
        protection: &Protection<'_>,
        request: &AppRequest,
    ) -> Result<Passage, Error> {
        protection.needs.requests()?;
        match request.url.path() {
            CALLBACK_PATH | SIGN_OUT_PATH if !request.navigates => {
                Err(Rejection::Absent("this is a page to visit").into())
            }
            CALLBACK_PATH => self.come_back(call, protection, request).await,
            SIGN_OUT_PATH => self.sign_out(call, protection, request).await,
            _ => self.admit(call, protection, request).await,
        }
    }

    async fn admit(&self, call: &Call, protection: &Protection<'_>, request: &AppRequest) -> Result<Passage, Error> {
        let find = |reader: &Reader<'_>| identify(reader, &Application::find(reader, protection, request)?, request);
        match self.store.read(Consistency::Default, find).await? {
            Finding::Stranger(passage) => Ok(passage),
            Finding::Known { person, scope, claims, extension } => {
                self.authorizer.pass_person(call, &person, &scope, protection.needs).await?;
                extension.into_iter().for_each(|extension| self.extend(call, extension));
                Ok(Passage::Pass(claims))
            }
        }
    }

    /// No request waits for the write. If it fails, a later request tries again.
    fn extend(&self, call: &Call, Extension { caller, session, refreshed_at_ms, idle_ttl_ms }: Extension) {
        let key = (session, refreshed_at_ms, self.store.now_ms() / EXTEND_AGAIN_MS);
        if self.extending.get(&key).is_none() {
            self.extending.insert(key, ());
            let command = command::Kind::ExtendSession(ExtendSession { session_id: session.0.to_vec(), idle_ttl_ms });
            let (store, call) = (self.store.clone(), call.clone());
            tokio::spawn(async move {
                if let Err(error) = store.propose(&call, caller, command).await {
                    tracing::debug!(session_id = %session, %error, "a session was not extended");
                }
            });
        }
    }

    /// Ends the application's session, and goes on to the page that asks about the rest.
    async fn sign_out(&self, call: &Call, protection: &Protection<'_>, request: &AppRequest) -> Result<Passage, Error> {
        let found = self.store.read(Consistency::Default, |reader| {
            let app = Application::find(reader, protection, request)?;
            let parameters = [("client_id", Some(app.client.id.as_str())), ("tenant", app.tenant)];
            let to = with_query(&reader.settings.url("/oauth/logout"), &parameters);
            Ok((signed_in(reader, &app, request).map(|(session, _)| session.id), to))
        });
        let (session, to) = found.await?;
        if let Some(id) = session {
            self.sessions.sign_out(call, &[id]).await?;
        }
        Ok(Passage::Redirect { to, cookie: Some(AppCookie::Session { proof: Secret::default(), lifetime_s: 0 }) })
    }
}

fn identify(reader: &Reader<'_>, app: &Application<'_>, request: &AppRequest) -> Result<Finding, Error> {
    let Some((session, person)) = signed_in(reader, app, request) else {
        return match request.navigates {
            true => send_to_sign_in(reader, app, request).map(Finding::Stranger),
            false => Err(Rejection::Absent("nobody is signed in; visit a page of the application").into()),
        };
    };
    if request.foreign_origin.as_ref().is_some_and(|origin| !app.admits_origin(origin)) {
        return Err(Error::Denied {
            code: "cross_origin",
            detail: "a page of another origin may use the cookie only if the client's allowed_origins names it",
        });
    }
    // What the client has lost since the session was opened, the session loses too.
    let mut details = session.details();
    details.scope =
        details.scope.split(' ').filter(|scope| app.client.allows_scope(scope)).collect::<Vec<_>>().join(" ");
    let tenant = reader.tenant(&details.tenant)?;
    let user = tenant.user(&details.subject).filter(|_| details.of_user);
    let mut claims =
        user.map(|user| access_claims(tenant, user, &app.client, &details, session.id)).unwrap_or_default();
    let own = [
        ("sub", subject_for(reader, &app.client, &details)?),
        ("tenant_id", details.tenant),
        ("client_id", details.client_id),
        ("sid", session.id.to_string()),
        ("scope", details.scope.clone()),
    ];
    claims.extend(own.map(|(name, value)| (name.to_owned(), value.into())));

    let (idle_ttl_ms, refreshed_at_ms) = (millis(reader.settings.refresh_ttl(&app.client)), session.refreshed_at.0);
    let is_due = session.refreshed_at.plus_ms(EXTEND_EVERY_MS.min(idle_ttl_ms / 4)) <= reader.now;
    let extension = (is_due && session.refresh_expires_at < session.ends_at).then(|| Extension {
        caller: app.client.caller(),
        session: session.id,
        refreshed_at_ms,
        idle_ttl_ms,
    });
    Ok(Finding::Known { person, scope: details.scope, claims, extension })
}

fn signed_in<'a>(reader: &Reader<'a>, app: &Application<'_>, request: &AppRequest) -> Option<(Session<'a>, Person)> {
    request.sessions.iter().find_map(|proof| {
        let session = app.venue().session(reader, proof.expose()).filter(|it| it.client == app.client.incarnation())?;
        let person = reader.view.person(session.id, reader.now)?;
        // The record stays for as long as its code is good, which may be longer.
        let is_fresh = reader.now < session.refresh_expires_at;
        if !is_fresh {
            reader.view.needs_latest();
        }
        (is_fresh && app.tenant.is_none_or(|tenant| tenant == person.tenant)).then_some((session, person))
    })
}
