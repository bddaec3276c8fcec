//! The cluster's key ring: its data key and its signing keys, all sealed.

use std::collections::BTreeMap;

use crate::State;
use crate::ids::Timestamp;
use crate::model::{Algorithm, Key, KeyState, Refusal, Refused, SignedToken, Vault};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct KeyRing {
    pub(crate) vault: Option<Vault>,
    pub(crate) keys: BTreeMap<String, Key>,
    pub(crate) fence: u64,
}

impl KeyRing {
    pub fn vault(&self) -> Option<&Vault> {
        self.vault.as_ref()
    }

    pub fn get(&self, kid: &str) -> Option<&Key> {
        self.keys.get(kid)
    }

    pub fn keys(&self) -> impl Iterator<Item = &Key> {
        self.keys.values()
    }

    /// The key that signs with `algorithm`.
    pub fn active(&self, algorithm: Algorithm) -> Option<&Key> {
        self.keys().find(|key| key.algorithm() == algorithm && key.state() == KeyState::Active)
    }
}

impl State {
    /// Checks that a token signed before its command was logged may still be handed out, and returns its expiry.
    pub(crate) fn admit(&self, token: Option<&SignedToken>) -> Result<Timestamp, Refused> {
        let token = token.ok_or(Refusal::Malformed)?;
        if self.key_ring.get(&token.kid).is_none_or(|key| key.state() != KeyState::Active) {
            return Err(Refusal::Stale.into());
        }
        let expires_at = Timestamp(token.expires_at_ms);
        if expires_at <= self.sweep_mark {
            return Err(Refusal::ClockBehind.into());
        }
        Ok(expires_at)
    }
}
