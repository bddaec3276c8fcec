//! The commands that change policies. A user's version covers their policies, and the tenant's covers its templates.

use crate::State;
use crate::apply::{DONE, Ruling, Step};
use crate::model::{AssignPolicy, DeletePolicy, Entitlement, Policy, PutTemplate, Refusal, Refused, User, outcome};
use crate::tenants::Realm;

/// Of one user, or templates of one tenant.
const MAX_POLICIES: usize = 1000;
/// Of one tenant. A small command can give a large entitlement to many users.
const MAX_BYTES: usize = 256 << 20;

impl State {
    pub(crate) fn put_template(&mut self, command: PutTemplate, step: &mut Step) -> Ruling {
        step.require_admin(&command.tenant)?;
        step.audit("policy.put_template", &command.id);
        let entitlement = command.entitlement.ok_or(Refusal::Malformed)?;
        let realm = self.tenants.realm_mut(&command.tenant)?;
        let replaces = realm.policies.get("", &command.id).is_some();
        if replaces && command.create {
            return Err(Refusal::Exists.about(command.id));
        }
        realm.has_room("", &command.id)?;
        let template = realm.store_policy("", command.id, Some(entitlement), step);
        self.update_tenant(&command.tenant, step, |_| ())?;
        if replaces {
            self.publish_policy_change(&command.tenant, "", step);
        }
        Ok(outcome::Kind::Policy(template))
    }

    /// The outcome is the last user's policy.
    pub(crate) fn assign_policy(&mut self, command: AssignPolicy, step: &mut Step) -> Ruling {
        let AssignPolicy { tenant, user_ids, id, entitlement, user_version } = command;
        step.require_admin(&tenant)?;
        step.audit("policy.assign", format!("{id} to {}", user_ids.join(", ")));
        let realm = self.tenants.realm(&tenant)?;
        let current = |user: &User| user_version == 0 || user.fence == user_version;
        let known = user_ids.iter().all(|user_id| realm.users.get(user_id).is_some_and(|user| current(user)));
        if !known || (entitlement.is_none() && realm.policies.get("", &id).is_none()) {
            return Err(Refusal::Stale.into());
        }
        user_ids.iter().try_for_each(|user_id| realm.has_room(user_id, &id))?;

        let mut last = None;
        for user_id in &user_ids {
            let realm = self.tenants.realm_mut(&tenant)?;
            realm.policies.retain(user_id, |policies, policy| policies.resolve(policy).is_some());
            last = Some(realm.store_policy(user_id, id.clone(), entitlement.clone(), step));
            self.note_policy_change(&tenant, user_id, step)?;
        }
        last.map(outcome::Kind::Policy).ok_or(Refusal::Malformed.into())
    }

    pub(crate) fn delete_policy(&mut self, command: DeletePolicy, step: &mut Step) -> Ruling {
        let DeletePolicy { tenant, user_id, id } = command;
        step.require_admin(&tenant)?;
        match user_id.as_str() {
            "" => step.audit("policy.delete_template", &id),
            user_id => step.audit("policy.delete", format!("{id} of {user_id}")),
        }
        let policies = &mut self.tenants.realm_mut(&tenant)?.policies;
        policies.get(&user_id, &id).ok_or(Refusal::NotFound)?;
        policies.retain(&user_id, |_, policy| policy.id != id);
        self.note_policy_change(&tenant, &user_id, step)?;
        DONE
    }

    fn note_policy_change(&mut self, tenant: &str, user_id: &str, step: &mut Step) -> Result<(), Refused> {
        let realm = self.tenants.realm_mut(tenant)?;
        match realm.users.get(user_id).map(|user| User::clone(user)) {
            Some(user) => drop(realm.store_user(user, step)),
            None => drop(self.update_tenant(tenant, step, |_| ())?),
        }
        self.publish_policy_change(tenant, user_id, step);
        Ok(())
    }
}

impl Realm {
    /// Without an entitlement, the user follows the template of this id.
    pub fn store_policy(&mut self, user_id: &str, id: String, entitlement: Option<Entitlement>, step: &Step) -> Policy {
        let template = self.policies.get("", &id).map(|template| template.policy.template_version);
        let policy = Policy {
            tenant: self.tenant.id.clone(),
            user_id: user_id.to_owned(),
            template_version: if user_id.is_empty() || entitlement.is_none() {
                template.unwrap_or(step.index)
            } else {
                0
            },
            created_at_ms: self.policies.get(user_id, &id).map_or(step.now.0, |old| old.policy.created_at_ms),
            updated_at_ms: step.now.0,
            id,
            entitlement,
        };
        self.policies.put(policy.clone());
        policy
    }

    fn has_room(&self, user_id: &str, id: &str) -> Result<(), Refused> {
        let others = self.policies.of(user_id, "").filter(|held| held.policy.id != id).count();
        if others < MAX_POLICIES && self.policies.bytes < MAX_BYTES {
            Ok(())
        } else {
            Err(Refusal::TenantFull.about("policies"))
        }
    }
}
