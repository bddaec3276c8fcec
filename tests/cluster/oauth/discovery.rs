//! The JWKS is the same on every node.

use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use quorate_actors::keys::JWKS;
use quorate_harness::{ISSUER, assert_members, jwt};
use serde_json::{Value, json};

use crate::three_nodes;

#[tokio::test]
async fn the_jwks_of_one_node_verifies_the_tokens_of_another_and_can_be_cached() {
    let cluster = three_nodes().start().await;
    let reply = cluster.node(0).get(JWKS).send().await;
    let keys: JwkSet = serde_json::from_value(reply.expect(200)).unwrap();

    let token = cluster.node(1).open_session("ada").await.access_token;
    let key = DecodingKey::from_jwk(keys.find(jwt::header(&token)["kid"].as_str().unwrap()).unwrap()).unwrap();
    let mut rules = Validation::new(Algorithm::ES256);
    rules.set_issuer(&[ISSUER]);
    rules.set_audience(&["api"]);
    assert_eq!(jsonwebtoken::decode::<Value>(&token, &key, &rules).unwrap().claims["sub"], "ada");

    for key in reply.json["keys"].as_array().unwrap() {
        assert_members(key, json!({ "use": "sig", "d": null, "p": null, "q": null, "k": null }));
    }
    assert!(reply.header("cache-control").contains("max-age="));
    let unchanged = cluster.node(2).get(JWKS).header("if-none-match", reply.header("etag")).send().await;
    assert_eq!((unchanged.status, unchanged.text.as_str()), (304, ""));
    cluster.node(2).get(JWKS).header("if-none-match", "\"another\"").send().await.expect(200);
}
