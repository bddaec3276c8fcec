//! Sessions indexed by id, by subject and by expiry, so that no request scans.

use std::ops::Bound;

use aws_lc_rs::digest;
use imbl::OrdMap;

use super::names::Unfolded;
use super::packed::{Details, expiry_of};
use super::pages::{Filler, Pages};
use super::preambles::{Preamble, Preambles};
use super::quota::Census;
use super::{Session, phrases};
use crate::apply::Undecodable;
use crate::ids::{Incarnation, Salt, SessionId, Timestamp};
use crate::model::{self, Ending, SessionDetails, SessionKind};

/// A subject with fewer sessions than this has them counted when asked.
const CROWD: u32 = 32;

/// Stands for a subject of one tenant in the indexes, at a fixed size.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SubjectKey([u8; 16]);

impl SubjectKey {
    pub fn new(tenant: &str, subject: &str) -> Self {
        let named = [&(tenant.len() as u64).to_be_bytes(), tenant.as_bytes(), subject.as_bytes()].concat();
        let mut key = [0; 16];
        key.copy_from_slice(&digest::digest(&digest::SHA256, &named).as_ref()[..16]);
        Self(key)
    }

    fn with(self, number: u64) -> [u8; 24] {
        let mut key = [0; 24];
        key[..16].copy_from_slice(&self.0);
        key[16..].copy_from_slice(&number.to_be_bytes());
        key
    }
}

/// A record of the index by subject: the subject, then the session's number and its id.
pub(super) type Listing = [u8; 40];

#[derive(Debug, Clone, Default)]
pub(crate) struct Sessions {
    /// Ranked by expiry.
    by_id: Pages<16, true>,
    preambles: Preambles,
    /// The ids of sessions that have not been ended, by subject and then by number.
    by_subject: Pages<24, false>,
    /// How many entries a subject has in `by_subject`, if that is a [`CROWD`].
    crowds: OrdMap<SubjectKey, u32>,
    /// By tenant and then by number, ended ones included.
    impersonations: OrdMap<(String, u64), SessionId>,
    pub(super) census: Census,
    pub(super) unfolded: Unfolded,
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
        self.by_id.get(&id.0).and_then(|packed| Session::unpack(packed, &self.preambles))
    }

    pub fn from(&self, first: SessionId) -> impl Iterator<Item = Session<'_>> {
        self.by_id.from(first.0).filter_map(|packed| Session::unpack(packed, &self.preambles))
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
        self.by_id.lowest().and_then(expiry_of)
    }

    /// The tenant's sessions that have been neither ended nor swept.
    pub fn live_in(&self, tenant: &str) -> u64 {
        self.census.live(tenant)
    }

    /// `details` must be the record's own.
    pub fn insert(&mut self, record: model::Session, details: &SessionDetails) -> Result<(), Undecodable> {
        let (packed, listing) = self.take_in(record, details)?;
        if let Some(listing) = listing {
            let subject = subject_of(&listing);
            let count = self.count(subject) + 1;
            self.crowds.extend((count >= CROWD).then_some((subject, count)));
            self.by_subject.put(&listing);
        }
        self.by_id.put(&packed);
        Ok(())
    }

    /// Counts a new session everywhere but in the pages, and gives what goes in those.
    pub(super) fn take_in(
        &mut self,
        record: model::Session,
        details: &SessionDetails,
    ) -> Result<(Vec<u8>, Option<Listing>), Undecodable> {
        let id = SessionId::from_bytes(&record.id).ok_or(Undecodable::Field("session id"))?;
        let salt = Salt(record.salt.as_slice().try_into().map_err(|_| Undecodable::Field("session salt"))?);
        let client = Incarnation(record.client_incarnation);
        let (preamble, subject, rest) = Preamble::cut(client, &record.details);
        let (preamble_number, preamble) = self.preambles.hold(preamble);
        let session = Session {
            id,
            number: record.number,
            client,
            salt,
            generation: record.generation,
            created_at: Timestamp(record.created_at_ms),
            refreshed_at: Timestamp(record.refreshed_at_ms),
            refresh_expires_at: Timestamp(record.refresh_expires_at_ms),
            ends_at: Timestamp(record.ends_at_ms),
            expires_at: Timestamp(record.expires_at_ms),
            access_expires_at: Timestamp(record.access_expires_at_ms.unwrap_or(record.expires_at_ms)),
            earlier: record.earlier.map(Box::new),
            ending: record.ending.map(Box::new),
            retry_mac: record.retry_mac.try_into().ok(),
            token_digest: record.token_digest.try_into().ok(),
            kind: details.kind(),
            rests_on_shares: !details.shares.is_empty(),
            details: Details { preamble: &preamble, preamble_number, subject, rest: &phrases::shorten(rest) },
        };
        self.census.add(&details.tenant, id, ended_at(&session));
        self.impersonations.extend(impersonation_key(&session).map(|key| (key, id)));
        let listing = session.ending.is_none().then(|| {
            self.unfolded.add(details);
            let mut listing = [0; _];
            listing[..24].copy_from_slice(&SubjectKey::new(&details.tenant, &details.subject).with(session.number));
            listing[24..].copy_from_slice(&id.0);
            listing
        });
        Ok((session.pack(), listing))
    }

    /// For a table whose sessions have all been [taken in](Self::take_in). Each run of `listings` must be in order and
    /// follow the one before, and no subject may be in two.
    pub(super) fn with_indexes(
        mut self,
        by_id: Pages<16, true>,
        listings: impl Iterator<Item = Vec<Listing>>,
    ) -> Result<Self, Undecodable> {
        let mut by_subject = Filler::default();
        for run in listings {
            run.iter()
                .all(|listing| by_subject.push(listing))
                .then_some(())
                .ok_or(Undecodable::Field("session number"))?;
            let crowds =
                run.chunk_by(|one, next| subject_of(one) == subject_of(next)).filter(|it| it.len() >= CROWD as usize);
            self.crowds.extend(crowds.map(|listings| (subject_of(&listings[0]), listings.len() as u32)));
        }
        Ok(Self { by_id, by_subject: by_subject.finish(), ..self })
    }

    /// Hands over each session's record, in the order of their ids.
    pub fn export<E>(self, mut sink: impl FnMut(model::Session) -> Result<(), E>) -> Result<(), E> {
        let Self { by_id, preambles, by_subject, .. } = self;
        drop(by_subject);
        by_id.drain(|packed| Session::unpack(packed, &preambles).map_or(Ok(()), |it| sink(it.to_record())))
    }

    /// Changes a session's generation and times. To end it, use [`Self::end`].
    pub fn update(&mut self, id: SessionId, change: impl FnOnce(&mut Session<'_>)) {
        let Some(mut session) = self.get(id) else { return };
        change(&mut session);
        self.by_id.put(&session.pack());
    }

    /// Ends a session, unless it has been ended already.
    pub fn end(&mut self, id: SessionId, ending: Ending) {
        let Some(session) = self.get(id).filter(|session| session.ending.is_none()) else { return };
        let (details, number, at) = (session.details(), session.number, Timestamp(ending.at_ms));
        self.by_id.put(&Session { ending: Some(Box::new(ending)), ..session }.pack());
        self.unlist(&details, number);
        self.census.add(&details.tenant, id, Some(at));
        self.census.remove(&details.tenant, id, None);
    }

    pub fn remove(&mut self, id: SessionId) {
        let Some(session) = self.get(id) else { return };
        let (details, number, ended_at) = (session.details(), session.number, ended_at(&session));
        let preamble = session.details.preamble_number;
        if let Some(key) = impersonation_key(&session) {
            self.impersonations.remove(&key);
        }
        self.preambles.release(preamble);
        if ended_at.is_none() {
            self.unlist(&details, number);
        }
        self.census.remove(&details.tenant, id, ended_at);
        self.by_id.remove(&id.0);
    }

    fn listed(&self, subject: SubjectKey, after: u64) -> impl Iterator<Item = SessionId> {
        let entries = self.by_subject.from(subject.with(after.saturating_add(1)));
        let own = entries.take_while(move |entry| entry.first_chunk() == Some(&subject.0));
        own.filter_map(|entry| entry.last_chunk().copied().map(SessionId))
    }

    fn unlist(&mut self, details: &SessionDetails, number: u64) {
        let subject = SubjectKey::new(&details.tenant, &details.subject);
        self.by_subject.remove(&subject.with(number));
        self.unfolded.remove(details);
        match self.crowds.get(&subject).copied() {
            Some(CROWD) => drop(self.crowds.remove(&subject)),
            Some(count) => drop(self.crowds.insert(subject, count - 1)),
            None => {}
        }
    }
}

/// Equal tables may number their preambles differently.
impl PartialEq for Sessions {
    fn eq(&self, other: &Self) -> bool {
        self.from(SessionId::MIN).eq(other.from(SessionId::MIN))
            && (&self.by_subject, &self.crowds, &self.unfolded) == (&other.by_subject, &other.crowds, &other.unfolded)
            && (&self.impersonations, &self.census, self.opened) == (&other.impersonations, &other.census, other.opened)
            && self.first_to_expire() == other.first_to_expire()
    }
}

fn subject_of(listing: &Listing) -> SubjectKey {
    SubjectKey(listing.first_chunk().copied().unwrap_or_default())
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
    use crate::sessions::SessionImporter;

    #[test]
    fn sessions_expire_in_order_and_are_counted_however_they_are_paged() {
        let scattered = |n: u64, range: u64| (n.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 20) % range;
        let id = |n: u64| SessionId(u128::from(scattered(n, u64::MAX)).to_be_bytes());
        let (mut sessions, mut expected) = (Sessions::default(), BTreeSet::new());
        for n in 1..=2000 {
            let (subject, scope) = (format!("user-{}", n % 20), format!("scope-{}", n % 7));
            let details = SessionDetails { subject, scope, ..SessionDetails::default() };
            let record = model::Session {
                id: id(n).0.into(),
                number: n,
                salt: vec![0; 16],
                expires_at_ms: scattered(n + 5000, 700),
                details: details.encode_to_vec(),
                ..model::Session::default()
            };
            sessions.insert(record, &details).unwrap();
            if n % 3 == 0 {
                sessions.update(id(n / 2), |session| session.expires_at.0 += 300);
            } else if n % 7 == 0 {
                sessions.end(id(n / 3), Ending::default());
            }
        }
        expected.extend(sessions.from(SessionId::MIN).map(|session| (session.expires_at, session.id)));
        assert_eq!((expected.len(), sessions.preambles.len()), (2000, 7));

        let mut importer = SessionImporter::default();
        sessions.from(SessionId::MIN).for_each(|session| importer.add(session.to_record()).unwrap());
        let imported = importer.finish(0).unwrap();
        assert_eq!(imported, sessions);
        for mut sessions in [sessions, imported] {
            expire_all(&mut sessions, &expected);
        }
    }

    fn expire_all(sessions: &mut Sessions, expected: &BTreeSet<(Timestamp, SessionId)>) {
        let subject = SubjectKey::new("", "user-3");
        for &next in expected {
            assert_eq!(sessions.first_to_expire(), Some(next));
            sessions.remove(next.1);
            assert_eq!(sessions.count(subject) as usize, sessions.of_subject(subject, 0).count());
        }
        assert_eq!((sessions.first_to_expire(), sessions.live(), sessions.crowds.len()), (None, 0, 0));
        assert_eq!(sessions.preambles.len(), 0);
    }
}
