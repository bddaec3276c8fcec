//! What a verifier or an OAuth client needs to know about this issuer (RFC 8414 §2).

use quorate_domain::model::{Algorithm, GrantType, RegistrationMode};

use crate::state::Store;
use crate::tenancy::ClientAuthMethod;

#[derive(Debug)]
pub struct Discovery {
    pub grant_types: Vec<&'static str>,
    /// The ways in which a client can authenticate, for the endpoints that a public client may call too.
    pub auth_methods: Vec<&'static str>,
    /// The same, for those that it may not.
    pub confidential_auth_methods: Vec<&'static str>,
    pub algorithms: Vec<&'static str>,
    /// Whether assertions, devices, DPoP and pushed requests can be used. Some libraries use whatever is listed, so they
    /// are not while a member of release 1 remains.
    pub is_upgraded: bool,
    /// Whether any tenant lets clients register themselves, and whether any does so without a token.
    pub registers: bool,
    pub takes_documents: bool,
}

/// Says what is offered, from this node's state as it is, so that it answers without a quorum too.
#[derive(Clone)]
pub struct DiscoveryEndpoint {
    store: Store,
}

impl DiscoveryEndpoint {
    pub(crate) fn new(store: &Store) -> Self {
        Self { store: store.clone() }
    }

    pub fn describe(&self) -> Discovery {
        let (settings, is_upgraded) = (self.store.settings(), self.store.is_upgraded());
        let has = |mode| self.store.peek(|reader| reader.view.any_tenant_has(mode));
        let grants = GrantType::ALL.into_iter().filter(|grant| is_upgraded || *grant != GrantType::DeviceCode);
        let methods = |public: bool| {
            let offered = ClientAuthMethod::ALL.into_iter().filter(|method| match method {
                ClientAuthMethod::Secret => true,
                ClientAuthMethod::Certificate => settings.mutual_tls,
                ClientAuthMethod::Assertion => is_upgraded,
                ClientAuthMethod::None => public,
            });
            offered.flat_map(ClientAuthMethod::names).copied().collect()
        };
        Discovery {
            is_upgraded,
            registers: has(RegistrationMode::Token) || has(RegistrationMode::Open),
            takes_documents: has(RegistrationMode::Open),
            grant_types: grants.map(GrantType::name).collect(),
            auth_methods: methods(true),
            confidential_auth_methods: methods(false),
            algorithms: [Algorithm::Es256, Algorithm::Rs256, Algorithm::Eddsa].map(Algorithm::name).into(),
        }
    }
}
