//! Registered clients, and the namespace that their ids share with audiences.

mod rules;

use std::iter;
use std::ops::Bound;
use std::sync::Arc;

use imbl::{OrdMap, OrdSet};

use crate::ids::Incarnation;
use crate::model::Client;
use crate::registration::Registered;

/// Starts the id of each built-in client, and no other name.
pub const BUILT_IN_PREFIX: &str = "quorate:";
/// Lets a client open, list and end sessions.
pub const PERMISSION_SESSIONS: &str = "sessions";
/// Lets a client hold service leases. A slow holder delays every tenant's revocations, so only a `super` may give it.
pub const PERMISSION_LEASE: &str = "lease";
/// Lets a client trade a token that is meant for it for one to another API.
pub const PERMISSION_DELEGATE: &str = "delegate";
/// Lets a client's own tokens and API keys register other clients (RFC 7591 §3).
pub const PERMISSION_REGISTER: &str = "register";

/// Suspending or deleting a tenant visits each of its clients in one step.
pub const MAX_CLIENTS_PER_TENANT: usize = 10_000;

/// The client that owns the sessions of a tenant's own sign-ins.
pub fn built_in_client_id(tenant: &str) -> String {
    format!("{BUILT_IN_PREFIX}{tenant}")
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Clients {
    by_id: OrdMap<String, Arc<Client>>,
    by_incarnation: OrdMap<Incarnation, Arc<Client>>,
    by_tenant: OrdSet<(String, String)>,
    /// Each client id, audience and issuer in use, with its tenant and the number of uses. A name belongs to one tenant,
    /// so that no tenant can mint a token for another's API. A client's borrowed names are not counted.
    names: OrdMap<String, (String, usize)>,
    /// Each browser origin that a client names, with that client's id.
    origins: OrdSet<(String, String)>,
    pub registered: Registered,
}

impl Clients {
    pub fn get(&self, id: &str) -> Option<&Arc<Client>> {
        self.by_id.get(id)
    }

    pub fn incarnation(&self, incarnation: Incarnation) -> Option<&Arc<Client>> {
        self.by_incarnation.get(&incarnation)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Arc<Client>> {
        self.by_id.values()
    }

    /// The tenant's clients whose ids come after `after`, in order.
    pub fn of_tenant(&self, tenant: &str, after: &str) -> impl Iterator<Item = &Arc<Client>> + use<'_> {
        let start = Bound::Excluded((tenant.to_owned(), after.to_owned()));
        let tenant = tenant.to_owned();
        let keys = self.by_tenant.range((start, Bound::Unbounded)).take_while(move |(owner, _)| *owner == tenant);
        keys.filter_map(|(_, id)| self.get(id))
    }

    /// The tenant that a client id or an audience belongs to.
    pub fn owner_of(&self, name: &str) -> Option<&str> {
        self.names.get(name).map(|(tenant, _)| tenant.as_str())
    }

    /// The first client that names `origin`, among those whose ids are `first` or later.
    pub fn naming_origin(&self, origin: &str, first: &str) -> Option<&str> {
        let (named, id) = self.origins.get_next(&(origin.to_owned(), first.to_owned()))?;
        (named == origin).then_some(id)
    }

    /// Whether any client names this origin, which has no port, at some port.
    pub fn names_any_port(&self, origin: &str) -> bool {
        let ported = format!("{origin}:");
        self.naming_origin(origin, "").is_some()
            || self.origins.get_next(&(ported.clone(), String::new())).is_some_and(|(it, _)| it.starts_with(&ported))
    }

    pub fn put(&mut self, client: Client) {
        self.remove(&client.id);
        for name in own_names_of(&client) {
            self.names.entry(name.clone()).or_insert_with(|| (client.tenant.clone(), 0)).1 += 1;
        }
        self.origins.extend(origins_of(&client));
        self.registered.add(&client);
        let client = Arc::new(client);
        self.by_tenant.insert((client.tenant.clone(), client.id.clone()));
        self.by_incarnation.insert(Incarnation(client.incarnation), client.clone());
        self.by_id.insert(client.id.clone(), client);
    }

    pub fn remove(&mut self, id: &str) {
        let Some(client) = self.by_id.remove(id) else { return };
        self.by_incarnation.remove(&Incarnation(client.incarnation));
        self.by_tenant.remove(&(client.tenant.clone(), client.id.clone()));
        self.registered.remove(&client);
        origins_of(&client).for_each(|key| drop(self.origins.remove(&key)));
        for name in own_names_of(&client) {
            match self.names.get_mut(name) {
                Some((_, uses)) if *uses > 1 => *uses -= 1,
                _ => drop(self.names.remove(name)),
            }
        }
    }
}

fn names_of(client: &Client) -> impl Iterator<Item = &String> {
    let issuer = Some(&client.profile().issuer).filter(|issuer| !issuer.is_empty());
    iter::once(&client.id).chain(&client.audiences).chain(issuer)
}

fn own_names_of(client: &Client) -> impl Iterator<Item = &String> {
    names_of(client).filter(|name| !client.borrowed_names.contains(name))
}

fn origins_of(client: &Client) -> impl Iterator<Item = (String, String)> {
    client.allowed_origins.iter().chain(&client.redirect_origins).map(|origin| (origin.clone(), client.id.clone()))
}
