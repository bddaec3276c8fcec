//! Managing a tenant's providers and their links.

use std::sync::Arc;

use quorate_domain::TenantView;
use quorate_domain::model::{DeleteLink, DeleteProvider, Link, Provider, PutLink, PutProvider, command, outcome};
use quorate_raft::Consistency;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{ProviderFields, ProviderInfo};
use crate::base::input::{given, is_line, require};
use crate::base::time::rfc3339_ms;
use crate::base::{Call, Error};
use crate::infra::{Outbound, Page, PageRequest};
use crate::state::Store;
use crate::tenancy::user_id::find_user;
use crate::tenancy::{TenantAdmin, UserId};

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewLink {
    /// The provider's `sub`.
    pub subject: String,
    pub user_id: UserId,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct LinkInfo {
    pub subject: String,
    pub user_id: UserId,
    /// What the provider last said, as are the groups.
    pub email: Option<String>,
    pub groups: Vec<String>,
    /// The person has others, which were too many, too long, or could not be fetched.
    pub groups_omitted: bool,
    pub created_at: String,
}

/// Manages a tenant's upstream providers and their links.
#[derive(Clone)]
pub struct Providers {
    store: Store,
    pub(super) outbound: Arc<Outbound>,
}

impl Providers {
    pub(crate) fn new(store: &Store, outbound: &Arc<Outbound>) -> Self {
        Self { store: store.clone(), outbound: outbound.clone() }
    }

    /// Changes the provider `id`, or without one makes a provider.
    pub async fn put(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        id: Option<&str>,
        fields: &ProviderFields,
    ) -> Result<ProviderInfo, Error> {
        let outcome = self.store.act(call, admin, "tenant", |reader| {
            let tenant = reader.tenant(admin.tenant())?;
            let old = id.map_or_else(|| fields.blank(&tenant.id), |id| find(tenant, id).cloned())?;
            let provider = Some(fields.apply(old, reader, &self.outbound)?);
            Ok(command::Kind::PutProvider(PutProvider { provider, create: id.is_none(), tenant_version: tenant.fence }))
        });
        let outcome::Kind::Provider(provider) = outcome.await? else { return Err(Error::WRONG_OUTCOME) };
        Ok(ProviderInfo::new(&provider, self.store.settings()))
    }

    pub async fn delete(&self, call: &Call, admin: &TenantAdmin, id: &str) -> Result<(), Error> {
        let outcome = self.store.act(call, admin, "provider", |reader| {
            let Provider { tenant, id, .. } = find(reader.tenant(admin.tenant())?, id)?.clone();
            Ok(command::Kind::DeleteProvider(DeleteProvider { tenant, id }))
        });
        outcome.await.map(drop)
    }

    pub async fn show(&self, admin: &TenantAdmin, id: &str) -> Result<ProviderInfo, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                Ok(ProviderInfo::new(find(reader.tenant(admin.tenant())?, id)?, reader.settings))
            })
            .await
    }

    pub async fn list(&self, admin: &TenantAdmin, page: &PageRequest) -> Result<Page<ProviderInfo>, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                let after = page.after::<String>()?;
                let providers = reader.tenant(admin.tenant())?.providers().filter(|provider| provider.id > after);
                page.take(
                    reader.settings.page_sizes(),
                    providers,
                    |provider| provider.id.clone(),
                    |provider| ProviderInfo::new(provider, reader.settings),
                )
            })
            .await
    }

    pub async fn links(
        &self,
        admin: &TenantAdmin,
        provider: &str,
        page: &PageRequest,
    ) -> Result<Page<LinkInfo>, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                let tenant = reader.tenant(admin.tenant())?;
                let links = tenant.links(&find(tenant, provider)?.id, &page.after::<String>()?);
                let numeric = |link: &Link| tenant.user(&link.user_id).is_some_and(|user| user.numeric_id);
                page.take(
                    reader.settings.page_sizes(),
                    links,
                    |link| link.subject.clone(),
                    |link| describe(link, numeric(link)),
                )
            })
            .await
    }

    pub async fn create_link(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        provider: &str,
        new: &NewLink,
    ) -> Result<LinkInfo, Error> {
        require("subject", is_line(&new.subject, 255), "have 1 to 255 bytes and no control characters")?;
        let outcome = self.store.act(call, admin, "tenant", |reader| {
            let tenant = reader.tenant(admin.tenant())?;
            let (provider, user_id) =
                (find(tenant, provider)?.id.clone(), find_user(tenant, &new.user_id.to_string())?.id.clone());
            let link =
                Link { tenant: tenant.id.clone(), provider, subject: new.subject.clone(), user_id, ..Link::default() };
            Ok(command::Kind::PutLink(PutLink { link: Some(link) }))
        });
        let outcome::Kind::Link(link) = outcome.await? else { return Err(Error::WRONG_OUTCOME) };
        Ok(describe(&link, matches!(new.user_id, UserId::Number(_))))
    }

    pub async fn delete_link(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        provider: &str,
        subject: &str,
    ) -> Result<(), Error> {
        let outcome = self.store.act(call, admin, "link", |reader| {
            let link = reader.tenant(admin.tenant())?.link(provider, subject).ok_or(Error::NotFound("link"))?;
            let Link { tenant, provider, subject, .. } = link.clone();
            Ok(command::Kind::DeleteLink(DeleteLink { tenant, provider, subject }))
        });
        outcome.await.map(drop)
    }
}

fn find<'a>(tenant: TenantView<'_, 'a>, id: &str) -> Result<&'a Provider, Error> {
    tenant.provider(id).ok_or(Error::NotFound("provider"))
}

fn describe(link: &Link, numeric_id: bool) -> LinkInfo {
    LinkInfo {
        subject: link.subject.clone(),
        user_id: UserId::new(&link.user_id, numeric_id),
        email: given(&link.email),
        groups: link.groups.clone(),
        groups_omitted: link.said.as_ref().is_some_and(|said| said.groups_omitted),
        created_at: rfc3339_ms(link.created_at_ms),
    }
}
