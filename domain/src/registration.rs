//! Clients that register themselves. Strangers can make them, so they are bounded, and swept once nobody uses them.

use std::sync::Arc;

use imbl::{OrdMap, OrdSet};

use crate::apply::{Caller, Ruling, Step};
use crate::audit::Act;
use crate::expiring::remove_from;
use crate::ids::{Incarnation, Timestamp};
use crate::model::{Client, Refusal, Refused, RegisterClient, Registration, RegistrationMode, outcome};
use crate::{MAX_CLIENTS_PER_TENANT, PERMISSION_REGISTER, Premise, State, View};

/// Of one tenant, those that nobody has signed in to. One more displaces the oldest.
pub(crate) const MAX_UNUSED: usize = 1000;
pub(crate) const KEPT_UNUSED_MS: u64 = 86_400_000;
/// After the latest time at which one of its sessions could end.
pub(crate) const KEPT_AFTER_USE_MS: u64 = 30 * 86_400_000;

/// An index of the clients that registered themselves.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Registered {
    /// The unused come first, oldest first.
    by_tenant: OrdMap<String, OrdSet<(bool, Timestamp, String)>>,
    by_removal: OrdSet<(Timestamp, String)>,
}

impl Registered {
    /// One that an admin has disabled is left out, and so stays: its document would otherwise bring it back enabled.
    pub fn add(&mut self, client: &Client) {
        if client.disabled {
            return;
        }
        let Some(Registration { used, kept_until_ms, .. }) = client.registration else { return };
        let until = Timestamp(kept_until_ms);
        self.by_tenant.entry(client.tenant.clone()).or_default().insert((used, until, client.id.clone()));
        self.by_removal.insert((until, client.id.clone()));
    }

    pub fn remove(&mut self, client: &Client) {
        let Some(Registration { used, kept_until_ms, .. }) = client.registration else { return };
        let until = Timestamp(kept_until_ms);
        remove_from(&mut self.by_tenant, &client.tenant, &(used, until, client.id.clone()));
        self.by_removal.remove(&(until, client.id.clone()));
    }

    pub fn count(&self, tenant: &str) -> usize {
        self.by_tenant.get(tenant).map_or(0, OrdSet::len)
    }

    pub fn first_removable(&self, mark: Timestamp) -> Option<&String> {
        self.by_removal.get_min().filter(|(until, _)| *until <= mark).map(|(_, id)| id)
    }

    /// The client that must go before the tenant can have another.
    fn to_displace(&self, tenant: &str, most: usize) -> Result<Option<String>, Refused> {
        let mut unused = self.by_tenant.get(tenant).into_iter().flatten().take_while(|(used, ..)| !used).peekable();
        let oldest = unused.peek().map(|(.., id)| id.clone());
        if self.count(tenant) < most && unused.count() < MAX_UNUSED {
            return Ok(None);
        }
        oldest.map(Some).ok_or_else(|| Refusal::TenantFull.about("clients that registered themselves"))
    }
}

impl State {
    /// Makes a client, or brings one up to date with its metadata document.
    pub(crate) fn register_client(&mut self, command: RegisterClient, step: &mut Step) -> Ruling {
        let mut client = command.client.ok_or(Refusal::Malformed)?;
        let by_document = client.registration.ok_or(Refusal::Malformed)?.by_document;
        let tenant = self.tenants.realm(&client.tenant)?.tenant.clone();
        let is_anonymous = matches!(step.caller, Caller::System);
        if !is_anonymous {
            let sponsor = step.caller.client()?;
            let may = sponsor.has_permission(PERMISSION_REGISTER) && self.serves(&sponsor, &tenant.id);
            may.then_some(()).ok_or(Refusal::Forbidden)?;
        }
        let mode = tenant.registration_policy().mode();
        if tenant.suspended || mode == RegistrationMode::Off || (mode == RegistrationMode::Token && is_anonymous) {
            return Err(Refusal::Stale.into());
        }
        match (self.clients.get(&client.id), command.replaces) {
            (Some(old), version) if old.fence == version && by_document => {
                (client.incarnation, client.created_at_ms) = (old.incarnation, old.created_at_ms);
                client.registration = old.registration;
            }
            (None, 0) if self.clients.incarnation(Incarnation(client.incarnation)).is_none() => {
                let quota = tenant.allotment().clients.or(command.client_quota).map_or(usize::MAX, |it| it as usize);
                if let Some(id) = self.clients.registered.to_displace(&tenant.id, quota.min(MAX_CLIENTS_PER_TENANT))? {
                    self.drop_registered(&id, step);
                }
                let kept_until_ms = step.now.plus_ms(KEPT_UNUSED_MS).0;
                client.registration = Some(Registration { by_document, used: false, kept_until_ms });
                client.created_at_ms = step.now.0;
            }
            _ => return Err(Refusal::Stale.into()),
        }
        (client.updated_at_ms, client.fence) = (step.now.0, step.fence());
        step.outdated.add(Premise::Client(Incarnation(client.incarnation)));
        step.tenant.clone_from(&tenant.id);
        let actor = if is_anonymous { "anonymous".to_owned() } else { step.caller.label() };
        let kind = if command.replaces == 0 { "client.register" } else { "client.change" };
        self.record(actor, Act::new(kind, client.public_id()), step);
        self.clients.put(client.clone());
        Ok(outcome::Kind::Client(client))
    }

    /// No reader needs to know, so the client keeps its version.
    pub(crate) fn note_sign_in_to(&mut self, client: &Arc<Client>, session_ends_at: Timestamp) {
        let Some(old) = client.registration else { return };
        let kept_until_ms = old.kept_until_ms.max(session_ends_at.plus_ms(KEPT_AFTER_USE_MS).0);
        let registration = Some(Registration { used: true, kept_until_ms, ..old });
        self.clients.put(Client { registration, ..Client::clone(client) });
    }

    /// It has no session left, and could have no other token, so there is nothing to tell anyone of.
    pub(crate) fn drop_registered(&mut self, id: &str, step: &mut Step) {
        let Some(client) = self.clients.get(id).cloned() else { return };
        self.remove_client(&client, step);
        self.last_erasure = step.fence();
    }
}

impl<'a> View<'a> {
    /// The client that goes by this id in the tenant. A metadata document has a record in each tenant that it is used in.
    pub fn client_in(&self, tenant: &str, id: &str) -> Option<&'a Client> {
        self.client(&Client::record_id(id, tenant))
    }

    /// Whether any tenant has this mode. It is for discovery, which may lag.
    pub fn any_tenant_has(&self, mode: RegistrationMode) -> bool {
        self.state.tenants.any_has(mode)
    }

    /// Whether the client may be given a token for this audience.
    pub fn may_address(&self, client: &Client, audience: &str) -> bool {
        let is_listed = |names: &[String]| names.iter().any(|name| name == audience);
        if client.registration.is_none() {
            return audience == client.id || is_listed(&client.audiences);
        }
        // Which names are whose changes only by fenced writes to other records.
        self.reveal(self.state.last_fence);
        let is_offered = || {
            self.tenant(&client.tenant).is_some_and(|tenant| match tenant.registration_policy() {
                policy if policy.lists_audiences => is_listed(&policy.audiences),
                _ => audience.starts_with("https://") || audience.starts_with("http://"),
            })
        };
        match self.state.owner_of(audience) {
            Some(owner) if owner != client.tenant => is_listed(&client.audiences),
            owner => {
                audience == client.public_id() || is_listed(&client.audiences) || (owner.is_some() && is_offered())
            }
        }
    }

    /// Whether a person may give the client this scope.
    pub fn allows_scope(&self, client: &Client, scope: &str) -> bool {
        let is_offered = || {
            let tenant = self.tenant(&client.tenant);
            tenant.is_some_and(|tenant| tenant.registration_policy().scopes.iter().any(|own| own == scope))
        };
        client.allows_scope(scope) || (client.registration.is_some() && is_offered())
    }
}
