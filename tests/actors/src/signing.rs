//! A program's own key, and the assertions and DPoP proofs that it signs.

use aws_lc_rs::rand::{self, SystemRandom};
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_harness::{Endpoint, ISSUER, Reply, Request};
use serde_json::{Value, json};

use crate::clock;
use crate::openid::{digest, with};

pub const JWT_BEARER: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";

/// On P-256. Each `changes` is applied as [`with`] does.
pub struct SigningKey(EcdsaKeyPair);

impl SigningKey {
    pub fn generate() -> Self {
        Self(EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap())
    }

    pub fn jwk(&self) -> Value {
        let (x, y) = self.0.public_key().as_ref()[1..].split_at(32);
        json!({ "crv": "P-256", "kty": "EC", "x": URL_SAFE_NO_PAD.encode(x), "y": URL_SAFE_NO_PAD.encode(y) })
    }

    pub fn jwks(&self) -> Value {
        json!({ "keys": [self.jwk()] })
    }

    pub fn thumbprint(&self) -> String {
        digest(&self.jwk().to_string(), 32)
    }

    /// The header has `alg` unless `header` changes that.
    pub fn sign(&self, header: Value, claims: Value) -> String {
        let parts = [with(json!({ "alg": "ES256" }), header), claims];
        let signed = parts.map(|part| URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
        let signature = self.0.sign(&SystemRandom::new(), signed.as_bytes()).unwrap();
        format!("{signed}.{}", URL_SAFE_NO_PAD.encode(signature))
    }

    pub fn assertion(&self, client_id: &str, changes: Value) -> String {
        let usual =
            json!({ "iss": client_id, "sub": client_id, "aud": ISSUER, "exp": clock::now() + 60, "jti": jti() });
        self.sign(json!({}), with(usual, changes))
    }

    /// With `token`, for a request that presents that.
    pub fn proof(&self, method: &str, url: &str, token: Option<&str>, changes: Value) -> String {
        self.sign(self.proof_header(), with(proof_claims(method, url, token), changes))
    }

    pub fn proof_header(&self) -> Value {
        json!({ "typ": "dpop+jwt", "jwk": self.jwk() })
    }

    /// A proof for the token endpoint, with a nonce that `node` has been asked for.
    pub async fn token_proof(&self, node: &Endpoint) -> String {
        let proof = |changes| self.proof("POST", &format!("{ISSUER}/oauth/token"), None, changes);
        let asked = node.oauth("token", &[("grant_type", "client_credentials")]).header("dpop", &proof(json!({})));
        let refusal = asked.send().await;
        refusal.expect_oauth_error(400, "use_dpop_nonce");
        proof(json!({ "nonce": refusal.header("dpop-nonce") }))
    }

    /// Sends a request for a token with such a proof.
    pub async fn binding(&self, node: &Endpoint, request: Request) -> Reply {
        request.header("dpop", &self.token_proof(node).await).send().await
    }
}

pub fn proof_claims(method: &str, url: &str, token: Option<&str>) -> Value {
    let usual = json!({ "htm": method, "htu": url, "iat": clock::now(), "jti": jti() });
    with(usual, json!({ "ath": token.map(|token| digest(token, 32)) }))
}

/// A client's request for its own token, with an assertion in place of a secret.
pub fn asserting(node: &Endpoint, client_id: &str, assertion: &str) -> Request {
    let proof = [("client_id", client_id), ("client_assertion_type", JWT_BEARER), ("client_assertion", assertion)];
    node.post("/oauth/token").form(&[&proof[..], &[("grant_type", "client_credentials")]].concat())
}

fn jti() -> String {
    let mut bytes = [0; 16];
    rand::fill(&mut bytes).unwrap();
    URL_SAFE_NO_PAD.encode(bytes)
}
