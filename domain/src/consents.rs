//! The scopes that people have agreed to give each client.

use imbl::OrdMap;

use crate::apply::{DONE, Ruling, Step};
use crate::ids::Incarnation;
use crate::model::{Client, Consent, EndReason, GiveConsent, Refusal, SessionKind, WithdrawConsent, outcome};
use crate::sessions::SubjectKey;
use crate::{State, TenantView};

/// By subject, and then by the client's identity.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Consents(OrdMap<(String, u64), Consent>);

impl Consents {
    pub fn get(&self, subject: &str, client: &Client) -> Option<&Consent> {
        self.0.get(&(subject.to_owned(), client.identity()))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Consent> {
        self.0.values()
    }

    pub fn put(&mut self, consent: Consent) {
        self.0.insert((consent.subject.clone(), consent.client), consent);
    }

    pub fn forget(&mut self, subject: &str) {
        let clients: Vec<_> = self.of(subject).map(|consent| consent.client).collect();
        clients.into_iter().for_each(|client| drop(self.0.remove(&(subject.to_owned(), client))));
    }

    fn of(&self, subject: &str) -> impl Iterator<Item = &Consent> + use<'_> {
        self.0.range((subject.to_owned(), 0)..=(subject.to_owned(), u64::MAX)).map(|(_, consent)| consent)
    }
}

impl State {
    /// It only adds, so it is not fenced: a node that lacks it takes the barrier before it asks again.
    pub(crate) fn give_consent(&mut self, command: GiveConsent, step: &mut Step) -> Ruling {
        let person = step.caller.person()?;
        let client = self.clients.get(&command.client_id).filter(|client| self.serves(client, &person.tenant));
        let client = client.filter(|_| person.kind == SessionKind::Browser).ok_or(Refusal::Forbidden)?;
        let consents = &mut self.tenants.realm_mut(&person.tenant)?.consents;

        let mut scopes = command.scopes;
        let earlier =
            consents.get(&person.subject, client).iter().flat_map(|old| old.scopes.clone()).collect::<Vec<_>>();
        scopes.extend(earlier.into_iter().filter(|scope| client.allows_scope(scope)));
        scopes.sort();
        scopes.dedup();
        consents.put(Consent {
            tenant: person.tenant.clone(),
            subject: person.subject.clone(),
            client: client.identity(),
            scopes,
        });
        DONE
    }

    /// The outcome counts the sessions that were active.
    pub(crate) fn withdraw_consent(&mut self, command: WithdrawConsent, step: &mut Step) -> Ruling {
        let person = Some(step.caller.person()?.clone()).filter(|person| person.kind == SessionKind::Browser);
        let (person, client) = (person.ok_or(Refusal::Forbidden)?, self.clients.get(&command.client_id).cloned());
        let client = client.ok_or(Refusal::NotFound)?;
        let consents = &mut self.tenants.realm_mut(&person.tenant)?.consents;
        consents.0.remove(&(person.subject.clone(), client.identity())).ok_or(Refusal::NotFound)?;
        step.tenant.clone_from(&person.tenant);
        step.audit("consent.withdraw", &client.id);
        self.last_erasure = step.fence();

        let sessions = self.sessions.of_subject(SubjectKey::new(&person.tenant, &person.subject), 0);
        let given = sessions.filter(|session| session.kind.is_from_browser() && session.client.0 == client.incarnation);
        let ids: Vec<_> = given.map(|session| session.id).collect();
        Ok(outcome::Kind::Count(self.end_sessions(&ids, EndReason::Revoked, step)))
    }
}

impl<'a> TenantView<'_, 'a> {
    /// The subject's consents to clients that still exist.
    pub fn consents_of(self, subject: &str) -> Vec<(&'a Client, &'a Consent)> {
        self.view.needs_latest();
        let clients = &self.view.state.clients;
        let (mut found, mut sought) = (Vec::new(), OrdMap::new());
        for consent in self.realm.consents.of(subject) {
            match clients.incarnation(Incarnation(consent.client)) {
                Some(client) => found.push((client.as_ref(), consent)),
                None => drop(sought.insert(consent.client, consent)),
            }
        }
        // Only a client that has been revoked or deleted since is not found by its first incarnation.
        if !sought.is_empty() {
            found.extend(clients.iter().filter_map(|client| Some((client.as_ref(), *sought.get(&client.identity())?))));
        }
        found
    }
}
