//! The commands that make, change, suspend and delete tenants.

use crate::apply::{Caller, DONE, Ruling, Step};
use crate::ids::{Incarnation, SessionId};
use crate::model::{Client, DeleteTenant, GrantType, PutTenant, Refusal, Refused, SuspendTenant, Tenant, outcome};
use crate::{BUILT_IN_PREFIX, DEFAULT_TENANT, Premise, State, built_in_client_id};

/// Anyone can onboard, so what they can leave behind is bounded. One more displaces the oldest.
const MAX_PENDING: usize = 10_000;

impl State {
    pub(crate) fn put_tenant(&mut self, command: PutTenant, step: &mut Step) -> Ruling {
        if command.replaces == 0 {
            return self.create_tenant(command, step);
        }
        step.require_admin(&command.id)?;
        step.audit("tenant.change", &command.id);
        if self.tenants.realm(&command.id)?.tenant.fence != command.replaces {
            return Err(Refusal::Stale.into());
        }
        self.check_allotment(&command, step)?;
        let admin_role = self.tenants.realm(&command.id)?.tenant.settings().admin_role.clone();
        let tenant = self.update_tenant(&command.id, step, |tenant| {
            (tenant.name, tenant.settings) = (command.name, command.settings);
            tenant.allotment = command.allotment.or(tenant.allotment.take());
        })?;
        if tenant.settings().admin_role != admin_role {
            self.end_impersonations_by_former_admins(&tenant, step)?;
        }
        Ok(outcome::Kind::Tenant(tenant))
    }

    fn check_allotment(&self, command: &PutTenant, step: &Step) -> Result<(), Refused> {
        let Some(allotment) = &command.allotment else { return Ok(()) };
        step.caller.require_super()?;
        let taken = |domain: &&String| self.tenants.of_domain(domain).is_some_and(|owner| owner != command.id);
        allotment.domains.iter().find(taken).map_or(Ok(()), |domain| Err(Refusal::NameTaken.about(domain)))
    }

    fn create_tenant(&mut self, command: PutTenant, step: &mut Step) -> Ruling {
        let onboarding = matches!(step.caller, Caller::System) && command.admin.is_some();
        if !onboarding {
            step.caller.require_super()?;
        }
        if self.tenants.get(&command.id).is_some() {
            return Err(Refusal::Exists.about(command.id));
        }
        if self.clients.incarnation(Incarnation(command.incarnation)).is_some() {
            return Err(Refusal::Stale.into());
        }
        self.check_allotment(&command, step)?;
        let oldest = self.tenants.first_pending().filter(|_| onboarding && self.tenants.pending.len() >= MAX_PENDING);
        if let Some((_, oldest)) = oldest.cloned() {
            self.remove_tenant(&oldest, step);
        }
        step.tenant.clone_from(&command.id);
        step.audit(if onboarding { "tenant.onboard" } else { "tenant.create" }, &command.id);
        let tenant = Tenant {
            id: command.id,
            name: command.name,
            settings: command.settings,
            suspended: false,
            pending_until_ms: onboarding.then(|| step.now.plus_ms(command.pending_ms).0),
            created_at_ms: step.now.0,
            updated_at_ms: step.now.0,
            fence: step.fence(),
            journal_start: self.journal.head,
            longest_lifetime_s: 0,
            allotment: command.allotment,
        };
        step.outdated.add(Premise::Names);
        self.add_tenant(tenant.clone(), command.incarnation);
        let realm = self.tenants.realm_mut(&tenant.id)?;
        for template in command.templates {
            realm.store_policy("", template.id, template.entitlement, step);
        }
        if let Some(admin) = command.admin {
            for policy in command.admin_policies {
                realm.store_policy(&admin.id, policy.id, policy.entitlement, step);
            }
            realm.add_user(admin, step);
        }
        Ok(outcome::Kind::Tenant(tenant))
    }

    /// Adds a tenant and its built-in client.
    pub(crate) fn add_tenant(&mut self, tenant: Tenant, incarnation: u64) {
        self.clients.put(Client {
            id: built_in_client_id(&tenant.id),
            tenant: tenant.id.clone(),
            name: "Quorate".into(),
            incarnation,
            grant_types: vec![GrantType::RefreshToken.name().into()],
            created_at_ms: tenant.created_at_ms,
            updated_at_ms: tenant.created_at_ms,
            fence: tenant.fence,
            ..Client::default()
        });
        self.tenants.put(tenant);
    }

    /// Suspending gives each client a new incarnation. So validation never has to look at the
    /// tenant. Those from shared clients go with the built-in client's.
    pub(crate) fn suspend_tenant(&mut self, command: SuspendTenant, step: &mut Step) -> Ruling {
        step.caller.require_super()?;
        step.require_admin(&command.id)?;
        let suspended = command.suspended;
        step.audit(if suspended { "tenant.suspend" } else { "tenant.resume" }, &command.id);
        if self.tenants.realm(&command.id)?.tenant.suspended == suspended {
            return Err(Refusal::WrongState.about(if suspended { "already suspended" } else { "not suspended" }));
        }
        if suspended {
            self.publish_end_of_guest(&command.id, step);
        }
        let clients: Vec<_> = self.clients.of_tenant(&command.id, "").map(|client| Client::clone(client)).collect();
        for mut client in clients {
            if suspended {
                self.reincarnate(&mut client, command.seed, step);
            }
            self.clients.put(Client { suspended, fence: step.fence(), ..client });
        }
        if suspended {
            self.api_keys.forget_tenant(&command.id);
            self.orphan_sessions(step);
        }
        self.update_tenant(&command.id, step, |tenant| tenant.suspended = suspended).map(outcome::Kind::Tenant)
    }

    pub(crate) fn delete_tenant(&mut self, command: DeleteTenant, step: &mut Step) -> Ruling {
        step.caller.require_super()?;
        step.audit("tenant.delete", &command.id);
        self.tenants.realm(&command.id)?;
        if command.id == DEFAULT_TENANT {
            return Err(Refusal::WrongState.about("the default one, which always exists"));
        }
        self.remove_tenant(&command.id, step);
        DONE
    }

    pub(crate) fn remove_tenant(&mut self, id: &str, step: &mut Step) {
        let had_tokens = self.tenants.get(id).is_some_and(|realm| realm.tenant.pending_until_ms.is_none());
        self.publish_end_of_guest(id, step);
        for client in self.clients.of_tenant(id, "").cloned().collect::<Vec<_>>() {
            if had_tokens || !client.id.starts_with(BUILT_IN_PREFIX) {
                self.publish_end_of(&client, step);
            }
            self.remove_client(&client, step);
        }
        // Otherwise they would sign for the next tenant of this id.
        let keys: Vec<_> = self.key_ring.keys().filter(|key| key.tenant == id).map(|key| key.kid.clone()).collect();
        if !keys.is_empty() {
            self.change_ring(step, |ring, at| keys.iter().for_each(|kid| ring.invalidate(kid, at)));
        }
        step.outdated.add(Premise::Tenant(id.to_owned()));
        self.strike_from_shares(id, step);
        self.api_keys.forget_tenant(id);
        self.tenants.remove(id);
        self.orphan_sessions(step);
    }

    /// Says that an incarnation or a share is gone. Its sessions could be too many for one step, so sweeps mark them as ended.
    pub(crate) fn orphan_sessions(&mut self, step: &mut Step) {
        self.last_erasure = step.fence();
        self.orphan_cursor = Some(SessionId::MIN);
    }
}
