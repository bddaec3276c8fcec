//! Authenticating a client. Only this module can make an [`AuthenticatedClient`].

use std::ops::Deref;
use std::sync::{Arc, OnceLock};

use quorate_domain::model::{Caller, Client, ClientCaller, GrantType, caller};
use quorate_domain::{Incarnation, PERMISSION_LEASE, PERMISSION_SESSIONS, Session, TenantView};

use crate::base::{Call, ClientCertificate, Error, Secret};
use crate::infra::Activity;
use crate::settings::Settings;
use crate::state::{DataKey, Mac, Purpose, Reader};

/// How a client is registered to authenticate.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ClientAuthMethod {
    Secret,
    /// RFC 8705 §2.1
    Certificate,
    /// A public client, which only says who it is.
    None,
}

/// What a client presented. It has not been checked.
#[derive(Debug, Clone)]
pub struct ClientCredentials {
    pub id: String,
    proof: ClientProof,
    /// Set by [`Self::for_tenant`].
    tenant: Option<String>,
    /// Set by [`Self::on`].
    certified: Option<Arc<Certified>>,
}

#[derive(Debug, Clone)]
enum ClientProof {
    /// With another reading of the same secret, where its encoding was ambiguous.
    Secret(Secret, Option<Secret>),
    /// Nothing but the id, and the certificate of the call if it has one.
    Absent,
    /// The node's own word, which holds for the clients of this tenant.
    Trusted { tenant: String },
}

/// A call that came with a certificate.
#[derive(Debug)]
struct Certified {
    call: Call,
    /// A refusal and an acceptance are each audited once, however often the state is read.
    audited: [OnceLock<()>; 2],
}

#[derive(Clone, Copy)]
pub(crate) struct AuthenticatedClient<'a> {
    record: &'a Client,
    /// The tenant that it is acting for. This hides the record's own, which a shared client's may not be.
    pub tenant: &'a str,
    /// Whether the request named that tenant.
    named: bool,
    thumbprint: Option<Thumbprint>,
}

/// Of the certificate that came with it, in base64url.
type Thumbprint = [u8; 43];

impl ClientAuthMethod {
    pub const ALL: [Self; 3] = [Self::Secret, Self::Certificate, Self::None];

    pub(crate) fn of(client: &Client) -> Self {
        match (&client.certificate_name, client.public) {
            (Some(_), _) => Self::Certificate,
            (None, true) => Self::None,
            (None, false) => Self::Secret,
        }
    }

    /// Its names as a `token_endpoint_auth_method` (RFC 7591 §2).
    pub fn names(self) -> &'static [&'static str] {
        match self {
            Self::Secret => &["client_secret_basic", "client_secret_post"],
            Self::Certificate => &["tls_client_auth"],
            Self::None => &["none"],
        }
    }
}

impl ClientCredentials {
    /// An empty secret is none. `alternative` is another reading of the secret, where its encoding was ambiguous.
    pub fn new(id: String, secret: Secret, alternative: Option<Secret>) -> Self {
        let proof =
            if secret.expose().is_empty() { ClientProof::Absent } else { ClientProof::Secret(secret, alternative) };
        Self { id, proof, tenant: None, certified: None }
    }

    /// Those of a client whose part this node plays itself, for routes that serve one application.
    pub fn hosted(tenant: &str, id: &str) -> Self {
        Self {
            id: id.to_owned(),
            proof: ClientProof::Trusted { tenant: tenant.to_owned() },
            tenant: None,
            certified: None,
        }
    }

    /// Those of a caller who gave only a client's id. They hold if the call has that client's certificate, or comes
    /// from a trusted network and the client is of `tenant`.
    pub fn named(call: &Call, settings: &Settings, tenant: &str, id: &str) -> Self {
        let trusted = |address| settings.trusted_networks.iter().any(|network| network.contains(&address));
        match call.address.is_some_and(trusted) {
            true => Self::hosted(tenant, id).on(call),
            false => Self::new(id.to_owned(), Secret::default(), None).on(call),
        }
    }

    /// The same, with the certificate of this call if it has one.
    pub fn on(self, call: &Call) -> Self {
        let certified =
            call.certificate.as_ref().map(|_| Arc::new(Certified { call: call.clone(), audited: Default::default() }));
        Self { certified, ..self }
    }

    /// The same, for one of the tenants that the client serves. With none, it acts for its own.
    pub fn for_tenant(self, tenant: Option<String>) -> Self {
        Self { tenant, ..self }
    }

    /// Whether the node vouches for the client, so that the caller has proved nothing.
    pub(crate) fn is_hosted(&self) -> bool {
        matches!(self.proof, ClientProof::Trusted { .. })
    }

    fn certificate(&self) -> Option<&ClientCertificate> {
        self.certified.as_ref()?.call.certificate.as_deref()
    }
}

/// Checks a client's credentials, on the same state that the use case then acts on.
#[derive(Clone)]
pub(crate) struct ClientAuth {
    activity: Activity,
}

impl ClientAuth {
    pub fn new(activity: &Activity) -> Self {
        Self { activity: activity.clone() }
    }

    /// Refuses a public client, which proves nothing.
    pub fn authenticate<'a>(
        &self,
        reader: &Reader<'a>,
        credentials: &ClientCredentials,
    ) -> Result<AuthenticatedClient<'a>, Error> {
        let (data_key, client) = (reader.data_key()?, reader.view.client(&credentials.id));
        if let ClientProof::Trusted { tenant } = &credentials.proof {
            let unknown = || Error::Invalid(format!("no client {:?} is registered in {tenant}", credentials.id));
            let client = in_service(client.filter(|client| client.tenant == *tenant).ok_or_else(unknown)?)?;
            // A place on the network is no credential for other tenants.
            return credentials.tenant.iter().all(|asked| asked == tenant).then_some(client).ok_or(Error::NOT_SERVED);
        }
        let client = client.ok_or(Error::InvalidClient)?;
        let accepted = match ClientAuthMethod::of(client) {
            ClientAuthMethod::Secret => has_secret(data_key, client, credentials),
            ClientAuthMethod::Certificate => self.has_certificate(client, credentials),
            ClientAuthMethod::None => false,
        };
        accepted.then_some(()).ok_or(Error::InvalidClient)?;
        let thumbprint =
            credentials.certificate().and_then(|certificate| certificate.thumbprint.as_bytes().try_into().ok());
        AuthenticatedClient { thumbprint, ..in_service(client)? }.as_asked(reader, credentials)
    }

    /// As [`Self::authenticate`], where a public client may act too.
    pub fn identify<'a>(
        &self,
        reader: &Reader<'a>,
        credentials: &ClientCredentials,
    ) -> Result<AuthenticatedClient<'a>, Error> {
        match (reader.view.client(&credentials.id), &credentials.proof) {
            (Some(client), ClientProof::Absent) if ClientAuthMethod::of(client) == ClientAuthMethod::None => {
                in_service(client)?.as_asked(reader, credentials)
            }
            _ => self.authenticate(reader, credentials),
        }
    }

    fn has_certificate(&self, client: &Client, credentials: &ClientCredentials) -> bool {
        let named = credentials.certificate().zip(client.certificate_name.as_ref());
        let accepted = matches!(credentials.proof, ClientProof::Absent)
            && named.is_some_and(|(certificate, name)| certificate.has(name));
        if let Some(certified) = &credentials.certified {
            certified.audited[usize::from(accepted)].get_or_init(|| {
                let outcome = if accepted { "ok" } else { Error::InvalidClient.code() };
                self.activity.record_certificate(
                    &certified.call,
                    &client.tenant,
                    format!("client:{}", client.id),
                    outcome,
                );
            });
        }
        accepted
    }
}

impl<'a> AuthenticatedClient<'a> {
    /// The client as which Quorate itself opens sessions for the tenant's people.
    pub fn built_in(tenant: TenantView<'_, 'a>) -> Result<Self, Error> {
        in_service(tenant.built_in_client().ok_or(Error::NotFound("tenant"))?)
    }

    /// The client of an application behind a gateway, for which Quorate itself redeems codes. It gets no token.
    pub fn behind_gateway(client: &'a Client) -> Result<Self, Error> {
        in_service(client)?.with_grant(GrantType::AuthorizationCode)
    }

    /// The same client, acting for the tenant that a session or a code is of.
    pub fn serving(self, reader: &Reader<'a>, tenant: &str) -> Result<Self, Error> {
        if tenant == self.tenant {
            return Ok(self);
        }
        if self.named {
            return Err(Error::InvalidGrant("this is of another tenant than the one that was named"));
        }
        Ok(Self { tenant: served_tenant(reader, self.record, tenant)?, ..self })
    }

    /// The same client, acting for the session's tenant.
    pub fn serving_session(self, reader: &Reader<'a>, session: &Session<'_>) -> Result<Self, Error> {
        self.serving_grant(reader, &session.details().tenant)
    }

    /// As [`Self::serving`], for a grant. It died when its tenant was suspended or left out, so the client is not at
    /// fault, and is told what makes it sign the person in again.
    pub fn serving_grant(self, reader: &Reader<'a>, tenant: &str) -> Result<Self, Error> {
        let is_gone = |error: &Error| [Error::NOT_SERVED, Error::SUSPENDED].contains(error);
        self.serving(reader, tenant).map_err(|error| if is_gone(&error) { Error::SESSION_ENDED } else { error })
    }

    fn as_asked(self, reader: &Reader<'a>, credentials: &ClientCredentials) -> Result<Self, Error> {
        credentials.tenant.as_ref().map_or(Ok(self), |tenant| Ok(Self { named: true, ..self.serving(reader, tenant)? }))
    }

    pub fn caller(self) -> Option<Caller> {
        Some(Caller { kind: Some(caller::Kind::Client(ClientCaller { id: self.id.clone(), version: self.fence })) })
    }

    pub fn incarnation(self) -> Incarnation {
        Incarnation(self.record.incarnation)
    }

    /// The `cnf` of its tokens, if they are bound (RFC 8705 §3.1).
    pub fn confirmation(self) -> Result<Option<serde_json::Value>, Error> {
        match (self.binds_tokens, self.thumbprint) {
            (false, _) => Ok(None),
            (true, Some(thumbprint)) => {
                Ok(Some(serde_json::json!({ "x5t#S256": String::from_utf8_lossy(&thumbprint) })))
            }
            (true, None) => {
                Err(Error::Invalid("the client's tokens are bound to a certificate, and it presented none".into()))
            }
        }
    }

    pub fn with_grant(self, grant: GrantType) -> Result<Self, Error> {
        self.has_grant(grant).then_some(self).ok_or(Error::GrantNotAllowed(grant.name()))
    }

    pub fn with_sessions(self) -> Result<Self, Error> {
        self.with_permission(PERMISSION_SESSIONS, "the client lacks the permission \"sessions\"")
    }

    pub fn with_lease(self) -> Result<Self, Error> {
        self.with_permission(PERMISSION_LEASE, "the client lacks the permission \"lease\"")
    }

    fn with_permission(self, permission: &str, refusal: &'static str) -> Result<Self, Error> {
        self.permissions.iter().any(|own| own == permission).then_some(self).ok_or(Error::Forbidden(refusal))
    }
}

impl<'a> Deref for AuthenticatedClient<'a> {
    type Target = &'a Client;

    fn deref(&self) -> &&'a Client {
        &self.record
    }
}

/// A client secret is kept as a MAC, not as a password hash: without the data key there is nothing to guess against,
/// and the check costs a microsecond.
pub(crate) fn client_secret_mac(data_key: &DataKey, client: &Client, secret: &Secret) -> Mac {
    data_key.mac(Purpose::CLIENT_SECRET, &[&client.identity().to_be_bytes(), secret.expose().as_bytes()])
}

/// The id of the tenant, if the client serves it and it is not suspended.
pub(crate) fn served_tenant<'a>(reader: &Reader<'a>, client: &Client, id: &str) -> Result<&'a str, Error> {
    let tenant = reader.view.tenant(id).filter(|_| reader.view.serves(client, id)).ok_or(Error::NOT_SERVED)?;
    if tenant.suspended { Err(Error::SUSPENDED) } else { Ok(&tenant.record().id) }
}

fn in_service(client: &Client) -> Result<AuthenticatedClient<'_>, Error> {
    let own = AuthenticatedClient { record: client, tenant: &client.tenant, named: false, thumbprint: None };
    if client.suspended { Err(Error::SUSPENDED) } else { Ok(own) }
}

fn has_secret(data_key: &DataKey, client: &Client, credentials: &ClientCredentials) -> bool {
    let ClientProof::Secret(secret, alternative) = &credentials.proof else { return false };
    let right = |secret| client_secret_mac(data_key, client, secret).matches(&client.secret_mac);
    right(secret) || alternative.as_ref().is_some_and(right)
}
