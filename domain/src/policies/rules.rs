//! The commands that change policies. A user's version covers their policies, and the tenant's covers the rest.

use super::Grantee;
use crate::State;
use crate::apply::{DONE, Ruling, Step};
use crate::model::{AssignPolicy, DeletePolicy, Entitlement, Policy, PutPolicy, Refusal, Refused, User, outcome};
use crate::tenants::Realm;

/// Of one grantee, or templates of one tenant.
const MAX_POLICIES: usize = 1000;
/// Of one tenant. A small command can give a large entitlement to many users.
const MAX_BYTES: usize = 256 << 20;

impl State {
    pub(crate) fn put_policy(&mut self, command: PutPolicy, step: &mut Step) -> Ruling {
        let PutPolicy { tenant, id, entitlement, create, grantee } = command;
        step.require_admin(&tenant)?;
        match Grantee::parse(&grantee) {
            Grantee::Template => step.audit("policy.put_template", &id),
            Grantee::User(_) => return Err(Refusal::Malformed.into()),
            Grantee::Client(client) if !self.clients.get(client).is_some_and(|it| self.serves(it, &tenant)) => {
                return Err(Refusal::Stale.into());
            }
            _ => step.audit("policy.assign", format!("{id} to {grantee}")),
        }
        let entitlement = entitlement.ok_or(Refusal::Malformed)?;
        let realm = self.tenants.realm_mut(&tenant)?;
        let replaces = realm.policies.get(&grantee, &id).is_some();
        if replaces && create {
            return Err(Refusal::Exists.about(id));
        }
        realm.has_room(&grantee, &id)?;
        let policy = realm.store_policy(&grantee, id, Some(entitlement), step);
        self.update_tenant(&tenant, step, |_| ())?;
        // A new template has no followers yet.
        if replaces || !grantee.is_empty() {
            self.publish_policy_change(&tenant, "", step);
        }
        Ok(outcome::Kind::Policy(policy))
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
        let DeletePolicy { tenant, grantee, id } = command;
        step.require_admin(&tenant)?;
        match grantee.as_str() {
            "" => step.audit("policy.delete_template", &id),
            grantee => step.audit("policy.delete", format!("{id} of {grantee}")),
        }
        let policies = &mut self.tenants.realm_mut(&tenant)?.policies;
        policies.get(&grantee, &id).ok_or(Refusal::NotFound)?;
        policies.retain(&grantee, |_, policy| policy.id != id);
        self.note_policy_change(&tenant, &grantee, step)?;
        DONE
    }

    fn note_policy_change(&mut self, tenant: &str, grantee: &str, step: &mut Step) -> Result<(), Refused> {
        let realm = self.tenants.realm_mut(tenant)?;
        let subject = match realm.users.get(grantee).map(|user| User::clone(user)) {
            Some(user) => realm.store_user(user, step).id,
            None => self.update_tenant(tenant, step, |_| ()).map(|_| String::new())?,
        };
        self.publish_policy_change(tenant, &subject, step);
        Ok(())
    }

    /// Says that a user's groups have changed, or with no `subject` that anyone's may have, if any policy goes by them.
    pub(crate) fn publish_regrouping(&mut self, tenant: &str, subject: &str, step: &mut Step) {
        if self.tenants.get(tenant).is_some_and(|realm| realm.policies.has_any_like(Grantee::Group(""))) {
            self.publish_policy_change(tenant, subject, step);
        }
    }

    /// For a grantee whose tokens end in the same write.
    pub(crate) fn drop_policies_of(&mut self, tenant: &str, grantee: Grantee<'_>) {
        let key = grantee.key();
        if self.tenants.get(tenant).is_some_and(|realm| realm.policies.of(&key, "").next().is_some()) {
            self.tenants.realm_mut(tenant).into_iter().for_each(|realm| realm.policies.retain(&key, |_, _| false));
        }
    }
}

impl Realm {
    /// Without an entitlement, the user follows the template of this id.
    pub fn store_policy(&mut self, grantee: &str, id: String, entitlement: Option<Entitlement>, step: &Step) -> Policy {
        let template = self.policies.get("", &id).map(|template| template.policy.template_version);
        let policy = Policy {
            tenant: self.tenant.id.clone(),
            grantee: grantee.to_owned(),
            template_version: if grantee.is_empty() || entitlement.is_none() {
                template.unwrap_or(step.index)
            } else {
                0
            },
            created_at_ms: self.policies.get(grantee, &id).map_or(step.now.0, |old| old.policy.created_at_ms),
            updated_at_ms: step.now.0,
            id,
            entitlement,
        };
        self.policies.put(policy.clone());
        policy
    }

    fn has_room(&self, grantee: &str, id: &str) -> Result<(), Refused> {
        let others = self.policies.of(grantee, "").filter(|held| held.policy.id != id).count();
        if others < MAX_POLICIES && self.policies.bytes < MAX_BYTES {
            Ok(())
        } else {
            Err(Refusal::TenantFull.about("policies"))
        }
    }
}
