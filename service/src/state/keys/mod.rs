//! The key ring in usable form: opened and parsed once each time it changes.

mod material;

use std::collections::HashMap;
use std::sync::Arc;

use aws_lc_rs::digest;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_domain::KeyRing;
use quorate_domain::model::{Algorithm, KeyState};
use serde_json::{Map, Value, json};

use self::material::PrivateKey;
use super::vault::{DataKey, MasterKey};
use crate::base::Error;

pub use self::material::Alg;
pub(crate) use self::material::{Material, Verifier, first_keys, prove, public_pem};

/// RFC 9068 §2.1
pub(crate) const ACCESS_TOKEN_TYPE: &str = "at+jwt";
pub(crate) const PLAIN_TYPE: &str = "JWT";

pub(crate) struct OpenRing {
    pub data_key: DataKey,
    signers: HashMap<String, SigningKey>,
    verifiers: HashMap<String, Verifier>,
    pub jwks: Arc<Jwks>,
    /// No verifier that follows RFC 7518 could use these, and some would fail on them.
    pub on_secp256k1: Vec<Value>,
}

/// An active key.
pub(crate) struct SigningKey {
    /// The encoded header of the access tokens that it signs.
    pub header: String,
    /// The same, for a token profile that asks for the plain `typ`.
    pub plain_header: String,
    pub private: PrivateKey,
}

/// The published keys (RFC 7517 §5).
#[derive(Debug)]
pub struct Jwks {
    pub json: String,
    /// The same on every node for the same keys.
    pub etag: String,
}

impl OpenRing {
    pub fn open(ring: &KeyRing, master_key: &MasterKey, headers: &Map<String, Value>) -> Result<Self, Error> {
        let data_key = master_key.open_vault(ring.vault().ok_or(Error::Starting)?)?;
        let (mut signers, mut verifiers, mut published) = (HashMap::new(), HashMap::new(), Vec::new());
        let mut on_secp256k1 = Vec::new();
        for key in ring.keys().filter(|key| key.state() != KeyState::Invalidated) {
            verifiers.insert(key.kid.clone(), Verifier::new(key, &data_key)?);
            match key.algorithm() {
                Algorithm::Hs256 => {}
                Algorithm::Es256Secp256k1 => on_secp256k1.push(material::jwk(key)?),
                _ => published.push(material::jwk(key)?),
            }
            if key.state() == KeyState::Active {
                let mut header = headers.clone();
                header.insert("alg".into(), key.algorithm().header_name().into());
                header.insert("kid".into(), key.kid.as_str().into());
                let [header, plain_header] = [ACCESS_TOKEN_TYPE, PLAIN_TYPE].map(|typ| {
                    header.insert("typ".into(), typ.into());
                    URL_SAFE_NO_PAD.encode(json!(header).to_string())
                });
                let private = PrivateKey::new(key, &data_key)?;
                signers.insert(key.kid.clone(), SigningKey { header, plain_header, private });
            }
        }
        let json = json!({ "keys": published }).to_string();
        let etag = format!("\"{}\"", hex::encode(&digest::digest(&digest::SHA256, json.as_bytes()).as_ref()[..16]));
        Ok(Self { data_key, signers, verifiers, jwks: Arc::new(Jwks { json, etag }), on_secp256k1 })
    }

    pub fn signing_key(&self, kid: &str) -> Result<&SigningKey, Error> {
        self.signers.get(kid).ok_or(Error::Internal("an active key was not opened"))
    }

    pub fn verifier(&self, kid: &str) -> Option<&Verifier> {
        self.verifiers.get(kid)
    }
}
