//! Managing a tenant's clients.

mod fields;

use quorate_domain::model::{Client, DeleteClient, PutClient, command, outcome};
use quorate_raft::Consistency;

use crate::callers::client_secret_mac;
use crate::consensus::Reader;
use crate::{Call, Error, Page, PageRequest, Secret, Service, SuperOperator, random};

pub use fields::{ClientChange, ClientInfo, NewClient};

const SECRET_PREFIX: &str = "qcs_";

impl Service {
    pub async fn create_client(
        &self,
        call: &Call,
        operator: &SuperOperator,
        tenant: &str,
        request: NewClient,
    ) -> Result<ClientInfo, Error> {
        let (mut client, secret) = request.into_record(tenant)?;
        let secret = secret.map_or_else(|| random::secret(SECRET_PREFIX), Ok)?;
        client.incarnation = u64::from_be_bytes(random::bytes()?);
        let client = self.put_client(call, operator, "client created", |reader| {
            reader.view.tenant(tenant).ok_or(Error::NotFound("tenant"))?;
            with_secret(reader, client.clone(), &secret)
        });
        Ok(ClientInfo::new(&client.await?, Some(secret)))
    }

    pub async fn change_client(
        &self,
        call: &Call,
        operator: &SuperOperator,
        tenant: &str,
        id: &str,
        change: &ClientChange,
    ) -> Result<ClientInfo, Error> {
        let client =
            self.put_client(call, operator, "client changed", |reader| change.apply(find(reader, tenant, id)?));
        Ok(ClientInfo::new(&client.await?, None))
    }

    /// Replaces the client's secret. The old one stops working at once; tokens already issued stand.
    pub async fn new_client_secret(
        &self,
        call: &Call,
        operator: &SuperOperator,
        tenant: &str,
        id: &str,
    ) -> Result<ClientInfo, Error> {
        let secret = random::secret(SECRET_PREFIX)?;
        let client = self.put_client(call, operator, "client secret replaced", |reader| {
            with_secret(reader, find(reader, tenant, id)?.clone(), &secret)
        });
        Ok(ClientInfo::new(&client.await?, Some(secret)))
    }

    /// Deletes the client, which ends all of its tokens.
    pub async fn delete_client(
        &self,
        call: &Call,
        operator: &SuperOperator,
        tenant: &str,
        id: &str,
    ) -> Result<(), Error> {
        let command = DeleteClient { tenant: tenant.to_owned(), id: id.to_owned() };
        self.act(call, operator, "client", |reader| {
            find(reader, tenant, id).map(|_| command::Kind::DeleteClient(command.clone()))
        })
        .await?;
        log("client deleted", call, operator, id);
        Ok(())
    }

    pub async fn client(&self, _: &SuperOperator, tenant: &str, id: &str) -> Result<ClientInfo, Error> {
        self.read(Consistency::Default, |reader| Ok(ClientInfo::new(find(reader, tenant, id)?, None))).await
    }

    pub async fn clients(
        &self,
        _: &SuperOperator,
        tenant: &str,
        page: &PageRequest,
    ) -> Result<Page<ClientInfo>, Error> {
        self.read(Consistency::Default, |reader| {
            reader.view.tenant(tenant).ok_or(Error::NotFound("tenant"))?;
            let clients = reader.view.clients(tenant, &page.after::<String>()?);
            page.take(reader.settings, clients, |client| client.id.clone(), |client| ClientInfo::new(client, None))
        })
        .await
    }

    /// Stores the record that `make` returns, in place of the version that it was made from.
    async fn put_client(
        &self,
        call: &Call,
        operator: &SuperOperator,
        event: &'static str,
        make: impl Fn(&Reader<'_>) -> Result<Client, Error> + Sync,
    ) -> Result<Client, Error> {
        let outcome = self.act(call, operator, "tenant", |reader| {
            let client = make(reader)?;
            Ok(command::Kind::PutClient(PutClient { replaces: client.fence, client: Some(client) }))
        });
        match outcome.await? {
            outcome::Kind::Client(client) => {
                log(event, call, operator, &client.id);
                Ok(client)
            }
            _ => Err(Error::WRONG_OUTCOME),
        }
    }
}

fn find<'a>(reader: &Reader<'a>, tenant: &str, id: &str) -> Result<&'a Client, Error> {
    reader.view.client(id).filter(|client| client.tenant == tenant).ok_or(Error::NotFound("client"))
}

fn with_secret(reader: &Reader<'_>, client: Client, secret: &Secret) -> Result<Client, Error> {
    let secret_mac = client_secret_mac(reader.data_key()?, client.incarnation, secret).bytes().to_vec();
    Ok(Client { secret_mac, ..client })
}

fn log(event: &str, call: &Call, operator: &SuperOperator, client_id: &str) {
    tracing::info!(client_id, operator = operator.username(), correlation_id = call.correlation_id, "{event}");
}
