//! Managing a tenant's clients.

mod checks;
mod fields;
mod home;
mod profile;

use std::sync::Arc;

use quorate_domain::model::{Client, DeleteClient, PutClient, command, outcome};
use quorate_domain::{BUILT_IN_PREFIX, PERMISSION_LEASE};
use quorate_raft::Consistency;

use self::home::check_home;
use super::admin::TenantAdmin;
use super::client_auth::{ClientAuthMethod, client_secret_mac};
use crate::base::input::require;
use crate::base::{Call, Error, Secret, random};
use crate::infra::{Outbound, Page, PageRequest};
use crate::state::{Reader, Store};

pub use self::fields::{ClientChange, ClientInfo, NewClient};
pub use self::home::Home;
pub(crate) use self::home::listed;

const SECRET_PREFIX: &str = "qcs_";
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
        let (mut client, secret) = request.into_record(admin.tenant())?;
        let secret = (ClientAuthMethod::of(&client) == ClientAuthMethod::Secret)
            .then(|| secret.map_or_else(|| random::secret(SECRET_PREFIX), Ok))
            .transpose()?;
        client.incarnation = random::number()?;
        let client = self.put(call, admin, "client created", |reader| {
            reader.tenant(admin.tenant())?;
            secret.as_ref().map_or_else(|| Ok(client.clone()), |secret| with_secret(reader, client.clone(), secret))
        });
        Ok(ClientInfo::new(&client.await?, secret))
    }

    pub async fn change(
        &self,
        call: &Call,
        admin: &TenantAdmin,
        id: &str,
        change: &ClientChange,
    ) -> Result<ClientInfo, Error> {
        let client = self.put(call, admin, "client changed", |reader| change.apply(find(reader, admin, id)?));
        Ok(ClientInfo::new(&client.await?, None))
    }

    /// Replaces the client's secret. The old one stops working at once; tokens already issued stand.
    pub async fn replace_secret(&self, call: &Call, admin: &TenantAdmin, id: &str) -> Result<ClientInfo, Error> {
        let secret = random::secret(SECRET_PREFIX)?;
        let client = self.put(call, admin, "client secret replaced", |reader| {
            with_secret(reader, find(reader, admin, id)?.clone(), &secret)
        });
        Ok(ClientInfo::new(&client.await?, Some(secret)))
    }

    /// Deletes the client, which ends all of its tokens.
    pub async fn delete(&self, call: &Call, admin: &TenantAdmin, id: &str) -> Result<(), Error> {
        let command = DeleteClient { tenant: admin.tenant().to_owned(), id: id.to_owned() };
        self.store
            .act(call, admin, "client", |reader| {
                find(reader, admin, id).map(|_| command::Kind::DeleteClient(command.clone()))
            })
            .await?;
        log("client deleted", call, admin, id);
        Ok(())
    }

    pub async fn show(&self, admin: &TenantAdmin, id: &str) -> Result<ClientInfo, Error> {
        self.store.read(Consistency::Default, |reader| Ok(ClientInfo::new(find(reader, admin, id)?, None))).await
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
                    |client| ClientInfo::new(client, None),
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
        make: impl Fn(&Reader<'_>) -> Result<Client, Error> + Sync,
    ) -> Result<Client, Error> {
        let outcome = self.store.act(call, admin, "tenant", |reader| {
            let client = make(reader)?;
            let old = reader.view.client(&client.id).filter(|_| client.fence > 0);
            if client.home != old.and_then(|old| old.home.clone()) {
                client.home.iter().try_for_each(|home| check_home(home, &self.outbound))?;
            }
            let longest = old.and_then(|old| old.access_token_ttl_s).max(Some(MAX_TENANT_ACCESS_TTL_S));
            let modest = client.access_token_ttl_s <= longest;
            require(
                "access_token_ttl",
                modest || admin.user().is_none(),
                "be at most a day, unless an operator sets it",
            )?;
            let leases = |client: &Client| client.permissions.iter().any(|own| own == PERMISSION_LEASE);
            if leases(&client) && !old.is_some_and(leases) && admin.user().is_some() {
                return Err(Error::Forbidden("only a super operator can give a client the permission \"lease\""));
            }
            Ok(command::Kind::PutClient(PutClient { replaces: client.fence, client: Some(client) }))
        });
        match outcome.await? {
            outcome::Kind::Client(client) => {
                log(event, call, admin, &client.id);
                Ok(client)
            }
            _ => Err(Error::WRONG_OUTCOME),
        }
    }
}

fn find<'a>(reader: &Reader<'a>, admin: &TenantAdmin, id: &str) -> Result<&'a Client, Error> {
    reader.view.client(id).filter(|client| client.tenant == admin.tenant()).ok_or(Error::NotFound("client"))
}

fn with_secret(reader: &Reader<'_>, client: Client, secret: &Secret) -> Result<Client, Error> {
    if client.public || client.id.starts_with(BUILT_IN_PREFIX) {
        return Err(Error::conflict("wrong_state", "a public or built-in client has no secret"));
    }
    let secret_mac = client_secret_mac(reader.data_key()?, &client, secret).bytes().to_vec();
    Ok(Client { secret_mac, certificate_name: None, ..client })
}

fn log(event: &str, call: &Call, admin: &TenantAdmin, client_id: &str) {
    tracing::info!(client_id, by = admin.label(), correlation_id = call.correlation_id, "{event}");
}
