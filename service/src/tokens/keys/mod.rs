//! Signing keys: publishing, rotating, importing and invalidating them.

mod import;
mod manage;
mod schedule;
mod show;

use std::sync::Arc;

use quorate_domain::built_in_client_id;
use quorate_domain::model::{Algorithm, Client};
use quorate_raft::Consistency;
use serde_json::Value;

use crate::base::Error;
use crate::state::{Alg, Jwks, Store};

pub use self::import::KeyImport;
pub use self::manage::{Invalidated, KeySharing, Rotated, Rotation};
pub use self::show::KeyInfo;

/// Manages the signing keys.
#[derive(Clone)]
pub struct Keys {
    store: Store,
}

impl Keys {
    pub(crate) fn new(store: &Store) -> Self {
        Self { store: store.clone() }
    }

    pub async fn jwks(&self) -> Result<Arc<Jwks>, Error> {
        self.store.read(Consistency::Default, |reader| Ok(reader.ring()?.jwks.clone())).await
    }

    /// Which of the two kinds of ES256 signs the tenant's own sign-ins, and the JWKs of that kind that may.
    pub async fn es256_keys_of(&self, tenant: &str) -> Result<(Alg, Vec<Value>), Error> {
        self.store
            .read(Consistency::Default, |reader| {
                let client = reader.view.client(&built_in_client_id(tenant));
                let (alg, mut keys) = match client.map(Client::algorithm) {
                    Some(Algorithm::Es256Secp256k1) => (Alg::Es256Secp256k1, reader.ring()?.on_secp256k1.clone()),
                    _ => {
                        let mut jwks: Value = serde_json::from_str(&reader.ring()?.jwks.json).unwrap_or_default();
                        (Alg::ES256, serde_json::from_value(jwks["keys"].take()).unwrap_or_default())
                    }
                };
                let records = reader.records()?;
                keys.retain(|jwk| {
                    let key = jwk["kid"].as_str().and_then(|kid| records.get(kid));
                    jwk["alg"] == "ES256" && key.is_some_and(|key| reader.view.speaks_for(key, tenant))
                });
                Ok((alg, keys))
            })
            .await
    }
}
