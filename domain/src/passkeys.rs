//! A tenant's passkeys. The proposing node checks their signatures, so no rule here reads a key.

use imbl::{OrdMap, OrdSet};

use crate::TenantView;
use crate::expiring::remove_from;
use crate::ids::Timestamp;
use crate::model::second_factor::PasskeyUse;
use crate::model::{Passkey, Refusal, Refused};

pub const MAX_PASSKEYS_PER_USER: usize = 20;

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Passkeys {
    by_id: OrdMap<Vec<u8>, Passkey>,
    by_user: OrdMap<String, OrdSet<Vec<u8>>>,
}

impl Passkeys {
    pub fn iter(&self) -> impl Iterator<Item = &Passkey> {
        self.by_id.values()
    }

    pub fn of(&self, user_id: &str) -> impl Iterator<Item = &Passkey> + use<'_> {
        self.by_user.get(user_id).into_iter().flatten().filter_map(|id| self.by_id.get(id))
    }

    pub fn put(&mut self, passkey: Passkey) {
        self.by_user.entry(passkey.user_id.clone()).or_default().insert(passkey.id.clone());
        self.by_id.insert(passkey.id.clone(), passkey);
    }

    pub fn remove(&mut self, user_id: &str, id: &[u8]) -> Result<(), Refused> {
        self.own(user_id, id).ok_or(Refusal::NotFound)?;
        self.by_id.remove(id);
        remove_from(&mut self.by_user, user_id, &id.to_vec());
        Ok(())
    }

    pub fn forget(&mut self, user_id: &str) {
        self.by_user.remove(user_id).into_iter().flatten().for_each(|id| drop(self.by_id.remove(&id)));
    }

    pub fn check_room(&self, user_id: &str, id: &[u8]) -> Result<(), Refused> {
        if self.by_id.contains_key(id) {
            return Err(Refusal::Exists.about("the passkey"));
        }
        let has_room = self.of(user_id).count() < MAX_PASSKEYS_PER_USER;
        has_room.then_some(()).ok_or_else(|| Refusal::TenantFull.about("passkeys"))
    }

    /// The record as this use leaves it. A counter that has not risen is the sign of a copied key (WebAuthn §7.2).
    pub fn after_use(&self, user_id: &str, used: &PasskeyUse, now: Timestamp) -> Result<Passkey, Refused> {
        let passkey = self.own(user_id, &used.id).ok_or(Refusal::Stale)?;
        if passkey.counter != 0 && used.counter <= passkey.counter {
            return Err(Refusal::ProofUsed.into());
        }
        Ok(Passkey { counter: used.counter, last_used_at_ms: Some(now.0), ..passkey.clone() })
    }

    fn own(&self, user_id: &str, id: &[u8]) -> Option<&Passkey> {
        self.by_id.get(id).filter(|passkey| passkey.user_id == user_id)
    }
}

impl<'a> TenantView<'_, 'a> {
    pub fn passkey(self, id: &[u8]) -> Option<&'a Passkey> {
        self.view.found(self.realm.passkeys.by_id.get(id))
    }

    /// Oldest first. Which ones there are is covered by the user's record, and their last uses are not.
    pub fn passkeys_of(self, user_id: &str) -> Vec<&'a Passkey> {
        let mut own: Vec<_> = self.realm.passkeys.of(user_id).collect();
        own.sort_by_key(|passkey| passkey.created_at_ms);
        own
    }

    pub fn has_passkeys(self) -> bool {
        !self.realm.passkeys.by_id.is_empty()
    }
}
