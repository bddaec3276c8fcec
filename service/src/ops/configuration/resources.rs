//! Each kind of resource: which ones exist, what they are now, and the command that makes one what it should be.

use quorate_domain::model::{
    DeleteClient, DeletePolicy, DeleteProvider, DeleteTenant, DeleteWebhook, ShareKind, command,
};
use quorate_domain::{Grantee, built_in_client_id};

use super::document::{Kind, Name};
use crate::authz::policies;
use crate::base::{Declared, Error, Fields};
use crate::events::{Webhooks, webhooks};
use crate::identity::{Providers, federation};
use crate::state::Reader;
use crate::tenancy::{Clients, SuperOperator, Tenants, apis, clients, tenants};

/// The capabilities that check what a configuration declares.
#[derive(Clone)]
pub(super) struct Resources {
    tenants: Tenants,
    clients: Clients,
    providers: Providers,
    webhooks: Webhooks,
}

/// The same, for one request.
#[derive(Clone)]
pub(super) struct Declarer {
    resources: Resources,
    by: SuperOperator,
    keep_previous_s: Option<u64>,
}

impl Resources {
    pub fn new(tenants: &Tenants, clients: &Clients, providers: &Providers, webhooks: &Webhooks) -> Self {
        Self {
            tenants: tenants.clone(),
            clients: clients.clone(),
            providers: providers.clone(),
            webhooks: webhooks.clone(),
        }
    }

    pub fn for_one(&self, by: &SuperOperator, keep_previous_s: Option<u64>) -> Declarer {
        Declarer { resources: self.clone(), by: by.clone(), keep_previous_s }
    }
}

impl Declarer {
    /// Without `fields`, it deletes the resource.
    pub fn command(&self, reader: &Reader<'_>, name: &Name, fields: Option<&Fields>) -> Result<command::Kind, Error> {
        let Some(fields) = fields.cloned() else { return Ok(deletion(name)) };
        let (Name { tenant, id, .. }, resources) = (name, &self.resources);
        match name.kind {
            Kind::Tenant => resources.tenants.declare(reader, id, fields),
            Kind::Api => apis::declare(reader, id, fields),
            Kind::Client => {
                let admin = self.by.clone().managing(tenant.clone());
                resources.clients.declare(reader, &admin, id, fields, self.keep_previous_s.unwrap_or(0))
            }
            Kind::Provider => resources.providers.declare(reader, tenant, id, fields),
            Kind::Template | Kind::RolePolicy | Kind::GroupPolicy | Kind::ClientPolicy => {
                policies::declared::declare(reader, tenant, name.grantee(), id, fields)
            }
            Kind::Webhook => resources.webhooks.declare(reader, tenant, id, fields, self.keep_previous_s),
        }
    }
}

fn deletion(name: &Name) -> command::Kind {
    let Name { tenant, id, .. } = name.clone();
    match name.kind {
        Kind::Tenant => command::Kind::DeleteTenant(DeleteTenant { id }),
        Kind::Api => command::Kind::PutShare(apis::about(&id)),
        Kind::Client => command::Kind::DeleteClient(DeleteClient { tenant, id }),
        Kind::Provider => command::Kind::DeleteProvider(DeleteProvider { tenant, id }),
        Kind::Template | Kind::RolePolicy | Kind::GroupPolicy | Kind::ClientPolicy => {
            command::Kind::DeletePolicy(DeletePolicy { tenant, grantee: name.grantee().key(), id })
        }
        Kind::Webhook => command::Kind::DeleteWebhook(DeleteWebhook { tenant, id }),
    }
}

/// `None` if there is no such resource.
pub(super) fn declared(reader: &Reader<'_>, name: &Name) -> Result<Option<Declared>, Error> {
    let (view, id) = (&reader.view, name.id.as_str());
    let tenant = view.tenant(if name.kind == Kind::Tenant { id } else { &name.tenant });
    match (name.kind, tenant) {
        (Kind::Api, _) => Ok(view.share(ShareKind::Name, id).filter(|share| !share.retired).map(apis::declared)),
        (_, None) => Ok(None),
        (Kind::Tenant, Some(tenant)) => tenants::declared(reader, &tenant).map(Some),
        (Kind::Client, Some(tenant)) => {
            Ok(view.client(id).filter(|it| it.tenant == tenant.id).map(|it| clients::declared(reader, it)))
        }
        (Kind::Provider, Some(tenant)) => {
            tenant.provider(id).map(|it| federation::declared::declared(reader, it)).transpose()
        }
        (Kind::Template | Kind::RolePolicy | Kind::GroupPolicy | Kind::ClientPolicy, Some(tenant)) => {
            Ok(tenant.policy(name.grantee(), id).map(policies::declared::declared))
        }
        (Kind::Webhook, Some(tenant)) => {
            view.webhook(&tenant.id, id).map(|it| webhooks::declared::declared(reader, it)).transpose()
        }
    }
}

/// In order. Clients that registered themselves, their policies, and tenants that are still onboarding are nobody's to
/// declare.
pub(super) fn existing(reader: &Reader<'_>) -> Vec<Name> {
    let view = &reader.view;
    let apis = view.shares(ShareKind::Name, "").filter(|share| !share.retired);
    let mut names: Vec<_> = apis.map(|share| Name::new(Kind::Api, "", "", &share.name)).collect();
    let settled = view.tenants("").filter(|tenant| tenant.pending_until_ms.is_none());
    for tenant in settled.filter_map(|tenant| view.tenant(&tenant.id)) {
        let own = |kind, id: &str| Name::new(kind, &tenant.id, "", id);
        names.extend([Name::new(Kind::Tenant, "", "", &tenant.id), own(Kind::Client, &built_in_client_id(&tenant.id))]);
        let clients = view.clients(&tenant.id, "").filter(|client| client.registration.is_none());
        names.extend(clients.map(|client| own(Kind::Client, &client.id)));
        names.extend(tenant.providers().map(|provider| own(Kind::Provider, &provider.id)));
        names.extend(tenant.webhooks().map(|webhook| own(Kind::Webhook, &webhook.id)));
        let firsts = [Grantee::Template, Grantee::Role(""), Grantee::Group(""), Grantee::Client("")];
        for held in firsts.into_iter().flat_map(|first| tenant.policies_after(first, "")) {
            let (kind, holder) = match Grantee::parse(&held.policy.grantee) {
                Grantee::Client(id) if view.client(id).is_some_and(|client| client.registration.is_some()) => continue,
                Grantee::User(_) => continue,
                Grantee::Template => (Kind::Template, ""),
                Grantee::Role(role) => (Kind::RolePolicy, role),
                Grantee::Group(group) => (Kind::GroupPolicy, group),
                Grantee::Client(id) => (Kind::ClientPolicy, id),
            };
            names.push(Name::new(kind, &tenant.id, holder, &held.policy.id));
        }
    }
    names.sort();
    names
}
