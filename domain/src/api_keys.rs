//! API keys. A key stands for as long as its record does, so revoking one removes that.

use std::ops::Bound;

use imbl::{OrdMap, OrdSet};

use crate::apply::{Caller, DONE, Ruling, Step};
use crate::expiring::{Expires, Expiring, remove_from};
use crate::ids::{Timestamp, TokenId};
use crate::model::{ApiKey, CreateApiKey, Event, EventKind, Refusal, Refused, RevokeApiKey, outcome};
use crate::{Grantee, Premise, State, TenantView, View, built_in_client_id};

pub(crate) const MAX_API_KEYS_PER_OWNER: usize = 100;
/// Suspending or deleting a tenant visits each of its keys in one step.
const MAX_API_KEYS_PER_TENANT: usize = 100_000;
/// So that whoever wonders why a script has stopped is told that its key has expired.
pub(crate) const KEPT_EXPIRED_MS: u64 = 14 * 86_400_000;

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct ApiKeys {
    pub all: Expiring<ApiKey>,
    by_mac: OrdMap<Vec<u8>, Vec<u8>>,
    by_tenant: OrdMap<String, OrdSet<Vec<u8>>>,
}

impl Expires for ApiKey {
    fn id(&self) -> &[u8] {
        &self.id
    }

    fn owner(&self) -> String {
        owner(&self.tenant, bearer_of(self))
    }

    fn expires_at(&self) -> Timestamp {
        Timestamp(self.expires_at_ms).plus_ms(KEPT_EXPIRED_MS)
    }
}

/// Whom the key stands for.
pub fn bearer_of(key: &ApiKey) -> Grantee<'_> {
    if key.user_id.is_empty() { Grantee::Client(&key.client_id) } else { Grantee::User(&key.user_id) }
}

fn owner(tenant: &str, bearer: Grantee<'_>) -> String {
    format!("{tenant} {}", bearer.key())
}

impl ApiKeys {
    pub fn put(&mut self, key: ApiKey) {
        self.by_mac.insert(key.mac.clone(), key.id.clone());
        self.by_tenant.entry(key.tenant.clone()).or_default().insert(key.id.clone());
        self.all.put(key);
    }

    pub fn remove(&mut self, id: &[u8]) {
        let Some(key) = self.all.remove(id) else { return };
        self.by_mac.remove(&key.mac);
        remove_from(&mut self.by_tenant, &key.tenant, &key.id);
    }

    /// For keys that have died with their clients' incarnations, of which others have been told.
    pub fn forget_tenant(&mut self, tenant: &str) {
        self.by_tenant.get(tenant).cloned().into_iter().flatten().for_each(|id| self.remove(&id));
    }

    /// The same, for one client's.
    pub fn forget_client(&mut self, tenant: &str, id: &str) {
        self.of(tenant, Grantee::Client(id)).iter().for_each(|key| self.remove(&key.id));
    }

    fn of(&self, tenant: &str, bearer: Grantee<'_>) -> Vec<ApiKey> {
        self.all.of_owner(&owner(tenant, bearer)).cloned().collect()
    }
}

impl State {
    /// It is fenced only if it displaces an expired key: a node that lacks the key takes the barrier before it refuses it.
    pub(crate) fn create_api_key(&mut self, command: CreateApiKey, step: &mut Step) -> Ruling {
        let key = command.key.ok_or(Refusal::Malformed)?;
        let id = TokenId::from_bytes(&key.id).ok_or(Refusal::Malformed)?;
        require_owner_or_admin(&key, step)?;
        step.audit("api_key.create", id.to_string());
        step.concerns(&key.user_id);
        let client = self.clients.incarnation(id.incarnation());
        let client = client.filter(|it| it.id == key.client_id && it.tenant == key.tenant && it.is_in_service());
        client.ok_or(Refusal::Stale)?;
        if let Grantee::User(user) = bearer_of(&key) {
            let user = self.tenants.realm(&key.tenant)?.users.get(user).ok_or(Refusal::Stale)?;
            if user.locked {
                return Err(Refusal::Locked.into());
            }
            if key.client_id != built_in_client_id(&key.tenant) {
                return Err(Refusal::Malformed.into());
            }
        }
        self.guard_shared(&key.client_id, step)?;
        if !self.all_stand(&key.shares, &key.tenant) || self.api_keys.all.get(&key.id).is_some() {
            return Err(Refusal::Stale.into());
        }
        if self.api_keys.all.count(&key.owner()) >= MAX_API_KEYS_PER_OWNER {
            let expired = self.api_keys.all.of_owner(&key.owner()).next().filter(|it| it.expires_at_ms <= step.now.0);
            let expired = expired.ok_or_else(|| Refusal::TenantFull.about("the API keys of one user or client"))?;
            self.end_api_keys(vec![expired.clone()], step);
        } else if self.api_keys.by_tenant.get(&key.tenant).is_some_and(|ids| ids.len() >= MAX_API_KEYS_PER_TENANT) {
            return Err(Refusal::TenantFull.about("API keys"));
        }
        let key = ApiKey {
            created_at_ms: step.now.0,
            created_by: step.caller.label(),
            expires_at_ms: Timestamp::from_seconds(step.now.plus_ms(command.ttl_ms).seconds()).0,
            last_used_at_ms: None,
            ..key
        };
        self.api_keys.put(key.clone());
        Ok(outcome::Kind::ApiKey(ApiKey { mac: Vec::new(), ..key }))
    }

    pub(crate) fn revoke_api_key(&mut self, command: RevokeApiKey, step: &mut Step) -> Ruling {
        let key = self.api_keys.all.get(&command.id).filter(|key| key.tenant == command.tenant);
        let key = key.cloned().ok_or(Refusal::NotFound)?;
        match &step.caller {
            Caller::Client(client) if matches!(bearer_of(&key), Grantee::Client(id) if id == client.id) => {
                step.tenant.clone_from(&key.tenant);
            }
            _ => require_owner_or_admin(&key, step)?,
        }
        step.audit("api_key.revoke", hex::encode(&key.id));
        step.concerns(&key.user_id);
        self.end_api_keys(vec![key], step);
        DONE
    }

    pub(crate) fn end_api_keys_of(&mut self, tenant: &str, user_id: &str, step: &mut Step) {
        self.end_api_keys(self.api_keys.of(tenant, Grantee::User(user_id)), step);
    }

    /// Only a node can read a key, so the event is for the tokens that were delegated from it, and lasts as they do.
    pub(crate) fn end_api_keys(&mut self, keys: Vec<ApiKey>, step: &mut Step) {
        for ApiKey { id, tenant, client_id, expires_at_ms, .. } in keys {
            self.api_keys.remove(&id);
            self.last_erasure = step.fence();
            TokenId::from_bytes(&id).into_iter().for_each(|id| step.outdated.add(Premise::Token(id)));
            let expires_at_ms = expires_at_ms.min(self.horizon(&tenant, step.now).0);
            self.publish(
                EventKind::TokenRevoked,
                Event { tenant, client_id, id, expires_at_ms, ..Event::default() },
                step,
            );
        }
    }
}

fn require_owner_or_admin(key: &ApiKey, step: &mut Step) -> Result<(), Refused> {
    let is_own = step.caller.person().is_ok_and(|person| {
        person.genuine && person.user.as_ref().is_some_and(|user| user.tenant == key.tenant && user.id == key.user_id)
    });
    if !is_own {
        return step.require_admin(&key.tenant);
    }
    step.tenant.clone_from(&key.tenant);
    Ok(())
}

impl<'a> View<'a> {
    /// It may have expired.
    pub fn api_key(&self, id: TokenId) -> Option<&'a ApiKey> {
        self.found(self.state.api_keys.all.get(&id.0))
    }

    /// Whether no share that the key rests on has been taken away.
    pub fn keeps_its_shares(&self, key: &ApiKey) -> bool {
        self.reveal(self.state.last_fence);
        self.state.all_stand(&key.shares, &key.tenant)
    }

    pub fn api_key_with_mac(&self, mac: &[u8]) -> Option<&'a ApiKey> {
        let keys = &self.state.api_keys;
        self.found(keys.by_mac.get(mac).and_then(|id| keys.all.get(id)))
    }
}

impl<'a> TenantView<'_, 'a> {
    /// Those whose ids come after `after`, in order; with `bearer`, only that user's or client's.
    pub fn api_keys(self, bearer: Option<Grantee<'_>>, after: Vec<u8>) -> Box<dyn Iterator<Item = &'a ApiKey> + 'a> {
        self.view.needs_latest();
        let keys = &self.view.state.api_keys;
        let Some(bearer) = bearer else {
            let ids = keys.by_tenant.get(&self.id).map(|ids| ids.range((Bound::Excluded(after), Bound::Unbounded)));
            return Box::new(ids.into_iter().flatten().filter_map(|id| keys.all.get(id)));
        };
        let mut own: Vec<_> = keys.all.of_owner(&owner(&self.id, bearer)).filter(|key| key.id > after).collect();
        own.sort_by_key(|key| &key.id);
        Box::new(own.into_iter())
    }
}
