//! What programs need before they can call: a client that signs assertions, and users to own API keys.

use std::io;
use std::time::{SystemTime, UNIX_EPOCH};

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_harness::ISSUER;
use serde_json::json;

use super::admin::late;
use super::{Admin, Node, PATIENCE, until};
use crate::http::Request;

pub const DEVICE_GRANT: &str = "urn:ietf:params:oauth:grant-type:device_code";
pub const EXCHANGE_GRANT: &str = "urn:ietf:params:oauth:grant-type:token-exchange";
/// Users. Each may have only a hundred keys at once.
pub const API_KEY_OWNERS: [&str; 7] = ["k1", "k2", "k3", "k4", "k5", "k6", "k7"];

const SIGNER_ID: &str = "signer";
const JWT_BEARER: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
/// Half of the most that a node takes, and far longer than an assertion is in use.
const ASSERTION_LIFE_S: u64 = 1800;

/// A client that has a private key, and no secret.
pub struct Signer(Ed25519KeyPair);

impl Signer {
    /// Always the same one.
    pub fn new() -> io::Result<Self> {
        Ed25519KeyPair::from_seed_unchecked(&[7; 32]).map(Self).map_err(io::Error::other)
    }

    pub fn assertion(&self, jti: u32) -> String {
        let exp = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs() + ASSERTION_LIFE_S;
        let claims = json!({ "iss": SIGNER_ID, "sub": SIGNER_ID, "aud": ISSUER, "exp": exp, "jti": jti.to_string() });
        let signed = [json!({ "alg": "EdDSA" }), claims].map(|part| URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
        format!("{signed}.{}", URL_SAFE_NO_PAD.encode(self.0.sign(signed.as_bytes())))
    }

    pub fn token_request(assertion: &str) -> Request {
        let proof = format!("client_id={SIGNER_ID}&client_assertion_type={JWT_BEARER}&client_assertion={assertion}");
        Request::new("POST", "/oauth/token", "", &format!("grant_type=client_credentials&{proof}"))
    }
}

impl Admin {
    pub(super) async fn set_up_programs(&self, node: &Node) -> io::Result<()> {
        let key = json!({ "kty": "OKP", "crv": "Ed25519", "x": URL_SAFE_NO_PAD.encode(Signer::new()?.0.public_key()) });
        let signer = json!({
            "name": SIGNER_ID,
            "client_id": SIGNER_ID,
            "grant_types": ["client_credentials"],
            "jwks": { "keys": [key] },
        });
        let owners = API_KEY_OWNERS.map(|id| ("users", json!({ "id": id, "email": format!("{id}@app.test") })));
        for (kind, body) in [("clients", signer)].into_iter().chain(owners) {
            let path = format!("/v1/tenants/default/{kind}");
            let create =
                async || self.call(node, "POST", &path, &body).await.filter(|it| matches!(it.status, 201 | 409));
            until(PATIENCE, create).await.ok_or(late(&path))?;
        }
        Ok(())
    }
}
