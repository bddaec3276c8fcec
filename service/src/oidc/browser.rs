//! What a browser's cookies say.

use std::collections::BTreeMap;
use std::time::Duration;

use quorate_domain::model::Client;
use quorate_domain::{Person, Salt, Session, SessionId};

use super::session_proof::{Venue, parse};
use crate::base::{Error, Secret, random};
use crate::identity::{App, Asker};
use crate::state::Reader;

/// Signing in again makes a new session. The cookie keeps the earlier ones, so that signing out can end them too.
const MAX_SESSIONS: usize = 8;
/// Of a browser's cookies, how many are looked at.
pub(super) const MAX_TENANTS: usize = 16;

#[derive(Debug, Clone)]
pub struct Browser {
    /// Random. A ticket opens only beside the binding that it was made for, so no other site can submit a form.
    binding: Secret,
    /// The session cookie of each tenant.
    sessions: BTreeMap<String, Secret>,
    pub parked: Option<Secret>,
    pub memory: Option<Secret>,
}

/// A change to a browser's cookies.
#[derive(Debug)]
pub enum Cookie {
    /// The value is empty, with no lifetime, to clear it.
    Session { tenant: String, value: Secret, lifetime: Duration },
    /// What waits for the browser to come back, from a provider or by a mailed link.
    Parked(Secret),
    /// It outlasts every session that the browser has opened.
    Memory(Secret),
}

impl Browser {
    pub fn new(binding: Option<Secret>, sessions: BTreeMap<String, Secret>) -> Result<Self, Error> {
        let ours = |binding: &Secret| {
            binding.expose().len() == 64 && binding.expose().bytes().all(|byte| byte.is_ascii_hexdigit())
        };
        Ok(Self {
            binding: binding.filter(ours).map_or_else(|| random::secret(""), Ok)?,
            sessions,
            parked: None,
            memory: None,
        })
    }

    /// To be set as a cookie with every page.
    pub fn binding(&self) -> &Secret {
        &self.binding
    }

    /// For a link that it asks to be mailed, on its way to this application.
    pub(super) fn asker<'a>(&'a self, app: Option<&'a App>) -> Asker<'a> {
        Asker { browser: Some(&self.binding), app }
    }

    pub(super) fn tenants(&self) -> impl Iterator<Item = &str> {
        self.sessions.keys().map(String::as_str)
    }

    /// Takes on a new session, and returns the cookie that says so.
    pub(super) fn adopt(
        &mut self,
        reader: &Reader<'_>,
        tenant: &str,
        id: SessionId,
        salt: Salt,
    ) -> Result<Cookie, Error> {
        let new = Venue::Pages.prove(reader, id, salt)?;
        let earlier =
            self.parts(tenant).filter(|part| parse(part).is_some_and(|(own, _)| own != id)).take(MAX_SESSIONS - 1);
        let value = Secret::new([new.as_str()].into_iter().chain(earlier).collect::<Vec<_>>().join("."));
        self.sessions.insert(tenant.to_owned(), value.clone());
        Ok(Cookie::Session { tenant: tenant.to_owned(), value, lifetime: reader.settings.browser_session_ttl })
    }

    /// The cookie by which it drops the tenant's sessions, at once or after a while.
    pub(super) fn forget(&self, tenant: String, lifetime: Duration) -> Cookie {
        match self.sessions.get(&tenant).filter(|_| !lifetime.is_zero()).cloned() {
            Some(value) => Cookie::Session { tenant, value, lifetime },
            None => Cookie::Session { tenant, value: Secret::default(), lifetime: Duration::ZERO },
        }
    }

    /// Who is signed in to the tenant. Only the latest session counts, so ending it falls back on no earlier one.
    pub(super) fn person(&self, reader: &Reader<'_>, tenant: &str) -> Option<Person> {
        let session = genuine(reader, tenant, self.parts(tenant).next()?)?;
        reader.view.person(session.id, reader.now)
    }

    /// Whether its sign-in was ended from elsewhere. Expiry clears the cookie, and so, soon, does signing out here.
    pub(super) fn was_signed_out(&self, reader: &Reader<'_>, tenant: &str) -> bool {
        let is_ended = |part| genuine(reader, tenant, part).is_none_or(|session| session.ending.is_some());
        self.parts(tenant).next().is_some_and(is_ended)
    }

    /// Who is signed in to the tenants that the client serves.
    pub(super) fn people_of(&self, reader: &Reader<'_>, client: &Client) -> Vec<Person> {
        let served = self.tenants().take(MAX_TENANTS).filter(|tenant| reader.view.serves(client, tenant));
        served.filter_map(|tenant| self.person(reader, tenant)).collect()
    }

    /// The browser sessions in the tenant's cookie, latest first.
    pub(super) fn sessions<'a>(&self, reader: &Reader<'a>, tenant: &str) -> Vec<Session<'a>> {
        self.parts(tenant).filter_map(|part| genuine(reader, tenant, part)).collect()
    }

    fn parts(&self, tenant: &str) -> impl Iterator<Item = &str> {
        self.sessions.get(tenant).into_iter().flat_map(|cookie| cookie.expose().split('.')).take(MAX_SESSIONS)
    }
}

fn genuine<'a>(reader: &Reader<'a>, tenant: &str, part: &str) -> Option<Session<'a>> {
    Venue::Pages.session(reader, part).filter(|session| session.details().tenant == tenant)
}
