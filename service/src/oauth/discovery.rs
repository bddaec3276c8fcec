//! What a verifier or an OAuth client needs to know about this issuer (RFC 8414 §2).

use quorate_domain::model::{Algorithm, GrantType};

use crate::settings::Settings;
use crate::tenancy::ClientAuthMethod;

#[derive(Debug)]
pub struct Discovery {
    pub grant_types: Vec<&'static str>,
    /// The ways in which a client can authenticate, for the endpoints that a public client may call too.
    pub auth_methods: Vec<&'static str>,
    /// The same, for those that it may not.
    pub confidential_auth_methods: Vec<&'static str>,
    pub algorithms: Vec<&'static str>,
}

impl Discovery {
    pub fn new(settings: &Settings) -> Self {
        let methods = |public: bool| {
            let offered = ClientAuthMethod::ALL.into_iter().filter(|method| match method {
                ClientAuthMethod::Secret => true,
                ClientAuthMethod::Certificate => settings.mutual_tls,
                ClientAuthMethod::None => public,
            });
            offered.flat_map(ClientAuthMethod::names).copied().collect()
        };
        Self {
            grant_types: GrantType::ALL.map(GrantType::name).into(),
            auth_methods: methods(true),
            confidential_auth_methods: methods(false),
            algorithms: [Algorithm::Es256, Algorithm::Rs256, Algorithm::Eddsa].map(Algorithm::name).into(),
        }
    }
}
