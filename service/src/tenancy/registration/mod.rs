//! Clients that register themselves: by a request (RFC 7591), or by naming a metadata document of theirs as their id.
//!
//! Either way a stranger describes the client, so all that it gets is the right to ask people for their consent.

mod metadata;

use std::sync::Arc;

use quorate_domain::model::{Caller, Client, RegisterClient, RegistrationMode, command, outcome};
use quorate_raft::Consistency;
use serde_json::Value;
use url::Url;

use self::metadata::Metadata;
use super::client_auth::ClientAuthMethod;
use super::clients::{check_reach, new_secret, with_secret};
use super::limits::Limits;
use crate::base::{Call, Error, random};
use crate::infra::{Documents, Limit, Outbound, Publisher, Redirects};
use crate::state::{Proposal, Reader, Store};

pub use self::metadata::Registered;

pub(crate) const MAX_DOCUMENT_URL_BYTES: usize = 512;

/// The same whether or not there is such a tenant.
const CLOSED: Error = Error::Denied {
    code: "access_denied",
    detail: "clients cannot register themselves in this tenant (client_registration)",
};

/// Registers clients on their own word.
#[derive(Clone)]
pub(crate) struct SelfRegistration {
    store: Store,
    limits: Limits,
    outbound: Arc<Outbound>,
    documents: Arc<Documents>,
}

impl SelfRegistration {
    pub fn new(store: &Store, limits: &Limits, outbound: &Arc<Outbound>) -> Self {
        let documents = Arc::new(Documents::new(outbound, store.clock(), Publisher::Stranger));
        Self { store: store.clone(), limits: limits.clone(), outbound: outbound.clone(), documents }
    }

    /// `sponsor` gives the client whose initial access token came with the request, if one did.
    pub async fn register(
        &self,
        call: &Call,
        tenant: &str,
        metadata: Value,
        sponsor: impl Fn(&Reader<'_>) -> Result<Option<Caller>, Error> + Sync,
    ) -> Result<Registered, Error> {
        let metadata = Metadata::parse(metadata);
        let (id, incarnation, secret) = (hex::encode(random::bytes::<12>()?), random::number()?, new_secret()?);
        let client = self.put(call, |reader| {
            let caller = sponsor(reader)?;
            match mode_of(reader, tenant) {
                RegistrationMode::Off => return Err(CLOSED),
                RegistrationMode::Token if caller.is_none() => {
                    return Err(crate::base::Rejection::Absent("an initial access token is needed").into());
                }
                RegistrationMode::Token | RegistrationMode::Open => {}
            }
            let blank = Client { id: id.clone(), tenant: tenant.to_owned(), incarnation, ..Client::default() };
            let client = self.describe(metadata.as_ref().map_err(Error::clone)?, blank, false)?;
            let has_secret = ClientAuthMethod::of(&client) == ClientAuthMethod::Secret;
            Ok((caller, if has_secret { with_secret(reader, client, &secret)? } else { client }))
        });
        let client = client.await?;
        let secret = Some(secret).filter(|_| !client.secret_mac.is_empty());
        self.store.peek(|reader| Ok(Registered::new(reader, &client, &metadata?, secret)))
    }

    /// Makes the tenant's record of the client whose id is `url` say what its document says.
    pub async fn follow_document(&self, call: &Call, tenant: &str, url: &str) -> Result<(), Error> {
        let invalid =
            |problem: &str| Error::Invalid(format!("the application's metadata document {problem} (client_id)"));
        let old = self.store.read(Consistency::Default, |reader| {
            require_open(reader, tenant).map(|()| reader.view.client_in(tenant, url).cloned())
        });
        let old = old.await?;
        if !is_document_url(url) || self.outbound.check("client_id", url).is_err() {
            return Err(invalid("must be at a public https URL that has a path, and no fragment or user"));
        }
        if old.is_none() {
            self.limits.limit_address(call, Limit::Callback).await?;
        }
        let document = match self.documents.get(call, tenant, url, Redirects::Nowhere).await {
            Ok(Value::Null) => return Err(invalid("was not found, or is not a JSON object of at most 16 KiB")),
            Err(Error::Upstream(reason)) => return Err(invalid(&format!("could not be fetched: {reason}"))),
            document => document?,
        };
        if document["client_id"] != url {
            return Err(invalid("does not give its own URL as the client_id"));
        }
        if ["client_secret", "client_secret_expires_at"].iter().any(|name| document.get(name).is_some()) {
            return Err(invalid("has a secret, which anyone can read"));
        }
        let unusable = |error: Error| invalid(&format!("cannot be used: {error}"));
        let metadata = Metadata::parse(document).map_err(unusable)?;
        let (id, incarnation) = (Client::record_id(url, tenant), random::number()?);
        let describe = |old: Option<&Client>| {
            let blank = || Client { id: id.clone(), tenant: tenant.to_owned(), incarnation, ..Client::default() };
            self.describe(&metadata, old.cloned().unwrap_or_else(blank), true).map_err(unusable)
        };
        if Some(describe(old.as_ref())?) != old {
            let make = |reader: &Reader<'_>| {
                require_open(reader, tenant)?;
                Ok((None, describe(reader.view.client_in(tenant, url))?))
            };
            self.put(call, make).await?;
        }
        Ok(())
    }

    fn describe(&self, metadata: &Metadata, old: Client, by_document: bool) -> Result<Client, Error> {
        let client = metadata.onto(old, by_document)?;
        check_reach(&client, None, &self.outbound, self.store.settings()).map_err(metadata::unusable)?;
        Ok(client)
    }

    async fn put(
        &self,
        call: &Call,
        make: impl Fn(&Reader<'_>) -> Result<(Option<Caller>, Client), Error> + Sync,
    ) -> Result<Client, Error> {
        let written = self.store.write(call, |reader| {
            let (caller, client) = make(reader)?;
            let (replaces, client_quota) = (client.fence, reader.settings.quotas.clients);
            let command = RegisterClient { client: Some(client), replaces, client_quota };
            Ok(Proposal { caller, command: command::Kind::RegisterClient(command), keep: () })
        });
        match written.await?.0.map_err(|refused| Error::refused(refused, "tenant"))? {
            outcome::Kind::Client(client) => {
                let (client_id, correlation_id) = (client.public_id(), &call.correlation_id);
                tracing::info!(client_id, tenant = client.tenant, correlation_id, "a client registered itself");
                Ok(client)
            }
            _ => Err(Error::WRONG_OUTCOME),
        }
    }
}

/// A metadata document comes with no token, so only a tenant that is open takes one.
pub(crate) fn require_open(reader: &Reader<'_>, tenant: &str) -> Result<(), Error> {
    let detail = "the application is not registered here, and cannot register itself (client_registration)";
    (mode_of(reader, tenant) == RegistrationMode::Open).then_some(()).ok_or_else(|| Error::Invalid(detail.into()))
}

fn mode_of(reader: &Reader<'_>, tenant: &str) -> RegistrationMode {
    let tenant = reader.view.tenant(tenant).filter(|tenant| !tenant.suspended);
    tenant.map_or(RegistrationMode::Off, |tenant| tenant.registration_policy().mode())
}

/// It must be written as a parser would write it, so that it has no dot segment, and shows the host that is called.
fn is_document_url(text: &str) -> bool {
    let is_plain = |url: Url| url.as_str() == text && url.path() != "/";
    text.len() <= MAX_DOCUMENT_URL_BYTES && Url::parse(text).is_ok_and(is_plain)
}
