//! Managing tenants.

mod allotment;
mod brand;
mod declared;
mod fields;

use std::sync::Arc;

use quorate_domain::model::{
    Allotment, DeleteTenant, EndTenantSessions, PutTenant, SuspendTenant, Tenant, command, outcome,
};
use quorate_raft::Consistency;

use super::admin::TenantAdmin;
use super::operator::SuperOperator;
use crate::base::input::{SLUG, TEXT, is_slug, is_text, require};
use crate::base::{Call, Error, random};
use crate::infra::{Outbound, Page, PageRequest};
use crate::state::{Reader, Store};

pub use self::allotment::TenantUsage;
use self::allotment::allotment;
pub(crate) use self::allotment::domain_of;
pub use self::brand::{Brand, Color, MAX_LOGO_BYTES};
pub(crate) use self::declared::declared;
pub use self::fields::{NewTenant, TenantChange, TenantInfo};

/// Manages tenants.
#[derive(Clone)]
pub struct Tenants {
    store: Store,
    outbound: Arc<Outbound>,
}

impl Tenants {
    pub(crate) fn new(store: &Store, outbound: &Arc<Outbound>) -> Self {
        Self { store: store.clone(), outbound: outbound.clone() }
    }

    pub async fn create(
        &self,
        call: &Call,
        operator: &SuperOperator,
        request: &NewTenant,
    ) -> Result<TenantInfo, Error> {
        let allotment = allotment(&Allotment::default(), request.domains.as_deref(), request.quotas.as_ref())?;
        let new = PutTenant { allotment, ..creation(request.id.as_deref(), request.name.as_deref())? };
        let outcome = self.store.act(call, operator, "tenant", |reader| {
            let blank = Tenant { id: new.id.clone(), ..Tenant::default() };
            let settings = Some(request.settings.apply(&blank, reader, &self.outbound)?);
            Ok(command::Kind::PutTenant(PutTenant { settings, incarnation: random::number()?, ..new.clone() }))
        });
        shown(outcome.await?)
    }

    pub async fn change(&self, call: &Call, admin: &TenantAdmin, change: &TenantChange) -> Result<TenantInfo, Error> {
        require("name", change.name.as_deref().is_none_or(is_text), TEXT)?;
        if (change.domains.is_some() || change.quotas.is_some()) && admin.user().is_some() {
            return Err(Error::Forbidden("only a super operator can set a tenant's domains or quotas"));
        }
        let outcome = self.store.act(call, admin, "tenant", |reader| {
            let old = reader.tenant(admin.tenant())?;
            Ok(command::Kind::PutTenant(PutTenant {
                id: old.id.clone(),
                name: change.name.clone().unwrap_or_else(|| old.name.clone()),
                settings: Some(change.settings.apply(&old, reader, &self.outbound)?),
                allotment: allotment(old.allotment(), change.domains.as_deref(), change.quotas.as_ref())?,
                replaces: old.fence,
                ..PutTenant::default()
            }))
        });
        shown(outcome.await?)
    }

    /// Suspends the tenant, which revokes all of its tokens, or resumes it.
    pub async fn suspend(
        &self,
        call: &Call,
        operator: &SuperOperator,
        id: &str,
        suspended: bool,
    ) -> Result<TenantInfo, Error> {
        let outcome = self.store.act(call, operator, "tenant", |reader| {
            let id = reader.tenant(id)?.id.clone();
            Ok(command::Kind::SuspendTenant(SuspendTenant { id, suspended, seed: random::number()? }))
        });
        shown(outcome.await?)
    }

    /// Signs everyone out. Clients' own tokens and API keys stand, and people can sign in again at once.
    pub async fn end_sessions(&self, call: &Call, admin: &TenantAdmin) -> Result<(), Error> {
        let outcome = self.store.act(call, admin, "tenant", |reader| {
            Ok(command::Kind::EndTenantSessions(EndTenantSessions {
                tenant: reader.tenant(admin.tenant())?.id.clone(),
            }))
        });
        outcome.await?;
        tracing::info!(
            tenant = admin.tenant(),
            by = admin.label(),
            correlation_id = call.correlation_id,
            "every session revoked"
        );
        Ok(())
    }

    pub async fn delete(&self, call: &Call, operator: &SuperOperator, id: &str) -> Result<(), Error> {
        let outcome = self.store.act(call, operator, "tenant", |reader| {
            Ok(command::Kind::DeleteTenant(DeleteTenant { id: reader.tenant(id)?.id.clone() }))
        });
        outcome.await.map(drop)
    }

    pub async fn show(&self, admin: &TenantAdmin) -> Result<TenantInfo, Error> {
        self.store.read(Consistency::Default, |reader| Ok(TenantInfo::new(&*reader.tenant(admin.tenant())?))).await
    }

    pub async fn usage(&self, admin: &TenantAdmin) -> Result<TenantUsage, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                let tenant = reader.tenant(admin.tenant())?;
                Ok(TenantUsage {
                    sessions: tenant.live_sessions(),
                    clients: reader.view.clients(&tenant.id, "").count(),
                    quotas: reader.settings.quotas.overridden_by(tenant.allotment()),
                })
            })
            .await
    }

    /// The tenant that has the domain of this address, for a sign-in that names none.
    pub async fn of_address(&self, address: &str) -> Result<Option<String>, Error> {
        let Some(domain) = domain_of(address) else { return Ok(None) };
        let find = |reader: &Reader<'_>| Ok(reader.view.tenant_of_domain(&domain).map(|tenant| tenant.id.clone()));
        self.store.read(Consistency::Default, find).await
    }

    pub async fn list(&self, _: &SuperOperator, page: &PageRequest) -> Result<Page<TenantInfo>, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                let tenants = reader.view.tenants(&page.after::<String>()?);
                page.take(reader.settings.page_sizes(), tenants, |tenant| tenant.id.clone(), TenantInfo::new)
            })
            .await
    }
}

pub(crate) fn creation(id: Option<&str>, name: Option<&str>) -> Result<PutTenant, Error> {
    require("id", id.is_none_or(is_slug), SLUG)?;
    require("name", name.is_none_or(is_text), TEXT)?;
    let id = id.map_or_else(random::uuid, |id| Ok(id.to_owned()))?;
    Ok(PutTenant { name: name.unwrap_or(&id).to_owned(), id, ..PutTenant::default() })
}

fn shown(outcome: outcome::Kind) -> Result<TenantInfo, Error> {
    let outcome::Kind::Tenant(tenant) = outcome else { return Err(Error::WRONG_OUTCOME) };
    Ok(TenantInfo::new(&tenant))
}
