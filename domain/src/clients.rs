//! Registered clients, and the namespace that their ids share with audiences.

use std::iter;
use std::ops::Bound;
use std::sync::Arc;

use imbl::{OrdMap, OrdSet};

use crate::apply::{DONE, Ruling, Step};
use crate::ids::Incarnation;
use crate::model::{Client, DeleteClient, PutClient, Refusal, Refused, ShareKind, outcome};
use crate::registration::Registered;
use crate::{Grantee, Premise, State};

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

impl State {
    pub(crate) fn put_client(&mut self, command: PutClient, step: &mut Step) -> Ruling {
        let mut client = command.client.ok_or(Refusal::Malformed)?;
        step.require_admin(&client.tenant)?;
        step.audit(if command.replaces == 0 { "client.create" } else { "client.change" }, &client.id);
        let tenant = self.tenants.realm(&client.tenant)?.tenant.clone();
        (client.suspended, client.borrowed_names) = (tenant.suspended, self.names_to_borrow(&client)?);
        match (self.clients.get(&client.id), command.replaces) {
            (Some(_), 0) => return Err(Refusal::Exists.about(client.id)),
            (None, 0) if self.clients.incarnation(Incarnation(client.incarnation)).is_none() => {
                // The built-in client is one of them, and does not count. Strangers' clients have a limit of their own.
                let with_this =
                    self.clients.of_tenant(&client.tenant, "").count() - self.clients.registered.count(&client.tenant);
                if with_this > MAX_CLIENTS_PER_TENANT {
                    return Err(Refusal::TenantFull.about("clients"));
                }
                if tenant.allotment().clients.or(command.client_quota).is_some_and(|most| with_this > most as usize) {
                    return Err(Refusal::OverQuota.about("clients"));
                }
                client.created_at_ms = step.now.0;
            }
            (Some(old), version) if old.fence == version => {
                (client.incarnation, client.created_at_ms) = (old.incarnation, old.created_at_ms);
                client.registration = old.registration;
            }
            _ => return Err(Refusal::Stale.into()),
        }
        if let Some(sharing) = &command.sharing {
            step.caller.require_super()?;
            self.check_sharing(ShareKind::Client, &client.id, sharing)?;
        }
        self.guard_shared(&client.id, step)?;
        // A verifier that knows only this issuer would believe whoever got to name it first.
        let issuer = &client.profile().issuer;
        if !issuer.is_empty() && self.clients.get(&client.id).is_none_or(|old| old.profile().issuer != *issuer) {
            step.caller.require_super()?;
        }
        let kept = self.clients.get(&client.id).is_some_and(|old| old.algorithm() == client.algorithm());
        if !kept && self.signing_key(client.algorithm(), &client.tenant).is_none() {
            return Err(Refusal::NoSigningKey.about(client.algorithm().name()));
        }
        if client.signs_people_in() && self.signing_key(client.id_algorithm(), &client.tenant).is_none() {
            return Err(Refusal::NoSigningKey.about(client.id_algorithm().name()));
        }
        self.cover_lifetime(&client.tenant, client.access_token_ttl_s.unwrap_or(0));
        client.updated_at_ms = step.now.0;
        client.fence = step.fence();
        step.outdated.add(Premise::Client(Incarnation(client.incarnation)));
        step.outdated.add(Premise::Names);
        self.clients.put(client.clone());
        self.set_logout_channel(&client);
        if command.sharing.is_some() {
            self.share(ShareKind::Client, &client.id, &client.tenant, command.sharing.as_ref(), step);
        }
        Ok(outcome::Kind::Client(client))
    }

    /// The client's names that are another tenant's. Each must be shared with its own, unless the client had it already.
    /// One that it had stays borrowed when it becomes nobody's, so that no change to the client claims it unasked.
    fn names_to_borrow(&self, client: &Client) -> Result<Vec<String>, Refused> {
        let had = |name: &String| self.clients.get(&client.id).is_some_and(|old| old.borrowed_names.contains(name));
        let foreign = names_of(client).filter(|name| self.owner_of(name).map_or(had(name), |it| it != client.tenant));
        let borrowed = foreign.map(|name| {
            let may = *name != client.id && (had(name) || self.is_shared_with(ShareKind::Name, name, &client.tenant));
            if may { Ok(name.clone()) } else { Err(Refusal::NameTaken.about(name)) }
        });
        borrowed.collect()
    }

    /// Whoever could change a shared client could mint tokens for its guests, so its own tenant's admins cannot.
    pub(crate) fn guard_shared(&self, id: &str, step: &Step) -> Result<(), Refused> {
        self.shares.get(ShareKind::Client, id).map_or(Ok(()), |_| step.caller.require_super())
    }

    /// The client's tokens die with it, because validation looks for its incarnation.
    pub(crate) fn delete_client(&mut self, command: DeleteClient, step: &mut Step) -> Ruling {
        step.require_admin(&command.tenant)?;
        step.audit("client.delete", &command.id);
        let client = self.clients.get(&command.id).filter(|client| client.tenant == command.tenant).cloned();
        let client = client.ok_or_else(|| Refusal::NotFound.about(&command.id))?;
        if command.id.starts_with(BUILT_IN_PREFIX) {
            return Err(Refusal::WrongState.about("built in"));
        }
        self.guard_shared(&client.id, step)?;
        self.publish_end_of(&client, step);
        self.remove_client(&client, step);
        self.orphan_sessions(step);
        DONE
    }

    pub(crate) fn remove_client(&mut self, client: &Client, step: &mut Step) {
        step.outdated.add(Premise::Client(Incarnation(client.incarnation)));
        // Strangers can have their own clients removed at will, and those hold no API's name.
        if client.registration.is_none() || !client.audiences.is_empty() {
            step.outdated.add(Premise::Names);
        }
        self.forget_shared_client(&client.id);
        self.drop_policies_of(&client.tenant, Grantee::Client(&client.id));
        self.api_keys.forget_client(&client.tenant, &client.id);
        self.clients.remove(&client.id);
    }
}
