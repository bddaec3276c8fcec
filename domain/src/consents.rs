//! The scopes that people have agreed to give each client.

use imbl::OrdMap;

use crate::State;
use crate::apply::{DONE, Ruling, Step};
use crate::model::{Client, Consent, GiveConsent, Refusal, SessionKind};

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
        let range = (subject.to_owned(), 0)..=(subject.to_owned(), u64::MAX);
        let keys: Vec<_> = self.0.range(range).map(|(key, _)| key.clone()).collect();
        keys.iter().for_each(|key| drop(self.0.remove(key)));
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
}
