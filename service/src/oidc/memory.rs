//! Knowing a browser again after its sign-in has expired, while the applications that it opened go on refreshing.
//!
//! Each session that a browser opens carries the browser's id. Sessions are found by subject, so a lasting cookie holds
//! that id and who has signed in here. It signs nobody in.

use quorate_domain::model::SessionKind;
use quorate_domain::{Session, SessionId};
use serde::{Deserialize, Serialize};

use super::browser::{Browser, Cookie, MAX_TENANTS};
use crate::base::jwk::base64_sha256;
use crate::base::{Error, Secret};
use crate::state::{Purpose, Reader};

/// Of the people's tenants and subjects together. The longest unseen are forgotten.
const MAX_BYTES: usize = 1200;

#[derive(Serialize, Deserialize)]
struct Memory {
    id: String,
    /// Tenants and subjects, latest first.
    people: Vec<(String, String)>,
}

/// A browser as it was, by which to tell later whether anyone has signed in or out there.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Moment {
    /// One of the person's, which would end if they signed this device out from another.
    session: Option<String>,
    /// Of the cookie, which each sign-in and sign-out seals anew.
    digest: String,
}

impl Browser {
    /// With a first cookie if it has none, since deleting a later one must not bring the moment back.
    pub(super) fn moment(
        &self,
        reader: &Reader<'_>,
        tenant: &str,
        subject: &str,
    ) -> Result<(Moment, Option<Cookie>), Error> {
        let sealed = self.memory.clone().map_or_else(|| self.sealed_anew(reader), Ok)?;
        let own = opened_in(reader, tenant, subject, &self.id_in(reader, tenant)?);
        let session = own.iter().max_by_key(|it| (it.kind == SessionKind::Browser, it.number));
        let moment = Moment { session: session.map(|it| it.id.to_string()), digest: base64_sha256(sealed.expose()) };
        Ok((moment, self.memory.is_none().then_some(Cookie::Memory(sealed))))
    }

    /// The cookie that ends every earlier moment.
    pub(super) fn move_on(&self, reader: &Reader<'_>) -> Result<Option<Cookie>, Error> {
        self.memory.as_ref().map(|_| self.sealed_anew(reader).map(Cookie::Memory)).transpose()
    }

    pub(super) fn has_moved_on(&self, reader: &Reader<'_>, then: &Moment) -> bool {
        let has_ended = |id| reader.view.session(id).is_none_or(|session| session.ending.is_some());
        then.session.as_deref().and_then(SessionId::parse).is_some_and(has_ended)
            || self.memory.as_ref().is_none_or(|sealed| base64_sha256(sealed.expose()) != then.digest)
    }

    /// It differs between tenants, so that two cannot tell that they share a visitor.
    pub(super) fn id_in(&self, reader: &Reader<'_>, tenant: &str) -> Result<Vec<u8>, Error> {
        let parts = [self.recall(reader)?.id, tenant.to_owned()];
        let mac = reader.data_key()?.mac(Purpose::BROWSER_ID, &[parts[0].as_bytes(), parts[1].as_bytes()]);
        Ok(mac.bytes().iter().take(12).copied().collect())
    }

    pub(super) fn remember(&self, reader: &Reader<'_>, tenant: &str, subject: &str) -> Result<Cookie, Error> {
        let (Memory { id, people }, latest) = (self.recall(reader)?, (tenant.to_owned(), subject.to_owned()));
        let mut bytes = 0;
        let fits = |(tenant, subject): &(String, String)| {
            bytes += tenant.len() + subject.len() + 8;
            bytes <= MAX_BYTES
        };
        let people = [latest.clone()].into_iter().chain(people.into_iter().filter(|it| *it != latest)).take_while(fits);
        let memory = Memory { id, people: people.collect() };
        reader.data_key()?.wrap(Purpose::BROWSER_MEMORY, "", &memory).map(Cookie::Memory)
    }

    /// The tenants that it is signed in to or has been, latest first.
    pub(super) fn known_tenants(&self, reader: &Reader<'_>) -> Result<Vec<String>, Error> {
        let remembered = self.recall(reader)?.people.into_iter().map(|(tenant, _)| tenant);
        let mut tenants = Vec::new();
        for tenant in remembered.chain(self.tenants().take(MAX_TENANTS).map(str::to_owned)) {
            if !tenants.contains(&tenant) && reader.view.tenant(&tenant).is_some() {
                tenants.push(tenant);
            }
        }
        Ok(tenants)
    }

    /// The tenant's sessions that it opened, whoever's they are, and that have not been ended.
    pub(super) fn opened<'a>(&self, reader: &Reader<'a>, tenant: &str) -> Result<Vec<Session<'a>>, Error> {
        let id = self.id_in(reader, tenant)?;
        let remembered = self.recall(reader)?.people.into_iter().filter(|(own, _)| own == tenant).map(|(_, it)| it);
        let mut subjects: Vec<_> =
            remembered.chain(self.sessions(reader, tenant).iter().map(|it| it.details().subject)).collect();
        subjects.sort();
        subjects.dedup();
        Ok(subjects.iter().flat_map(|subject| opened_in(reader, tenant, subject, &id)).collect())
    }

    fn sealed_anew(&self, reader: &Reader<'_>) -> Result<Secret, Error> {
        reader.data_key()?.wrap(Purpose::BROWSER_MEMORY, "", &self.recall(reader)?)
    }

    /// Tabs that sign in together for the first time must agree on the id, so it comes from the binding that they share.
    fn recall(&self, reader: &Reader<'_>) -> Result<Memory, Error> {
        let key = reader.data_key()?;
        let kept = self.memory.as_ref().and_then(|sealed| key.unwrap(Purpose::BROWSER_MEMORY, "", sealed.expose()));
        let first = || hex::encode(key.fingerprint(Purpose::BROWSER_ID, self.binding()));
        Ok(kept.unwrap_or_else(|| Memory { id: first(), people: Vec::new() }))
    }
}

/// The subject's sessions that carry this browser's id.
pub(super) fn opened_in<'a>(reader: &Reader<'a>, tenant: &str, subject: &str, browser: &[u8]) -> Vec<Session<'a>> {
    let mut sessions = reader.view.own_sessions(tenant, subject);
    sessions.retain(|session| !browser.is_empty() && session.details().browser == browser);
    sessions
}
