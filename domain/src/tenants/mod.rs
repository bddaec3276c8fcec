//! Tenants. A tenant's users, providers, policies and the like are kept inside its [`Realm`], so there is no way to reach one
//! without naming the tenant, and none is left behind when the tenant goes.

mod rules;
mod view;

use std::ops::Bound;
use std::sync::Arc;

use imbl::{OrdMap, OrdSet};

use crate::apply::Step;
use crate::consents::Consents;
use crate::federation::Upstream;
use crate::ids::Timestamp;
use crate::model::permission_levels::Row;
use crate::model::{PermissionLevels, Refusal, Refused, RegistrationMode, Tenant, Webhook};
use crate::passkeys::Passkeys;
use crate::policies::Policies;
use crate::users::Users;
use crate::{Premise, State};

pub use view::TenantView;

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Tenants {
    by_id: OrdMap<String, Realm>,
    /// Onboarded tenants whose admin has yet to follow their link, by when they are removed.
    pending: OrdSet<(Timestamp, String)>,
    with_webhooks: OrdSet<String>,
    /// The id of the tenant that has each domain.
    by_domain: OrdMap<String, String>,
    /// Those in which clients may register themselves.
    by_registration: OrdSet<(RegistrationMode, String)>,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Realm {
    pub tenant: Arc<Tenant>,
    pub users: Users,
    pub providers: OrdMap<String, Upstream>,
    pub consents: Consents,
    pub passkeys: Passkeys,
    pub policies: Policies,
    pub webhooks: OrdMap<String, Webhook>,
}

impl Tenants {
    pub fn get(&self, id: &str) -> Option<&Realm> {
        self.by_id.get(id)
    }

    pub fn realm(&self, id: &str) -> Result<&Realm, Refused> {
        self.get(id).ok_or_else(|| Refusal::NotFound.about(id))
    }

    /// For what is in the realm. The tenant's own record is changed with [`Self::put`].
    pub fn realm_mut(&mut self, id: &str) -> Result<&mut Realm, Refused> {
        self.by_id.get_mut(id).ok_or_else(|| Refusal::NotFound.about(id))
    }

    pub fn after(&self, id: &str) -> impl Iterator<Item = &Realm> + use<'_> {
        self.by_id.range((Bound::Excluded(id.to_owned()), Bound::Unbounded)).map(|(_, realm)| realm)
    }

    pub fn of_domain(&self, domain: &str) -> Option<&str> {
        self.by_domain.get(domain).map(String::as_str)
    }

    pub fn first_pending(&self) -> Option<&(Timestamp, String)> {
        self.pending.get_min()
    }

    pub fn any_has(&self, mode: RegistrationMode) -> bool {
        self.by_registration.get_next(&(mode, String::new())).is_some_and(|(found, _)| *found == mode)
    }

    pub fn with_webhooks(&self) -> impl Iterator<Item = &Realm> {
        self.with_webhooks.iter().filter_map(|id| self.get(id))
    }

    /// Whether the tenant has one, or with no `id`, whether any has.
    pub fn has_webhooks(&self, id: &str) -> bool {
        if id.is_empty() { !self.with_webhooks.is_empty() } else { self.with_webhooks.contains(id) }
    }

    pub fn change_webhooks<T>(
        &mut self,
        id: &str,
        change: impl FnOnce(&mut OrdMap<String, Webhook>) -> T,
    ) -> Result<T, Refused> {
        let webhooks = &mut self.realm_mut(id)?.webhooks;
        let changed = change(webhooks);
        match webhooks.is_empty() {
            true => self.with_webhooks.remove(id),
            false => self.with_webhooks.insert(id.to_owned()),
        };
        Ok(changed)
    }

    pub fn note_lifetime(&mut self, id: &str, lifetime_s: u64) {
        if let Some(realm) = self.by_id.get_mut(id).filter(|realm| realm.tenant.longest_lifetime_s < lifetime_s) {
            Arc::make_mut(&mut realm.tenant).longest_lifetime_s = lifetime_s;
        }
    }

    pub fn put(&mut self, tenant: Tenant) {
        let realm = self.remove(&tenant.id).unwrap_or_default();
        self.pending.extend(pending_key(&tenant));
        self.by_registration.extend(registration_key(&tenant));
        self.by_domain.extend(tenant.allotment().domains.iter().map(|domain| (domain.clone(), tenant.id.clone())));
        self.with_webhooks.extend((!realm.webhooks.is_empty()).then(|| tenant.id.clone()));
        self.by_id.insert(tenant.id.clone(), Realm { tenant: Arc::new(tenant), ..realm });
    }

    fn remove(&mut self, id: &str) -> Option<Realm> {
        let realm = self.by_id.remove(id)?;
        self.with_webhooks.remove(id);
        realm.tenant.allotment().domains.iter().for_each(|domain| drop(self.by_domain.remove(domain)));
        pending_key(&realm.tenant).iter().for_each(|key| drop(self.pending.remove(key)));
        registration_key(&realm.tenant).iter().for_each(|key| drop(self.by_registration.remove(key)));
        Some(realm)
    }
}

impl State {
    /// Makes a fenced change to a tenant's record, and returns the result.
    pub(crate) fn update_tenant(
        &mut self,
        id: &str,
        step: &mut Step,
        change: impl FnOnce(&mut Tenant),
    ) -> Result<Tenant, Refused> {
        let mut tenant = Tenant::clone(&self.tenants.realm(id)?.tenant);
        change(&mut tenant);
        (tenant.updated_at_ms, tenant.fence) = (step.now.0, step.fence());
        step.outdated.add(Premise::Tenant(id.to_owned()));
        self.tenants.put(tenant.clone());
        Ok(tenant)
    }
}

/// The table that maps the tenant's groups to a `permission_level`.
pub fn permission_levels(tenant: &Tenant) -> PermissionLevels {
    tenant.settings().permission_levels.clone().unwrap_or_else(|| {
        let rows = [("admins", "admin"), ("technicians", "technician"), ("billing", "billing")];
        let rows = rows.map(|(group, level)| Row { group: group.into(), level: level.into() }).into();
        PermissionLevels { rows, otherwise: "client".into() }
    })
}

fn pending_key(tenant: &Tenant) -> Option<(Timestamp, String)> {
    tenant.pending_until_ms.map(|until| (Timestamp(until), tenant.id.clone()))
}

fn registration_key(tenant: &Tenant) -> Option<(RegistrationMode, String)> {
    let mode = tenant.registration_policy().mode();
    (mode != RegistrationMode::Off).then(|| (mode, tenant.id.clone()))
}
