//! Sessions indexed by id, by subject and by expiry, so that no request scans.

use std::ops::Bound;

use aws_lc_rs::digest;
use imbl::{OrdMap, OrdSet};

use super::Session;
use super::packed::expiry_of;
use super::pages::{Page, Pages, Rewritten};
use super::quota::Census;
use crate::ids::{SessionId, Timestamp};
use crate::model::{Ending, SessionDetails, SessionKind};

/// A subject with fewer sessions than this has them counted when asked.
const CROWD: u32 = 32;

/// Stands for a subject of one tenant in the indexes, at a fixed size.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SubjectKey([u8; 16]);

impl SubjectKey {
    pub fn new(tenant: &str, subject: &str) -> Self {
        let mut hash = digest::Context::new(&digest::SHA256);
        hash.update(&(tenant.len() as u64).to_be_bytes());
        hash.update(tenant.as_bytes());
        hash.update(subject.as_bytes());
        let mut key = [0; 16];
        key.copy_from_slice(&hash.finish().as_ref()[..16]);
        Self(key)
    }

    fn with(self, number: u64) -> [u8; 24] {
        let mut key = [0; 24];
        key[..16].copy_from_slice(&self.0);
        key[16..].copy_from_slice(&number.to_be_bytes());
        key
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Sessions {
    by_id: Pages<16>,
    /// The first to expire of each page of `by_id`.
    by_expiry: OrdSet<(Timestamp, SessionId)>,
    /// The ids of sessions that have not been ended, by subject and then by number.
    by_subject: Pages<24>,
    /// How many entries a subject has in `by_subject`, if that is a [`CROWD`].
    crowds: OrdMap<SubjectKey, u32>,
    /// By tenant and then by number, ended ones included.
    impersonations: OrdMap<(String, u64), SessionId>,
    pub(super) census: Census,
    /// How many sessions were ever opened.
    pub opened: u64,
}

impl Sessions {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    pub fn live(&self) -> usize {
        self.by_subject.len()
    }

    pub fn get(&self, id: SessionId) -> Option<Session<'_>> {
        self.by_id.get(&id.0).and_then(Session::unpack)
    }

    pub fn from(&self, first: SessionId) -> impl Iterator<Item = Session<'_>> {
        self.by_id.from(first.0).filter_map(Session::unpack)
    }

    /// The subject's sessions that have not been ended and are numbered above `after`, oldest first.
    pub fn of_subject(&self, subject: SubjectKey, after: u64) -> impl Iterator<Item = Session<'_>> {
        self.listed(subject, after).filter_map(|id| self.get(id))
    }

    /// The tenant's impersonations that are numbered above `after`, oldest first.
    pub fn impersonations(&self, tenant: &str, after: u64) -> impl Iterator<Item = Session<'_>> + use<'_> {
        let range = (Bound::Excluded((tenant.to_owned(), after)), Bound::Included((tenant.to_owned(), u64::MAX)));
        self.impersonations.range(range).filter_map(|(_, id)| self.get(*id))
    }

    pub fn count(&self, subject: SubjectKey) -> u32 {
        self.crowds.get(&subject).copied().unwrap_or_else(|| self.listed(subject, 0).count() as u32)
    }

    pub fn first_to_expire(&self) -> Option<(Timestamp, SessionId)> {
        self.by_expiry.get_min().copied()
    }

    /// The tenant's sessions that have been neither ended nor swept.
    pub fn live_in(&self, tenant: &str) -> u64 {
        self.census.live(tenant)
    }

    /// `details` must be the session's own.
    pub fn insert(&mut self, session: Session<'_>, details: &SessionDetails) {
        self.census.add(&details.tenant, session.id, ended_at(&session));
        if session.ending.is_none() {
            let subject = SubjectKey::new(&details.tenant, &details.subject);
            let count = self.count(subject) + 1;
            self.crowds.extend((count >= CROWD).then_some((subject, count)));
            self.by_subject.put(&[&subject.with(session.number)[..], &session.id.0].concat());
        }
        self.impersonations.extend(impersonation_key(&session).map(|key| (key, session.id)));
        self.put(&session.pack());
    }

    /// Changes a session's generation and times. To end it, use [`Self::end`].
    pub fn update(&mut self, id: SessionId, change: impl FnOnce(&mut Session<'_>)) {
        let Some(mut session) = self.get(id) else { return };
        change(&mut session);
        self.put(&session.pack());
    }

    /// Ends a session, unless it has been ended already.
    pub fn end(&mut self, id: SessionId, ending: Ending) {
        let Some(session) = self.get(id).filter(|session| session.ending.is_none()) else { return };
        let (details, number, at) = (session.details(), session.number, Timestamp(ending.at_ms));
        self.put(&Session { ending: Some(Box::new(ending)), ..session }.pack());
        self.unlist(&details, number);
        self.census.add(&details.tenant, id, Some(at));
        self.census.remove(&details.tenant, id, None);
    }

    pub fn remove(&mut self, id: SessionId) {
        let Some(session) = self.get(id) else { return };
        let (details, number, ended_at) = (session.details(), session.number, ended_at(&session));
        if let Some(key) = impersonation_key(&session) {
            self.impersonations.remove(&key);
        }
        if ended_at.is_none() {
            self.unlist(&details, number);
        }
        self.census.remove(&details.tenant, id, ended_at);
        let rewritten = self.by_id.remove(&id.0);
        self.follow(rewritten);
    }

    fn listed(&self, subject: SubjectKey, after: u64) -> impl Iterator<Item = SessionId> {
        let entries = self.by_subject.from(subject.with(after.saturating_add(1)));
        let own = entries.take_while(move |entry| entry.first_chunk() == Some(&subject.0));
        own.filter_map(|entry| entry.last_chunk().copied().map(SessionId))
    }

    fn unlist(&mut self, details: &SessionDetails, number: u64) {
        let subject = SubjectKey::new(&details.tenant, &details.subject);
        self.by_subject.remove(&subject.with(number));
        match self.crowds.get(&subject).copied() {
            Some(CROWD) => drop(self.crowds.remove(&subject)),
            Some(count) => drop(self.crowds.insert(subject, count - 1)),
            None => {}
        }
    }

    fn put(&mut self, packed: &[u8]) {
        let rewritten = self.by_id.put(packed);
        self.follow(rewritten);
    }

    /// Keeps `by_expiry` in step with the pages.
    fn follow(&mut self, Rewritten { old, new }: Rewritten) {
        let earliest = |page: Option<Page>| page?.records().filter_map(expiry_of).min();
        let (old, new) = (old.map(earliest), new.map(earliest));
        for gone in old.iter().filter(|first| !new.contains(first)).flatten() {
            self.by_expiry.remove(gone);
        }
        self.by_expiry.extend(new.into_iter().filter(|first| !old.contains(first)).flatten());
    }
}

/// Equal tables may be paged differently, and so differ in `by_expiry`.
impl PartialEq for Sessions {
    fn eq(&self, other: &Self) -> bool {
        (&self.by_id, &self.by_subject, &self.crowds) == (&other.by_id, &other.by_subject, &other.crowds)
            && (&self.impersonations, &self.census, self.opened) == (&other.impersonations, &other.census, other.opened)
            && self.first_to_expire() == other.first_to_expire()
    }
}

fn ended_at(session: &Session<'_>) -> Option<Timestamp> {
    session.ending.as_ref().map(|ending| Timestamp(ending.at_ms))
}

fn impersonation_key(session: &Session<'_>) -> Option<(String, u64)> {
    (session.kind == SessionKind::Impersonation).then(|| (session.details().tenant, session.number))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use prost::Message;

    use super::*;
    use crate::model;

    #[test]
    fn sessions_expire_in_order_and_are_counted_however_they_are_paged() {
        let scattered = |n: u64, range: u64| (n.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 20) % range;
        let id = |n: u64| SessionId(u128::from(scattered(n, u64::MAX)).to_be_bytes());
        let (mut sessions, mut expected) = (Sessions::default(), BTreeSet::new());
        for n in 1..=2000 {
            let details = SessionDetails { subject: format!("user-{}", n % 20), ..SessionDetails::default() };
            let record = model::Session {
                id: id(n).0.into(),
                number: n,
                salt: vec![0; 16],
                expires_at_ms: scattered(n + 5000, 700),
                details: details.encode_to_vec(),
                ..model::Session::default()
            };
            sessions.import(&record).unwrap();
            if n % 3 == 0 {
                sessions.update(id(n / 2), |session| session.expires_at.0 += 300);
            } else if n % 7 == 0 {
                sessions.end(id(n / 3), Ending::default());
            }
        }
        expected.extend(sessions.from(SessionId::MIN).map(|session| (session.expires_at, session.id)));
        assert_eq!(expected.len(), 2000);

        let subject = SubjectKey::new("", "user-3");
        for next in expected {
            assert_eq!(sessions.first_to_expire(), Some(next));
            sessions.remove(next.1);
            assert_eq!(sessions.count(subject) as usize, sessions.of_subject(subject, 0).count());
        }
        assert_eq!((sessions.first_to_expire(), sessions.live(), sessions.crowds.len()), (None, 0, 0));
    }
}
