//! What a browser's cookies say.

use std::collections::BTreeMap;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_domain::model::{Client, SessionKind};
use quorate_domain::{Person, Salt, Session, SessionId};

use crate::base::{Error, Secret, random};
use crate::state::{Mac, Purpose, Reader};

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
}

/// A change to a tenant's session cookie.
#[derive(Debug)]
pub struct SessionCookie {
    pub tenant: String,
    /// Empty, with no lifetime, to clear it.
    pub value: Secret,
    pub lifetime: Duration,
}

impl Browser {
    pub fn new(binding: Option<Secret>, sessions: BTreeMap<String, Secret>) -> Result<Self, Error> {
        let ours = |binding: &Secret| {
            binding.expose().len() == 64 && binding.expose().bytes().all(|byte| byte.is_ascii_hexdigit())
        };
        Ok(Self { binding: binding.filter(ours).map_or_else(|| random::secret(""), Ok)?, sessions })
    }

    /// To be set as a cookie with every page.
    pub fn binding(&self) -> &Secret {
        &self.binding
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
    ) -> Result<SessionCookie, Error> {
        let new = URL_SAFE_NO_PAD.encode([&id.0, mac(reader, id, salt)?.bytes()].concat());
        let earlier = self.parts(tenant).filter(|part| parse(part).is_some()).take(MAX_SESSIONS - 1);
        let value = Secret::new([new.as_str()].into_iter().chain(earlier).collect::<Vec<_>>().join("."));
        self.sessions.insert(tenant.to_owned(), value.clone());
        Ok(SessionCookie { tenant: tenant.to_owned(), value, lifetime: reader.settings.browser_session_ttl })
    }

    /// Who is signed in to the tenant. Only the latest session counts, so ending it falls back on no earlier one.
    pub(super) fn person(&self, reader: &Reader<'_>, tenant: &str) -> Option<Person> {
        let session = genuine(reader, tenant, self.parts(tenant).next()?)?;
        reader.view.person(session.id, reader.now)
    }

    /// Who is signed in to the tenants that the client serves.
    pub(super) fn people_of(&self, reader: &Reader<'_>, client: &Client) -> Vec<Person> {
        let served = self.tenants().take(MAX_TENANTS).filter(|tenant| reader.view.serves(client, tenant));
        served.filter_map(|tenant| self.person(reader, tenant)).collect()
    }

    /// Every session of the tenant that this browser has held, latest first.
    pub(super) fn sessions<'a>(&self, reader: &Reader<'a>, tenant: &str) -> Vec<Session<'a>> {
        self.parts(tenant).filter_map(|part| genuine(reader, tenant, part)).collect()
    }

    fn parts(&self, tenant: &str) -> impl Iterator<Item = &str> {
        self.sessions.get(tenant).into_iter().flat_map(|cookie| cookie.expose().split('.')).take(MAX_SESSIONS)
    }
}

fn parse(part: &str) -> Option<(SessionId, [u8; 32])> {
    let bytes = URL_SAFE_NO_PAD.decode(part).ok()?;
    let (id, presented) = bytes.split_first_chunk()?;
    Some((SessionId(*id), presented.try_into().ok()?))
}

fn genuine<'a>(reader: &Reader<'a>, tenant: &str, part: &str) -> Option<Session<'a>> {
    let (id, presented) = parse(part)?;
    let session = reader.view.session(id).filter(|session| session.kind == SessionKind::Browser)?;
    (mac(reader, id, session.salt).ok()?.matches(&presented) && session.details().tenant == tenant).then_some(session)
}

fn mac(reader: &Reader<'_>, id: SessionId, salt: Salt) -> Result<Mac, Error> {
    Ok(reader.data_key()?.mac(Purpose::BROWSER_SESSION, &[&id.0, &salt.0]))
}
