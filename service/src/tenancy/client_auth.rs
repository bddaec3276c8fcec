//! Authenticating a client. Only this module can make an [`AuthenticatedClient`].

use std::ops::Deref;

use quorate_domain::model::{Caller, Client, ClientCaller, GrantType, caller};
use quorate_domain::{Incarnation, PERMISSION_DELEGATE, PERMISSION_LEASE, PERMISSION_SESSIONS, Session, TenantView};

use super::credentials::{ClientCredentials, ClientProof, Proven};
use crate::base::{Error, Rejection, Secret};
use crate::infra::Activity;
use crate::state::{DataKey, Mac, Purpose, Reader, Used, Uses};

/// How a client is registered to authenticate.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ClientAuthMethod {
    Secret,
    /// RFC 8705 §2.1
    Certificate,
    /// RFC 7523 §2.2, by its own keys or as a workload.
    Assertion,
    /// A public client, which only says who it is.
    None,
}

#[derive(Clone, Copy)]
pub(crate) struct AuthenticatedClient<'a> {
    record: &'a Client,
    /// The tenant that it is acting for. This hides the record's own, which a shared client's may not be.
    pub tenant: &'a str,
    /// Whether the request named that tenant.
    named: bool,
    /// Of the certificate that came with it.
    thumbprint: Option<Thumbprint>,
    /// Of the key whose DPoP proof came with it.
    dpop_key: Option<Thumbprint>,
    /// When its secret expires, if it came with one that has been replaced.
    pub secret_expires_at_ms: Option<u64>,
}

/// In base64url.
type Thumbprint = [u8; 43];

impl ClientAuthMethod {
    pub const ALL: [Self; 4] = [Self::Secret, Self::Assertion, Self::Certificate, Self::None];

    /// A client that still has a secret may use assertions beside it, so that it can change over with no outage.
    pub(crate) fn of(client: &Client) -> Self {
        match (&client.certificate_name, client.public) {
            (Some(_), _) => Self::Certificate,
            (None, true) => Self::None,
            (None, false) if client.secret_mac.is_empty() && takes_assertions(client) => Self::Assertion,
            (None, false) => Self::Secret,
        }
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|method| method.names().contains(&name))
    }

    pub(crate) fn name(self) -> &'static str {
        self.names().first().copied().unwrap_or_default()
    }

    /// Its names as a `token_endpoint_auth_method` (RFC 7591 §2).
    pub fn names(self) -> &'static [&'static str] {
        match self {
            Self::Secret => &["client_secret_basic", "client_secret_post"],
            Self::Certificate => &["tls_client_auth"],
            Self::Assertion => &["private_key_jwt"],
            Self::None => &["none"],
        }
    }
}

/// Checks a client's credentials, on the same state that the use case then acts on.
#[derive(Clone)]
pub(crate) struct ClientAuth {
    activity: Activity,
    uses: Uses,
}

impl ClientAuth {
    pub fn new(activity: &Activity, uses: &Uses) -> Self {
        Self { activity: activity.clone(), uses: uses.clone() }
    }

    /// Refuses a public client, which proves nothing, and one that registered itself, which could be anyone's.
    pub fn authenticate<'a>(
        &self,
        reader: &Reader<'a>,
        credentials: &ClientCredentials,
    ) -> Result<AuthenticatedClient<'a>, Error> {
        let client = Some(self.check_proof(reader, credentials)?).filter(|client| client.registration.is_none());
        client.ok_or(Error::Forbidden("a client that registered itself may only sign people in"))
    }

    fn check_proof<'a>(
        &self,
        reader: &Reader<'a>,
        credentials: &ClientCredentials,
    ) -> Result<AuthenticatedClient<'a>, Error> {
        let (data_key, client) = (reader.data_key()?, reader.view.client(&credentials.id));
        if let ClientProof::Trusted { tenant } = &credentials.proof {
            let unknown = || Error::Invalid(format!("no client {:?} is registered in {tenant}", credentials.id));
            let client = calling(client.filter(|client| client.tenant == *tenant).ok_or_else(unknown)?)?;
            // A place on the network is no credential for other tenants.
            return credentials.tenant.iter().all(|asked| asked == tenant).then_some(client).ok_or(Error::NOT_SERVED);
        }
        let client = client.ok_or(Error::InvalidClient)?;
        let mut secret_expires_at_ms = None;
        let accepted = match ClientAuthMethod::of(client) {
            ClientAuthMethod::Secret if has_secret(data_key, client, &client.secret_mac, credentials) => true,
            ClientAuthMethod::Secret => {
                let mut kept = client.previous_secrets.iter().filter(|old| reader.now.0 < old.expires_at_ms);
                let presented = kept.find(|old| has_secret(data_key, client, &old.mac, credentials));
                secret_expires_at_ms = presented.map(|old| old.expires_at_ms);
                presented.inspect(|_| self.uses.note(Used::PreviousSecret(client.id.clone()))).is_some()
                    || has_asserted(client, credentials)
            }
            ClientAuthMethod::Assertion => has_asserted(client, credentials),
            ClientAuthMethod::Certificate => self.has_certificate(client, credentials),
            ClientAuthMethod::None => false,
        };
        accepted.then_some(()).ok_or(Error::InvalidClient)?;
        let thumbprint =
            credentials.certificate().and_then(|certificate| certificate.thumbprint.as_bytes().try_into().ok());
        AuthenticatedClient { thumbprint, secret_expires_at_ms, ..calling(client)? }.as_asked(reader, credentials)
    }

    /// As [`Self::authenticate`], where those two may act too.
    pub fn identify<'a>(
        &self,
        reader: &Reader<'a>,
        credentials: &ClientCredentials,
    ) -> Result<AuthenticatedClient<'a>, Error> {
        match (reader.view.client(&credentials.id), &credentials.proof) {
            (Some(client), ClientProof::Absent) if ClientAuthMethod::of(client) == ClientAuthMethod::None => {
                calling(client)?.as_asked(reader, credentials)
            }
            _ => self.check_proof(reader, credentials),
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
        let client =
            Self { dpop_key: credentials.dpop_key.as_ref().and_then(|key| key.as_bytes().try_into().ok()), ..self };
        credentials
            .tenant
            .as_ref()
            .map_or(Ok(client), |tenant| Ok(Self { named: true, ..client.serving(reader, tenant)? }))
    }

    pub fn caller(self) -> Option<Caller> {
        Some(Caller { kind: Some(caller::Kind::Client(ClientCaller { id: self.id.clone(), version: self.fence })) })
    }

    pub fn incarnation(self) -> Incarnation {
        Incarnation(self.record.incarnation)
    }

    /// The thumbprint of the key that it has proved to hold.
    pub fn dpop_key(&self) -> Option<&str> {
        str::from_utf8(self.dpop_key.as_ref()?).ok()
    }

    /// The `cnf` of its tokens, if they are bound (RFC 8705 §3.1, RFC 9449 §6.1).
    pub fn confirmation(self) -> Result<Option<serde_json::Value>, Error> {
        let certificate = self.thumbprint.as_ref().filter(|_| self.binds_tokens).and_then(|it| str::from_utf8(it).ok());
        if self.binds_tokens && certificate.is_none() {
            return Err(Error::Invalid("the client's tokens are bound to a certificate, and it presented none".into()));
        }
        if self.requires_dpop && self.dpop_key.is_none() {
            return Err(Error::Dpop(Rejection::BadProof("the client must send a DPoP proof")));
        }
        let bindings = [("x5t#S256", certificate), ("jkt", self.dpop_key())];
        let given = bindings.into_iter().filter_map(|(name, thumbprint)| Some((name, thumbprint?)));
        Ok((certificate.is_some() || self.dpop_key.is_some()).then(|| given.collect()))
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

    pub fn with_delegation(self) -> Result<Self, Error> {
        self.with_permission(PERMISSION_DELEGATE, "the client lacks the permission \"delegate\"")
    }

    fn with_permission(self, permission: &str, refusal: &'static str) -> Result<Self, Error> {
        self.has_permission(permission).then_some(self).ok_or(Error::Forbidden(refusal))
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

/// As [`in_service`], for a client that has itself called.
fn calling(client: &Client) -> Result<AuthenticatedClient<'_>, Error> {
    if client.disabled { Err(Error::DisabledClient) } else { in_service(client) }
}

fn in_service(client: &Client) -> Result<AuthenticatedClient<'_>, Error> {
    check_in_service(client)?;
    Ok(AuthenticatedClient {
        record: client,
        tenant: &client.tenant,
        named: false,
        thumbprint: None,
        dpop_key: None,
        secret_expires_at_ms: None,
    })
}

pub(crate) fn check_in_service(client: &Client) -> Result<(), Error> {
    match (client.suspended, client.disabled) {
        (true, _) => Err(Error::SUSPENDED),
        (_, true) => Err(Error::DISABLED),
        _ => Ok(()),
    }
}

fn has_secret(data_key: &DataKey, client: &Client, mac: &[u8], credentials: &ClientCredentials) -> bool {
    let ClientProof::Secret(secret, alternative) = &credentials.proof else { return false };
    let right = |secret| client_secret_mac(data_key, client, secret).matches(mac);
    right(secret) || alternative.as_ref().is_some_and(right)
}

fn has_asserted(client: &Client, credentials: &ClientCredentials) -> bool {
    let ClientProof::Proven(identity, proven) = &credentials.proof else { return false };
    *identity == client.identity()
        && match &**proven {
            Proven::Keys(keys) => client.keys.as_ref() == Some(keys),
            Proven::Workload(rule) => client.workloads.contains(rule),
        }
}

pub(super) fn takes_assertions(client: &Client) -> bool {
    client.keys.is_some() || !client.workloads.is_empty()
}
