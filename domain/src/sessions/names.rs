//! Finding a person's sessions. Quorate opens them under the user's id, but a client may use any name that it likes.

use std::collections::BTreeSet;

use imbl::OrdMap;

use super::{Session, SubjectKey};
use crate::model::{SessionDetails, User};
use crate::{State, View, fold};

/// Under which subjects a user's sessions are looked for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Naming {
    /// Their id alone.
    Exact,
    /// Their address too, in any case.
    Addressed,
    /// And their username.
    Any,
}

impl Naming {
    /// People choose their own names, so they reach only the sessions under an address that they have proved.
    pub fn for_owner(user: &User) -> Self {
        if user.profile().email_verified { Self::Addressed } else { Self::Exact }
    }
}

/// How many live sessions have each of the few subjects that are an address, but not a folded one. It is by the fold.
#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Unfolded(OrdMap<(SubjectKey, String), u32>);

impl Unfolded {
    pub fn add(&mut self, details: &SessionDetails) {
        if let Some(key) = key_of(details) {
            *self.0.entry(key).or_default() += 1;
        }
    }

    pub fn remove(&mut self, details: &SessionDetails) {
        let Some(key) = key_of(details) else { return };
        match self.0.get_mut(&key) {
            Some(count) if *count > 1 => *count -= 1,
            _ => drop(self.0.remove(&key)),
        }
    }

    fn of(&self, tenant: &str, folded: &str) -> impl Iterator<Item = &String> + use<'_> {
        let key = SubjectKey::new(tenant, folded);
        self.0.range((key, String::new())..).take_while(move |((own, _), _)| *own == key).map(|((_, name), _)| name)
    }
}

fn key_of(details: &SessionDetails) -> Option<(SubjectKey, String)> {
    let SessionDetails { tenant, subject, .. } = details;
    let folded = subject.contains('@').then(|| fold(subject)).filter(|folded| folded != subject)?;
    Some((SubjectKey::new(tenant, &folded), subject.clone()))
}

impl State {
    /// A subject's sessions that have not been ended and are numbered above `after`, oldest first. Unless `naming` is
    /// exact, an address also finds the sessions under its user's id, since a token profile may have made that their
    /// `sub`. With [`Naming::Any`], a user's id or address finds those under all their names.
    pub(crate) fn sessions_of(&self, tenant: &str, subject: &str, naming: Naming, after: u64) -> Vec<Session<'_>> {
        let users = self.tenants.get(tenant).filter(|_| naming != Naming::Exact).map(|realm| &realm.users);
        let addressed = users.filter(|_| subject.contains('@')).and_then(|users| users.named(subject));
        let mut subjects = BTreeSet::from([subject.to_owned()]);
        subjects.extend(addressed.map(|user| user.id.clone()));
        if naming == Naming::Any {
            let named = users.and_then(|users| users.get(subject)).into_iter().chain(addressed);
            subjects.extend(named.flat_map(|user| self.subjects_of(user, naming)));
            subjects.extend(self.in_any_case(tenant, subject).filter(|_| subject.contains('@')));
        }
        self.sessions_under(tenant, &subjects, after)
    }

    pub(crate) fn sessions_of_user(&self, user: &User, naming: Naming, after: u64) -> Vec<Session<'_>> {
        self.sessions_under(&user.tenant, &self.subjects_of(user, naming), after)
    }

    fn subjects_of(&self, user: &User, naming: Naming) -> BTreeSet<String> {
        let (profile, realm) = (user.profile(), self.tenants.get(&user.tenant));
        let address = self.in_any_case(&user.tenant, &profile.email).filter(|_| naming != Naming::Exact);
        let username =
            [profile.username.clone(), fold(&profile.username)].into_iter().filter(|_| naming == Naming::Any);
        let is_no_id = |name: &String| !name.is_empty() && realm.is_some_and(|realm| realm.users.get(name).is_none());
        address.chain(username).filter(is_no_id).chain([user.id.clone()]).collect()
    }

    fn in_any_case(&self, tenant: &str, address: &str) -> impl Iterator<Item = String> {
        let folded = fold(address);
        self.sessions.unfolded.of(tenant, &folded).cloned().chain([folded])
    }

    fn sessions_under(&self, tenant: &str, subjects: &BTreeSet<String>, after: u64) -> Vec<Session<'_>> {
        let each =
            subjects.iter().flat_map(|subject| self.sessions.of_subject(SubjectKey::new(tenant, subject), after));
        let mut sessions: Vec<_> = each.collect();
        sessions.sort_by_key(|session| session.number);
        sessions
    }
}

impl<'a> View<'a> {
    /// The sessions that a person may see and end, oldest first. Some may have expired.
    pub fn own_sessions(&self, tenant: &str, subject: &str) -> Vec<Session<'a>> {
        self.needs_latest();
        match self.state.tenants.get(tenant).and_then(|realm| realm.users.get(subject)) {
            Some(user) => self.state.sessions_of_user(user, Naming::for_owner(user), 0),
            None => self.state.sessions_of(tenant, subject, Naming::Exact, 0),
        }
    }
}
