//! Sessions indexed by id, by subject and by expiry, so that no request scans.

use std::ops::Bound;
use std::sync::Arc;

use aws_lc_rs::digest;
use imbl::{OrdMap, OrdSet};

use super::Session;
use crate::ids::{SessionId, Timestamp};
use crate::model::{Ending, SessionKind};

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
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Sessions {
    by_id: OrdMap<SessionId, Arc<Session>>,
    by_expiry: OrdSet<(Timestamp, SessionId)>,
    /// Sessions that have not been ended, by subject and then by number.
    by_subject: OrdMap<(SubjectKey, u64), SessionId>,
    /// How many entries each subject has in `by_subject`.
    counts: OrdMap<SubjectKey, u32>,
    /// By tenant and then by number, ended ones included.
    impersonations: OrdMap<(String, u64), SessionId>,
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

    pub fn get(&self, id: SessionId) -> Option<&Session> {
        self.by_id.get(&id).map(Arc::as_ref)
    }

    pub fn from(&self, first: SessionId) -> impl Iterator<Item = &Session> {
        self.by_id.range(first..).map(|(_, session)| session.as_ref())
    }

    /// The subject's sessions that have not been ended and are numbered above `after`, oldest first.
    pub fn of_subject(&self, subject: SubjectKey, after: u64) -> impl Iterator<Item = &Session> {
        let range = (Bound::Excluded((subject, after)), Bound::Included((subject, u64::MAX)));
        self.by_subject.range(range).filter_map(|(_, id)| self.get(*id))
    }

    /// The tenant's impersonations that are numbered above `after`, oldest first.
    pub fn impersonations(&self, tenant: &str, after: u64) -> impl Iterator<Item = &Session> + use<'_> {
        let range = (Bound::Excluded((tenant.to_owned(), after)), Bound::Included((tenant.to_owned(), u64::MAX)));
        self.impersonations.range(range).filter_map(|(_, id)| self.get(*id))
    }

    pub fn count(&self, subject: SubjectKey) -> u32 {
        self.counts.get(&subject).copied().unwrap_or(0)
    }

    pub fn first_to_expire(&self) -> Option<(Timestamp, SessionId)> {
        self.by_expiry.get_min().copied()
    }

    pub fn insert(&mut self, session: Session) {
        if session.ending.is_none() {
            self.by_subject.insert((session.subject, session.number), session.id);
            self.counts.insert(session.subject, self.count(session.subject) + 1);
        }
        self.impersonations.extend(impersonation_key(&session).map(|key| (key, session.id)));
        self.by_expiry.insert((session.expires_at, session.id));
        self.by_id.insert(session.id, Arc::new(session));
    }

    /// Changes a session's generation and times. To end it, use [`Self::end`].
    pub fn update(&mut self, id: SessionId, change: impl FnOnce(&mut Session)) {
        let Some(session) = self.by_id.get_mut(&id).map(Arc::make_mut) else { return };
        let before = session.expires_at;
        change(session);
        if session.expires_at != before {
            self.by_expiry.remove(&(before, id));
            self.by_expiry.insert((session.expires_at, id));
        }
    }

    /// Ends a session, unless it has been ended already.
    pub fn end(&mut self, id: SessionId, ending: Ending) {
        let Some(session) = self.by_id.get_mut(&id).filter(|session| session.ending.is_none()) else { return };
        Arc::make_mut(session).ending = Some(Box::new(ending));
        let (subject, number) = (session.subject, session.number);
        self.unlist(subject, number);
    }

    pub fn remove(&mut self, id: SessionId) {
        let Some(session) = self.by_id.remove(&id) else { return };
        self.by_expiry.remove(&(session.expires_at, id));
        if let Some(key) = impersonation_key(&session) {
            self.impersonations.remove(&key);
        }
        if session.ending.is_none() {
            self.unlist(session.subject, session.number);
        }
    }

    fn unlist(&mut self, subject: SubjectKey, number: u64) {
        self.by_subject.remove(&(subject, number));
        match self.count(subject) {
            0 | 1 => self.counts.remove(&subject),
            count => self.counts.insert(subject, count - 1),
        };
    }
}

fn impersonation_key(session: &Session) -> Option<(String, u64)> {
    (session.kind == SessionKind::Impersonation).then(|| (session.details().tenant, session.number))
}
