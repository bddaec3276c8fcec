//! The cluster's key ring: its data key and its signing keys, all sealed.
//!
//! Each algorithm has one chain of generated keys, in which `next` becomes `active` and then `retired`. An imported key
//! stands outside the chain, and signs in its place for its own tenant and for those that it is shared with.

mod rules;

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::apply::Step;
use crate::ids::Timestamp;
use crate::model::{Algorithm, Event, EventKind, Key, KeyState, Refusal, Refused, ShareKind, SignedToken, Vault};
use crate::{Outdated, State};

/// How far apart the clocks of two nodes in service can be.
const MAX_SKEW_S: u64 = 60;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct KeyRing {
    pub(crate) vault: Option<Vault>,
    pub(crate) keys: BTreeMap<String, Key>,
    /// Tokens without a session leave no record, so how long a retired key is needed is reckoned from lifetimes.
    pub(crate) default_lifetime_s: u64,
    pub(crate) last_rotation: Timestamp,
    pub(crate) fence: u64,
}

/// The circumstances of a change to the ring.
#[derive(Clone, Copy)]
pub(crate) struct At {
    now: Timestamp,
    /// The longest access-token lifetime that a client has now.
    client_lifetime_s: u64,
}

impl KeyRing {
    pub fn vault(&self) -> Option<&Vault> {
        self.vault.as_ref()
    }

    /// From when `staff` may rotate again.
    pub fn cooldown_ends(&self, cooldown_ms: u64) -> Timestamp {
        if self.last_rotation.0 > 0 { self.last_rotation.plus_ms(cooldown_ms) } else { Timestamp(0) }
    }

    pub fn get(&self, kid: &str) -> Option<&Key> {
        self.keys.get(kid)
    }

    pub fn keys(&self) -> impl Iterator<Item = &Key> {
        self.keys.values()
    }

    /// The generated key of `algorithm` that is active, or next.
    pub fn generated(&self, algorithm: Algorithm, state: KeyState) -> Option<&Key> {
        self.find(algorithm, state, "")
    }

    /// The tenant's own active key of `algorithm`, or else the cluster's.
    pub(crate) fn signing(&self, algorithm: Algorithm, tenant: &str) -> Option<&Key> {
        self.find(algorithm, KeyState::Active, tenant).or_else(|| self.generated(algorithm, KeyState::Active))
    }

    /// The longest lifetime that a node's settings may give a token.
    pub fn default_lifetime_s(&self) -> u64 {
        self.default_lifetime_s
    }

    /// Whether `key` is sure to be kept for as long as a token of this lifetime lasts.
    pub fn covers(&self, key: &Key, lifetime_s: u64) -> bool {
        lifetime_s <= key.longest_lifetime_s.max(self.default_lifetime_s)
    }

    fn find(&self, algorithm: Algorithm, state: KeyState, tenant: &str) -> Option<&Key> {
        self.keys().find(|key| key.algorithm() == algorithm && key.state() == state && key.tenant == tenant)
    }

    pub(crate) fn add(&mut self, key: Key, at: At) {
        let (kid, state) = (key.kid.clone(), key.state());
        self.keys.insert(kid.clone(), Key { created_at_ms: at.now.0, longest_lifetime_s: at.client_lifetime_s, ..key });
        match state {
            KeyState::Active => self.activate(&kid, at),
            KeyState::Retired => self.retire(&kid, at),
            _ => {}
        }
    }

    fn activate(&mut self, kid: &str, at: At) {
        let Some(key) = self.keys.get_mut(kid) else { return };
        key.set_state(KeyState::Active);
        (key.activated_at_ms, key.longest_lifetime_s) = (Some(at.now.0), at.client_lifetime_s);
    }

    fn retire(&mut self, kid: &str, at: At) {
        let Some(key) = self.keys.get_mut(kid).filter(|key| key.expires_at_ms.is_none()) else { return };
        let needed_until = last_expiry(key.longest_lifetime_s.max(self.default_lifetime_s), at.now);
        key.set_state(KeyState::Retired);
        (key.rotated_out_at_ms, key.expires_at_ms) = (Some(at.now.0), Some(needed_until.0));
        // A shared secret is also what verifies.
        if key.algorithm() != Algorithm::Hs256 {
            key.sealed_private_key.clear();
        }
    }

    pub(crate) fn invalidate(&mut self, kid: &str, at: At) {
        self.retire(kid, at);
        let Some(key) = self.keys.get_mut(kid).filter(|key| key.invalidated_at_ms.is_none()) else { return };
        key.set_state(KeyState::Invalidated);
        key.invalidated_at_ms = Some(at.now.0);
        key.sealed_private_key.clear();
    }
}

/// When tokens of this lifetime that were signed by `now`, on any node's clock, will have expired.
pub(crate) fn last_expiry(lifetime_s: u64, now: Timestamp) -> Timestamp {
    now.plus_ms(lifetime_s.saturating_add(lifetime_s.min(MAX_SKEW_S)).saturating_mul(1000))
}

impl State {
    /// Makes a fenced change to the ring.
    pub(crate) fn change_ring(&mut self, step: &mut Step, change: impl FnOnce(&mut KeyRing, At)) {
        let client_lifetime_s = self.clients.iter().filter_map(|client| client.access_token_ttl_s).max().unwrap_or(0);
        let before = self.key_ring.clone();
        let ring = Arc::make_mut(&mut self.key_ring);
        change(ring, At { now: step.now, client_lifetime_s });
        (ring.fence, step.outdated) = (step.fence(), Outdated::All);

        let invalid = |key: &Key| key.state() == KeyState::Invalidated;
        for key in self.key_ring.clone().keys().filter(|key| invalid(key) && !before.get(&key.kid).is_some_and(invalid))
        {
            let shared = self.shares.get(ShareKind::Key, &key.kid).is_some();
            let tenant = if shared { String::new() } else { key.tenant.clone() };
            let (kid, expires_at_ms) = (key.kid.clone(), key.expires_at_ms.unwrap_or(0));
            self.publish(EventKind::KeyRevoked, Event { tenant, kid, expires_at_ms, ..Event::default() }, step);
        }
        for key in before.keys().filter(|key| self.key_ring.get(&key.kid).is_none_or(invalid)) {
            self.shares.remove(ShareKind::Key, &key.kid);
        }
    }

    /// Makes sure that the active keys, and the tenant's events, will outlast its tokens of this lifetime.
    pub(crate) fn cover_lifetime(&mut self, tenant: &str, lifetime_s: u64) {
        self.tenants.note_lifetime(tenant, lifetime_s);
        let short = |key: &Key| key.state() == KeyState::Active && key.longest_lifetime_s < lifetime_s;
        if self.key_ring.keys().any(short) {
            let keys = Arc::make_mut(&mut self.key_ring).keys.values_mut();
            keys.filter(|key| short(key)).for_each(|key| key.longest_lifetime_s = lifetime_s);
        }
    }

    /// Checks that a token signed before its command was logged may still be handed out, and returns its expiry.
    pub(crate) fn admit(
        &self,
        token: Option<&SignedToken>,
        algorithm: Algorithm,
        tenant: &str,
    ) -> Result<Timestamp, Refused> {
        let token = token.ok_or(Refusal::Malformed)?;
        if self.signing_key(algorithm, tenant).is_none_or(|key| key.kid != token.kid) {
            return Err(Refusal::Stale.into());
        }
        let expires_at = Timestamp(token.expires_at_ms);
        if expires_at <= self.sweep_mark {
            return Err(Refusal::ClockBehind.into());
        }
        Ok(expires_at)
    }
}
