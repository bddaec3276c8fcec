//! Who is asking. The types here prove that a credential was checked: only this module can make them.

use std::net::IpAddr;
use std::ops::Deref;
use std::sync::{Arc, OnceLock};

use quorate_domain::model::{Caller, Client, ClientCaller, caller};
use quorate_domain::{Incarnation, PERMISSION_SESSIONS, TenantView};

use crate::consensus::Reader;
use crate::vault::{DataKey, Mac, Purpose};
use crate::{AuditEvent, ClientCertificate, Error, Meter, Secret, Service};

/// Where a request came from.
#[derive(Debug, Clone, Default)]
pub struct Call {
    pub correlation_id: String,
    /// Absent for the cluster's own work.
    pub address: Option<IpAddr>,
    pub certificate: Option<Arc<ClientCertificate>>,
    /// These two are set only on the routes that people use.
    pub user_agent: Option<String>,
    pub meter: Option<Meter>,
}

impl Call {
    /// Of the certificate on this connection.
    pub fn thumbprint(&self) -> Option<&str> {
        self.certificate.as_ref().map(|certificate| certificate.thumbprint.as_str())
    }

    pub(crate) fn job(name: &str) -> Self {
        Self { correlation_id: name.to_owned(), ..Self::default() }
    }
}

/// What a client presented. It has not been checked.
#[derive(Debug, Clone, Default)]
pub struct ClientCredentials {
    pub id: String,
    /// Empty for a public client.
    pub secret: Secret,
    /// Another reading of the same secret, where its encoding was ambiguous.
    pub alternative: Option<Secret>,
    /// Set by [`Self::on`].
    pub certified: Option<Arc<Certified>>,
    pub vouched: Option<Vouched>,
}

/// The node's own word for a caller, which holds for the clients of one tenant.
#[derive(Debug, Clone)]
pub struct Vouched(String);

/// A call that came with a certificate.
#[derive(Debug)]
pub struct Certified {
    call: Call,
    /// A refusal and an acceptance are each audited once, however often the state is read.
    audited: [OnceLock<()>; 2],
}

impl ClientCredentials {
    /// The same, with the certificate of this call if it has one.
    pub fn on(self, call: &Call) -> Self {
        let certified =
            call.certificate.as_ref().map(|_| Arc::new(Certified { call: call.clone(), audited: Default::default() }));
        Self { certified, ..self }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct AuthenticatedClient<'a>(&'a Client, Option<Thumbprint>);

/// Of the certificate that came with it, in base64url.
type Thumbprint = [u8; 43];

impl AuthenticatedClient<'_> {
    pub fn caller(self) -> Option<Caller> {
        Some(Caller { kind: Some(caller::Kind::Client(ClientCaller { id: self.id.clone(), version: self.fence })) })
    }

    pub fn incarnation(self) -> Incarnation {
        Incarnation(self.0.incarnation)
    }

    /// The `cnf` of its tokens, if they are bound (RFC 8705 §3.1).
    pub fn confirmation(self) -> Result<Option<serde_json::Value>, Error> {
        match (self.binds_tokens, self.1) {
            (false, _) => Ok(None),
            (true, Some(thumbprint)) => {
                Ok(Some(serde_json::json!({ "x5t#S256": String::from_utf8_lossy(&thumbprint) })))
            }
            (true, None) => {
                Err(Error::Invalid("the client's tokens are bound to a certificate, and it presented none".into()))
            }
        }
    }

    pub fn with_grant(self, grant: &'static str) -> Result<Self, Error> {
        self.has_grant(grant).then_some(self).ok_or(Error::GrantNotAllowed(grant))
    }

    pub fn with_sessions(self) -> Result<Self, Error> {
        let permitted = self.permissions.iter().any(|own| own == PERMISSION_SESSIONS);
        permitted.then_some(self).ok_or(Error::Forbidden("the client lacks the permission \"sessions\""))
    }
}

impl<'a> Deref for AuthenticatedClient<'a> {
    type Target = &'a Client;

    fn deref(&self) -> &&'a Client {
        &self.0
    }
}

/// Someone in whose name a command can be proposed.
pub(crate) trait Actor: Sync {
    /// The caller for a command, if they are still signed in.
    fn caller(&self, reader: &Reader<'_>) -> Result<Option<Caller>, Error>;
}

/// A client secret is kept as a MAC, not as a password hash: without the data key there is nothing to guess against,
/// and the check costs a microsecond.
pub(crate) fn client_secret_mac(data_key: &DataKey, client: &Client, secret: &Secret) -> Mac {
    data_key.mac(Purpose::CLIENT_SECRET, &[&client.identity().to_be_bytes(), secret.expose().as_bytes()])
}

impl<'a> Reader<'a> {
    /// As [`Self::authenticate`], where a public client may act too.
    pub fn identify(&self, credentials: &ClientCredentials) -> Result<AuthenticatedClient<'a>, Error> {
        match self.view.client(&credentials.id) {
            Some(client) if client.public && credentials.secret.expose().is_empty() => in_service(client),
            _ => self.authenticate(credentials),
        }
    }

    /// The client as which Quorate itself opens sessions for the tenant's people.
    pub fn built_in(&self, tenant: TenantView<'_, 'a>) -> Result<AuthenticatedClient<'a>, Error> {
        in_service(tenant.built_in_client().ok_or(Error::NotFound("tenant"))?)
    }

    pub fn authenticate(&self, credentials: &ClientCredentials) -> Result<AuthenticatedClient<'a>, Error> {
        let data_key = self.data_key()?;
        if let Some(Vouched(tenant)) = &credentials.vouched {
            let client = self.view.client(&credentials.id).filter(|client| client.tenant == *tenant);
            let unknown = || Error::Invalid(format!("no client {:?} is registered in {tenant}", credentials.id));
            return in_service(client.ok_or_else(unknown)?);
        }
        let client = self.view.client(&credentials.id).ok_or(Error::InvalidClient)?;
        let right = |secret| client_secret_mac(data_key, client, secret).matches(&client.secret_mac);
        let certificate = credentials.certified.as_ref().and_then(|certified| certified.call.certificate.as_ref());
        let accepted = match &client.certificate_name {
            Some(name) => {
                credentials.secret.expose().is_empty() && certificate.is_some_and(|certificate| certificate.has(name))
            }
            None => right(&credentials.secret) || credentials.alternative.as_ref().is_some_and(right),
        };
        if let Some(certified) = credentials.certified.as_ref().filter(|_| client.certificate_name.is_some()) {
            certified.audited[usize::from(accepted)].get_or_init(|| {
                let outcome = if accepted { "ok" } else { Error::InvalidClient.code() };
                self.service.record_certificate(
                    &certified.call,
                    &client.tenant,
                    format!("client:{}", client.id),
                    outcome,
                );
            });
        }
        accepted.then_some(()).ok_or(Error::InvalidClient)?;
        let thumbprint = certificate.and_then(|certificate| certificate.thumbprint.as_bytes().try_into().ok());
        in_service(client).map(|_| AuthenticatedClient(client, thumbprint))
    }
}

fn in_service(client: &Client) -> Result<AuthenticatedClient<'_>, Error> {
    if client.suspended { Err(Error::SUSPENDED) } else { Ok(AuthenticatedClient(client, None)) }
}

impl Service {
    pub(crate) fn record_certificate(&self, call: &Call, tenant: &str, actor: String, outcome: &str) {
        let target = call.certificate.as_ref().map(|certificate| certificate.subject.clone());
        self.record(
            call,
            tenant,
            "certificate",
            AuditEvent { actor, target, outcome: outcome.to_owned(), ..AuditEvent::default() },
        );
    }

    /// The credentials of a client whose part this node plays itself, for routes that serve one application.
    pub fn hosted_client(&self, tenant: &str, id: &str) -> ClientCredentials {
        ClientCredentials { id: id.to_owned(), vouched: Some(Vouched(tenant.to_owned())), ..Default::default() }
    }

    /// The credentials of a caller who gave only a client's id. They hold if the call has that client's certificate,
    /// or comes from a trusted network and the client is of `tenant`.
    pub fn named_client(&self, call: &Call, tenant: &str, id: &str) -> ClientCredentials {
        let trusted = |address| self.settings.trusted_networks.iter().any(|network| network.contains(&address));
        let vouched = call.address.is_some_and(trusted).then(|| Vouched(tenant.to_owned()));
        ClientCredentials { id: id.to_owned(), vouched, ..Default::default() }.on(call)
    }
}
