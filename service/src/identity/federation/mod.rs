//! Trusting a tenant's upstream providers.

mod claims;
mod client;
pub(crate) mod declared;
mod documents;
mod fields;
mod identity;
mod info;
mod issuer;
mod linking;
mod options;
mod presets;
mod providers;
mod tokens;
mod verify;

use std::sync::Arc;

use quorate_domain::model::Provider;

use crate::base::{Error, Secret};
use crate::infra::{Documents, Outbound, Publisher, THROTTLED};
use crate::state::{Purpose, Reader, Store};

pub(crate) use self::claims::UpstreamIdentity;
pub(crate) use self::documents::Endpoint;
pub use self::fields::ProviderFields;
pub use self::info::ProviderInfo;
pub(crate) use self::issuer::goes_by;
pub use self::providers::{LinkInfo, NewLink, Providers};
pub(crate) use self::tokens::UpstreamTokens;
pub(crate) use self::verify::LEEWAY_S;

pub(crate) const CALLBACK_PATH: &str = "/oauth/callback";
const SIGN_OUT_CALLBACK_PATH: &str = "/oauth/logout/callback";

/// A provider with its secrets opened, for calls that outlast one version of the state.
pub(crate) struct Upstream {
    pub provider: Provider,
    client_secret: Option<Secret>,
    validation_secret: Option<Secret>,
    private_key: Option<Secret>,
}

impl Upstream {
    pub fn open(reader: &Reader<'_>, provider: &Provider) -> Result<Self, Error> {
        let open = |purpose, sealed: &[u8]| {
            (!sealed.is_empty()).then(|| reader.data_key()?.open_text(purpose, &owner(provider), sealed)).transpose()
        };
        Ok(Self {
            client_secret: open(Purpose::PROVIDER_SECRET, &provider.sealed_client_secret)?,
            validation_secret: open(Purpose::VALIDATION_SECRET, &provider.sealed_validation_secret)?,
            private_key: open(Purpose::PROVIDER_KEY, &provider.options().sealed_private_key)?,
            provider: provider.clone(),
        })
    }
}

/// Speaks to upstream providers, and finds the users whom they sign in.
#[derive(Clone)]
pub(crate) struct Federation {
    store: Store,
    outbound: Arc<Outbound>,
    documents: Arc<Documents>,
}

impl Federation {
    pub fn new(store: &Store, outbound: &Arc<Outbound>) -> Self {
        let documents = Arc::new(Documents::new(outbound, store.clock(), Publisher::Provider));
        Self { store: store.clone(), outbound: outbound.clone(), documents }
    }
}

/// What the provider's sealed values are bound to.
fn owner(provider: &Provider) -> String {
    format!("{}/{} {}", provider.tenant, provider.id, provider.issuer)
}
