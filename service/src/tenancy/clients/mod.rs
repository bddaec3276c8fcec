//! Managing a tenant's clients.

mod assertions;
mod checks;
mod claim_mappings;
mod declared;
mod fields;
mod home;
mod info;
mod profile;
mod secrets;
mod trial;

use std::sync::Arc;

use quorate_domain::model::{Algorithm, Client, DeleteClient, PutClient, RevokeClient, ShareKind, command, outcome};
use quorate_domain::{BUILT_IN_PREFIX, PERMISSION_LEASE, Resource};
use quorate_raft::Consistency;

use self::home::check_home;
use self::info::Logouts;
use self::secrets::{check_length, with_overlap};
use super::admin::TenantAdmin;
use super::sharing::SharedWith;
use crate::base::input::require;
use crate::base::time::rfc3339_ms;
use crate::base::{Call, Error, random};
use crate::infra::{Outbound, Page, PageRequest};
use crate::state::{Reader, Store};

pub(super) use self::assertions::{check_reach, key_set, shown_keys};
pub(super) use self::checks::checked;
pub(crate) use self::claim_mappings::ClaimPlace;
pub(crate) use self::declared::declared;
pub(super) use self::fields::USUAL_SCOPES;
pub use self::fields::{ClientChange, NewClient};
pub use self::home::Home;
pub(crate) use self::home::listed;
pub use self::info::ClientInfo;
pub use self::secrets::NewClientSecret;
pub(super) use self::secrets::{new_secret, with_secret};

/// A retired key is kept for as long as any token lasts, and too many of those stop the whole cluster's rotations.
const MAX_TENANT_ACCESS_TTL_S: u64 = 86_400;

/// Manages a tenant's clients.
#[derive(Clone)]
pub struct Clients {
    store: Store,
    outbound: Arc<Outbound>,
}

impl Clients {
    pub(crate) fn new(store: &Store, outbound: &Arc<Outbound>) -> Self {
        Self { store: store.clone(), outbound: outbound.clone() }
    }

    pub async fn create(&self, call: &Call, admin: &TenantAdmin, request: NewClient) -> Result<ClientInfo, Error> {
        let tenants = request.tenants.clone();
        let (mut client, secret) = request.into_record(admin.tenant())?;
        client.incarnation = random::number()?;
        let client = self.put(call, admin, "client created", tenants.as_ref(), |reader| {
            reader.tenant(admin.tenant())?;
            secret.as_ref().map_or_else(|| Ok(client.clone()), |secret| with_secret(reader, client.clone(), secret))
        });
        let client = client.await?;
        Ok(ClientInfo { client_secret: secret, ..client })
    }

    pub async fn change(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        id: &str,
        change: &ClientChange,
    ) -> Result<ClientInfo, Error> {
        let make = |reader: &Reader<'_>| change.apply(find_to_change(reader, admin, id)?);
        self.put(call, admin, "client changed", change.tenants.as_ref(), make).await
    }

    /// Replaces the client's secret. Tokens already issued stand.
    pub async fn replace_secret(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        id: &str,
        new: NewClientSecret,
    ) -> Result<ClientInfo, Error> {
        check_length(new.client_secret.as_ref())?;
        let (secret, keep_s) = (new.client_secret.map_or_else(new_secret, Ok)?, new.keep_previous_for.unwrap_or(0));
        let client = self.put(call, admin, "client secret replaced", None, |reader| {
            with_overlap(reader, find_to_change(reader, admin, id)?.clone(), &secret, keep_s)
        });
        let client = client.await?;
        Ok(ClientInfo { client_secret: Some(secret), ..client })
    }

    /// When this returns, no node takes a secret of the client but its latest.
    pub async fn end_previous_secrets(&self, call: &Call, admin: &TenantAdmin, id: &str) -> Result<ClientInfo, Error> {
        let make = |reader: &Reader<'_>| {
            Ok(Client { previous_secrets: Vec::new(), ..find_to_change(reader, admin, id)?.clone() })
        };
        self.put(call, admin, "client's previous secrets ended", None, make).await
    }

    /// Ends every token, session and API key that the client has so far. It can get new ones at once.
    pub async fn revoke(&self, call: &Call, admin: &TenantAdmin, id: &str) -> Result<ClientInfo, Error> {
        let outcome = self.store.act(call, admin, "client", |reader| {
            let Client { tenant, id, .. } = find_to_change(reader, admin, id)?;
            Ok(command::Kind::RevokeClient(RevokeClient {
                tenant: tenant.clone(),
                id: id.clone(),
                seed: random::number()?,
            }))
        });
        self.stored(call, admin, "client revoked", outcome.await?)
    }

    /// Deletes the client, which ends all of its tokens.
    pub async fn delete(&self, call: &Call, admin: &TenantAdmin, id: &str) -> Result<(), Error> {
        let command = DeleteClient { tenant: admin.tenant().to_owned(), id: Client::record_id(id, admin.tenant()) };
        self.store
            .act(call, admin, "client", |reader| {
                find_to_change(reader, admin, id).map(|_| command::Kind::DeleteClient(command.clone()))
            })
            .await?;
        log("client deleted", call, admin, id);
        Ok(())
    }

    pub async fn show(&self, admin: &TenantAdmin, id: &str) -> Result<ClientInfo, Error> {
        let show = |reader: &Reader<'_>| {
            // The use of a previous secret is not fenced.
            reader.view.needs_latest();
            Ok(describe(reader, admin, find(reader, admin, id)?))
        };
        self.store.read(Consistency::Default, show).await
    }

    pub async fn list(&self, admin: &TenantAdmin, page: &PageRequest) -> Result<Page<ClientInfo>, Error> {
        self.store
            .read(Consistency::Default, |reader| {
                reader.tenant(admin.tenant())?;
                let clients = reader.view.clients(admin.tenant(), &page.after::<String>()?);
                page.take(
                    reader.settings.page_sizes(),
                    clients,
                    |client| client.id.clone(),
                    |client| describe(reader, admin, client),
                )
            })
            .await
    }

    /// Stores the record that `make` returns, in place of the version that it was made from.
    async fn put(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        event: &'static str,
        tenants: Option<&SharedWith>,
        make: impl Fn(&Reader<'_>) -> Result<Client, Error> + Sync,
    ) -> Result<ClientInfo, Error> {
        if tenants.is_some() && admin.user().is_some() {
            return Err(Error::Forbidden("only a super operator can share a client"));
        }
        let outcome =
            self.store.act(call, admin, "tenant", |reader| self.putting(reader, admin, make(reader)?, tenants));
        self.stored(call, admin, event, outcome.await?)
    }

    /// The command that stores the record, if this admin may give a client all that it has.
    fn putting(
        &self,
        reader: &Reader<'_>,
        admin: &TenantAdmin,
        client: Client,
        tenants: Option<&SharedWith>,
    ) -> Result<command::Kind, Error> {
        let old = reader.view.client(&client.id).filter(|_| client.fence > 0);
        if client.home != old.and_then(|old| old.home.clone()) {
            client.home.iter().try_for_each(|home| check_home(home, &self.outbound))?;
        }
        let logout_uri = &client.backchannel_logout_uri;
        if !logout_uri.is_empty() && old.is_none_or(|old| old.backchannel_logout_uri != *logout_uri) {
            self.outbound.check("backchannel_logout_uri", logout_uri)?;
        }
        check_reach(&client, old, &self.outbound, reader.settings)?;
        let longest = old.and_then(|old| old.access_token_ttl_s).max(Some(MAX_TENANT_ACCESS_TTL_S));
        let modest = client.access_token_ttl_s <= longest;
        require("access_token_ttl", modest || admin.user().is_none(), "be at most a day, unless an operator sets it")?;
        let leases = |client: &Client| client.has_permission(PERMISSION_LEASE);
        if leases(&client) && !old.is_some_and(leases) && admin.user().is_some() {
            return Err(Error::Forbidden("only a super operator can give a client the permission \"lease\""));
        }
        let for_tenjin = |client: &Client| client.algorithm() == Algorithm::Es256Secp256k1;
        if for_tenjin(&client) && !old.is_some_and(for_tenjin) && admin.user().is_some() {
            return Err(Error::Forbidden("only a super operator can give a client the alg ES256-secp256k1"));
        }
        let built_in = client.id.starts_with(BUILT_IN_PREFIX);
        require("tenants", tenants.is_none() || !built_in, "be absent for a built-in client")?;
        let is_strangers = client.registration.is_some();
        require("tenants", tenants.is_none() || !is_strangers, "be absent for a client that registered itself")?;
        Ok(command::Kind::PutClient(PutClient {
            replaces: client.fence,
            sharing: tenants.map(|tenants| tenants.to_record(reader)).transpose()?,
            client_quota: reader.settings.quotas.clients.filter(|_| old.is_none()),
            seed: if client.disabled { random::number()? } else { 0 },
            client: Some(client),
        }))
    }

    fn stored(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        event: &str,
        outcome: outcome::Kind,
    ) -> Result<ClientInfo, Error> {
        let outcome::Kind::Client(client) = outcome else { return Err(Error::WRONG_OUTCOME) };
        log(event, call, admin, &client.id);
        Ok(self.store.peek(|reader| describe(reader, admin, &client)))
    }
}

fn find<'a>(reader: &Reader<'a>, admin: &TenantAdmin, id: &str) -> Result<&'a Client, Error> {
    reader
        .view
        .client_in(admin.tenant(), id)
        .filter(|client| client.tenant == admin.tenant())
        .ok_or(Error::NotFound("client"))
}

pub(crate) fn find_to_change<'a>(reader: &Reader<'a>, admin: &TenantAdmin, id: &str) -> Result<&'a Client, Error> {
    let client = find(reader, admin, id)?;
    if admin.user().is_some() && reader.view.share(ShareKind::Client, id).is_some() {
        return Err(Error::Forbidden(
            "the client is shared with other tenants, so only a super operator can change it",
        ));
    }
    Ok(client)
}

/// Only an operator is told whom it is shared with.
fn describe(reader: &Reader<'_>, admin: &TenantAdmin, client: &Client) -> ClientInfo {
    let share = reader.view.share(ShareKind::Client, &client.id);
    let tenants = share.filter(|_| admin.user().is_none()).map(SharedWith::of);
    let channel = (!client.backchannel_logout_uri.is_empty()).then(|| reader.view.webhook("", &client.id)).flatten();
    let logouts = channel.map(|channel| Logouts { pending: reader.view.is_pending(channel), missed: channel.missed });
    let last_to_expire = client.previous_secrets.iter().map(|old| old.expires_at_ms).max();
    ClientInfo {
        shared: share.is_some(),
        tenants,
        logouts,
        previous_secret_expires_at: last_to_expire.filter(|at_ms| reader.now.0 < *at_ms).map(rfc3339_ms),
        etag: Resource::Client(client, share).entity_tag(),
        ..ClientInfo::new(client)
    }
}

fn log(event: &str, call: &Call, admin: &TenantAdmin, client_id: &str) {
    tracing::info!(client_id, by = admin.label(), correlation_id = call.correlation_id, "{event}");
}
