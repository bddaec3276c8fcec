//! Signing keys: importing one, and verifying a token as a service that has only the JWKS does.

use std::fs;

use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{DecodingKey, Validation};
use quorate_harness::{ISSUER, refused};
use serde_json::{Value, json};

use crate::Deployment;
use crate::operator::{Operator, column, kid};

pub const JWKS: &str = "/.well-known/jwks.json";
pub const SHARED_SECRET: &str = "exactly-thirty-two-bytes-of-text";

pub async fn import(admin: &Operator, request: Value) -> Value {
    admin.post_json("keys/import", request).await.expect(201)
}

pub fn fixture(file: &str) -> String {
    fs::read_to_string(format!("{}/../fixtures/keys/{file}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

pub fn jwk(name: &str) -> Value {
    serde_json::from_str(&fixture(&format!("{name}.jwk.json"))).unwrap()
}

/// The claims of a token, as a service that has only the JWKS checks them.
pub fn verify(jwks: &Value, token: &str) -> Value {
    let keys: JwkSet = serde_json::from_value(jwks.clone()).unwrap();
    verify_with(&DecodingKey::from_jwk(keys.find(&kid(token)).expect("a published key")).unwrap(), token)
}

pub fn verify_with(key: &DecodingKey, token: &str) -> Value {
    let mut rules = Validation::new(jsonwebtoken::decode_header(token).unwrap().alg);
    rules.set_issuer(&[ISSUER]);
    rules.validate_aud = false;
    jsonwebtoken::decode(token, key, &rules).unwrap().claims
}

pub fn is_published(jwks: &Value, kid: &str) -> bool {
    column(jwks["keys"].as_array().unwrap(), "kid").contains(&kid)
}

/// A token whose signature every node has checked and remembers.
pub async fn cached_token(cluster: &impl Deployment) -> String {
    let token = cluster.first_server().client_token().await.unwrap();
    for node in cluster.servers() {
        assert_eq!(node.validate(&token).await.map(drop), Ok(()), "on {}", node.name());
    }
    token
}

/// Asks each node once, with no waiting.
pub async fn assert_disowned(cluster: &impl Deployment, token: &str) {
    for node in cluster.servers() {
        assert_eq!(node.validate(token).await, refused("unknown_key"), "on {}", node.name());
        assert_eq!(node.introspect(token).await, Ok(json!({ "active": false })));
        assert!(!is_published(&node.jwks().await, &kid(token)));
    }
}
