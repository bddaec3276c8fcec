//! What a client presents to say who it is. `client_auth` judges it.

use std::sync::{Arc, OnceLock};

use quorate_domain::model::{Client, KeySet, Workload};

use crate::base::jws::Jws;
use crate::base::{Call, ClientCertificate, Error, Secret};
use crate::settings::Settings;

const JWT_BEARER: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
/// What SPIFFE's profile of OAuth calls a JWT-SVID.
const JWT_SPIFFE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-spiffe";

/// What a client presented. It has not been checked.
#[derive(Debug, Clone)]
pub struct ClientCredentials {
    pub id: String,
    pub(super) proof: ClientProof,
    /// Set by [`Self::for_tenant`].
    pub(super) tenant: Option<String>,
    /// Set by [`Self::on`].
    pub(super) certified: Option<Arc<Certified>>,
    /// Set by [`Self::holding_key`].
    pub(super) dpop_key: Option<String>,
}

#[derive(Debug, Clone)]
pub(super) enum ClientProof {
    /// With another reading of the same secret, where its encoding was ambiguous.
    Secret(Secret, Option<Secret>),
    /// Nothing but the id, and the certificate of the call if it has one.
    Absent,
    /// The node's own word, which holds for the clients of this tenant.
    Trusted { tenant: String },
    /// A JWT that has not been checked, and so counts for nothing.
    Assertion(Secret),
    /// What such a JWT proved, for the client of this identity.
    Proven(u64, Arc<Proven>),
}

/// That of a client's which an assertion has matched.
#[derive(Debug)]
pub(super) enum Proven {
    Keys(KeySet),
    Workload(Workload),
}

/// A call that came with a certificate.
#[derive(Debug)]
pub(super) struct Certified {
    pub(super) call: Call,
    /// A refusal and an acceptance are each audited once, however often the state is read.
    pub(super) audited: [OnceLock<()>; 2],
}

impl ClientCredentials {
    /// An empty secret is none. `alternative` is another reading of the secret, where its encoding was ambiguous.
    pub fn new(id: String, secret: Secret, alternative: Option<Secret>) -> Self {
        let proof =
            if secret.expose().is_empty() { ClientProof::Absent } else { ClientProof::Secret(secret, alternative) };
        Self::with_proof(id, proof)
    }

    /// RFC 7521 §4.2, by which an assertion's subject can stand for the id.
    pub fn asserted(id: Option<String>, kind: Option<&str>, assertion: Secret) -> Result<Self, Error> {
        if !matches!(kind, Some(JWT_BEARER | JWT_SPIFFE)) {
            return Err(Error::Invalid(format!("client_assertion_type: it must be {JWT_BEARER}")));
        }
        let own = || {
            let claims = Jws::parse(assertion.expose())?.claims;
            claims["sub"].as_str().filter(|subject| claims["iss"] == *subject).map(str::to_owned)
        };
        let id =
            id.or_else(own).ok_or(Error::InvalidAssertion("it needs a client_id, unless that is its iss and sub"))?;
        Ok(Self::with_proof(id, ClientProof::Assertion(assertion)))
    }

    fn with_proof(id: String, proof: ClientProof) -> Self {
        Self { id, proof, tenant: None, certified: None, dpop_key: None }
    }

    /// Those of a client whose part this node plays itself, for routes that serve one application.
    pub fn hosted(tenant: &str, id: &str) -> Self {
        Self::with_proof(id.to_owned(), ClientProof::Trusted { tenant: tenant.to_owned() })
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

    /// The same, where a DPoP proof by the key of this thumbprint came with them.
    pub(crate) fn holding_key(self, thumbprint: String) -> Self {
        Self { dpop_key: Some(thumbprint), ..self }
    }

    /// The same, for this tenant's record if the id is that of a metadata document.
    pub(crate) fn recorded_in(self, tenant: &str) -> Self {
        Self { id: Client::record_id(&self.id, tenant), ..self }
    }

    pub(crate) fn dpop_key(&self) -> Option<&str> {
        self.dpop_key.as_deref()
    }

    pub(crate) fn names_document(&self) -> bool {
        Client::is_document_id(&self.id)
    }

    /// One that has yet to be checked.
    pub(crate) fn assertion(&self) -> Option<&str> {
        if let ClientProof::Assertion(assertion) = &self.proof { Some(assertion.expose()) } else { None }
    }

    pub(super) fn proven(self, client: &Client, proven: Proven) -> Self {
        Self { proof: ClientProof::Proven(client.identity(), Arc::new(proven)), ..self }
    }

    /// Whether the node vouches for the client, so that the caller has proved nothing.
    pub(crate) fn is_hosted(&self) -> bool {
        matches!(self.proof, ClientProof::Trusted { .. })
    }

    pub(super) fn certificate(&self) -> Option<&ClientCertificate> {
        self.certified.as_ref()?.call.certificate.as_deref()
    }
}
