//! The first command of a cluster: its keys, its default tenant and its first operator, all or nothing.

use std::sync::Arc;

use crate::State;
use crate::apply::{DONE, Ruling, Step};
use crate::keys::KeyRing;
use crate::model::{Bootstrap, Operator, Refusal, Tenant};

/// The tenant that always exists.
pub const DEFAULT_TENANT: &str = "default";

impl State {
    pub fn is_bootstrapped(&self) -> bool {
        self.key_ring.vault().is_some()
    }

    pub(crate) fn bootstrap(&mut self, command: Bootstrap, step: &mut Step) -> Ruling {
        if self.is_bootstrapped() {
            return Err(Refusal::Exists.into());
        }
        let (Some(vault), Some(operator)) = (command.vault, command.operator) else {
            return Err(Refusal::Malformed.into());
        };
        let (fence, created_at_ms) = (step.fence(), step.now.0);

        let default_lifetime_s = command.default_lifetime_s;
        self.key_ring = Arc::new(KeyRing { vault: Some(vault), default_lifetime_s, ..KeyRing::default() });
        self.change_ring(step, |ring, at| command.keys.into_iter().for_each(|key| ring.add(key, at)));
        let id = DEFAULT_TENANT.to_owned();
        self.add_tenant(Tenant { id, created_at_ms, updated_at_ms: created_at_ms, fence, ..Tenant::default() }, 0);
        self.operators.put(Operator { number: 1, created_at_ms, fence, password_version: fence, ..operator });
        DONE
    }
}
