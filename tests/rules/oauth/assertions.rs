//! `private_key_jwt` (RFC 7523), with the cases of its §3 and of RFC 7521 §8.

use std::time::Duration;

use quorate_actors::clock::{self, now};
use quorate_actors::openid::{Answer, Stub, forged, text, unsigned, with};
use quorate_actors::signing::{JWT_BEARER, SigningKey, asserting};
use quorate_actors::tenant::{Tenant, assert_names};
use quorate_harness::{Credentials, ISSUER, assert_members, refused};
use serde_json::{Value, json};

use crate::blueprints::with_loopback::one_node;

fn robot(changes: Value) -> Value {
    with(json!({ "client_id": "robot", "name": "Robot", "grant_types": ["client_credentials"] }), changes)
}

#[tokio::test]
async fn a_client_with_keys_has_no_secret_and_each_assertion_works_once_at_any_endpoint() {
    let cluster = one_node().start().await;
    let (node, default, key) = (cluster.node(0), Tenant::named(&cluster, "default").await, SigningKey::generate());
    let created = default.post("/clients", robot(json!({ "jwks": key.jwks() }))).await.expect(201);
    assert_members(&created, json!({ "token_endpoint_auth_method": "private_key_jwt", "client_secret": null }));

    let assertion = key.assertion("robot", json!({ "aud": [ISSUER, format!("{ISSUER}/oauth/token")] }));
    let token = asserting(node, "robot", &assertion).send().await.expect(200)["access_token"].clone();
    asserting(node, "robot", &assertion).send().await.expect_oauth_error(401, "invalid_client");
    // With no client_id, the assertion says whose it is.
    let call = |route: &str, assertion: &str| {
        let form = [("client_assertion_type", JWT_BEARER), ("client_assertion", assertion), ("token", text(&token))];
        node.post(&format!("/oauth/{route}")).form(&form).send()
    };
    call("introspect", &assertion).await.expect_oauth_error(401, "invalid_client");
    assert_eq!(call("introspect", &key.assertion("robot", json!({}))).await.expect(200)["active"], true);
    call("revoke", &key.assertion("robot", json!({}))).await.expect(200);
    cluster.assert_revoked_everywhere(text(&token)).await;

    // A sweep must not forget it while it would still be taken.
    for seconds in [89, 1, 100] {
        clock::advance(Duration::from_secs(seconds));
        node.post("/v1/admin/sweep").bearer(cluster.operator().await).send().await.expect(200);
        asserting(node, "robot", &assertion).send().await.expect_oauth_error(401, "invalid_client");
    }
    for secret in ["", "anything-at-all"] {
        let guess = Credentials { id: "robot".into(), secret: secret.into() };
        assert_eq!(node.acting_as(&guess).client_token().await, refused("invalid_client"));
    }
}

#[tokio::test]
async fn an_assertion_is_refused_unless_all_of_it_is_right() {
    let cluster = one_node().start().await;
    let (node, default, key) = (cluster.node(0), Tenant::named(&cluster, "default").await, SigningKey::generate());
    default.post("/clients", robot(json!({ "jwks": key.jwks() }))).await.expect(201);
    let made = |changes| key.assertion("robot", changes);
    let as_hmac = jsonwebtoken::EncodingKey::from_secret(key.jwk().to_string().as_bytes()).unwrap();
    let claims = quorate_harness::jwt::claims(&made(json!({})));

    for (assertion, cause) in [
        (made(json!({ "aud": "https://another.test" })), "aud"),
        (made(json!({ "aud": [ISSUER, "https://another.test"] })), "aud"),
        (made(json!({ "aud": format!("{ISSUER}.another.test") })), "aud"),
        (made(json!({ "aud": null })), "aud"),
        (made(json!({ "sub": "app" })), "sub"),
        (made(json!({ "iss": "app" })), "iss"),
        (made(json!({ "exp": now() - 30 })), "expired"),
        (made(json!({ "exp": null })), "exp"),
        (made(json!({ "exp": now() + 7200 })), "within an hour"),
        (made(json!({ "nbf": now() + 31 })), "not valid yet"),
        (made(json!({ "jti": null })), "jti"),
        (SigningKey::generate().assertion("robot", json!({})), "not signed"),
        (forged(&made(json!({})), json!({ "jti": "another" })), "not signed"),
        (unsigned(&made(json!({}))), "private key"),
        (jsonwebtoken::encode(&jsonwebtoken::Header::default(), &claims, &as_hmac).unwrap(), "private key"),
        ("nonsense".to_owned(), "not a JWT"),
    ] {
        let reply = asserting(node, "robot", &assertion).send().await;
        reply.expect_oauth_error(401, "invalid_client");
        assert!(text(&reply.json["error_description"]).contains(cause), "no {cause} in {}", reply.text);
    }
    asserting(node, "app", &key.assertion("app", json!({}))).send().await.expect_oauth_error(401, "invalid_client");
    let twice = asserting(node, "robot", &made(json!({}))).basic(&Credentials::app());
    twice.send().await.expect_oauth_error(400, "invalid_request");
    asserting(node, "robot", &made(json!({ "exp": now() + 3600 }))).send().await.expect(200);
}

#[tokio::test]
async fn a_client_changes_from_a_secret_to_keys_with_no_outage_and_a_removed_key_stops_at_once() {
    let cluster = one_node().start().await;
    let (node, default) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    let (old, new) = (SigningKey::generate(), SigningKey::generate());
    let works =
        async |key: &SigningKey| asserting(node, "app", &key.assertion("app", json!({}))).outcome(200).await.is_ok();

    let both = default.patch("/clients/app", json!({ "jwks": old.jwks() })).await.expect(200);
    assert_eq!(both["token_endpoint_auth_method"], "client_secret_basic");
    assert!(works(&old).await && node.client_token().await.is_ok());
    default.patch("/clients/app", json!({ "token_endpoint_auth_method": "private_key_jwt" })).await.expect(200);
    assert_eq!(node.client_token().await, refused("invalid_client"));

    default.patch("/clients/app", json!({ "jwks": new.jwks() })).await.expect(200);
    assert_eq!([works(&old).await, works(&new).await], [false, true]);
    default.patch("/clients/app", json!({ "jwks": null })).await.expect(200);
    assert!(!works(&new).await && node.client_token().await.is_err());
}

#[tokio::test]
async fn published_keys_are_kept_fetched_again_for_a_new_one_and_not_once_for_each_forgery() {
    let cluster = one_node().start().await;
    let (node, default, host) = (cluster.node(0), Tenant::named(&cluster, "default").await, Stub::start().await);
    let (old, new) = (SigningKey::generate(), SigningKey::generate());
    default.post("/clients", robot(json!({ "jwks_uri": host.url("/keys") }))).await.expect(201);
    let status =
        async |key: &SigningKey| asserting(node, "robot", &key.assertion("robot", json!({}))).send().await.status;

    assert_eq!(([status(&old).await, status(&old).await], host.take_calls("/keys").len()), ([503, 503], 1));
    host.answer("/keys", [old.jwks(), new.jwks()].map(|keys| Answer::Json(200, keys)));
    clock::advance(Duration::from_secs(3));
    assert_eq!([status(&old).await, status(&old).await, status(&new).await], [200, 200, 401]);
    clock::advance(Duration::from_secs(3));
    assert_eq!([status(&new).await, status(&old).await, status(&old).await], [200, 401, 401]);
    assert_eq!(host.take_calls("/keys").len(), 2);
}

#[tokio::test]
async fn keys_that_could_not_work_or_are_not_public_are_refused() {
    let cluster = one_node().start().await;
    let (default, key) = (Tenant::named(&cluster, "default").await, SigningKey::generate());

    for (changes, cause) in [
        (json!({ "jwks": { "keys": [with(key.jwk(), json!({ "d": "c2VjcmV0" }))] } }), "no private part"),
        (json!({ "jwks": { "keys": [{ "kty": "oct", "k": "c2VjcmV0" }] } }), "public key"),
        (json!({ "jwks": { "keys": [{ "kty": "RSA", "n": "AQAB", "e": "AQAB" }] } }), "can sign"),
        (json!({ "jwks": { "keys": [with(key.jwk(), json!({ "crv": "secp256k1" }))] } }), "can sign"),
        (json!({ "jwks": key.jwk() }), "\"keys\""),
        (json!({ "jwks": key.jwks(), "jwks_uri": "https://robot.test/keys" }), "beside jwks_uri"),
        (json!({ "jwks_uri": "http://10.0.0.1/keys" }), "public address"),
        (json!({ "jwks": key.jwks(), "public": true, "grant_types": [] }), "public or built-in"),
        (json!({ "token_endpoint_auth_method": "private_key_jwt" }), "jwks, jwks_uri or a workload"),
        (json!({ "token_endpoint_auth_method": "client_secret_jwt" }), "private_key_jwt"),
    ] {
        let reply = default.post("/clients", robot(changes)).await;
        assert_names(&reply, 400, cause);
        assert!(!reply.text.contains("c2VjcmV0"));
    }
}

#[tokio::test]
async fn assertions_count_as_the_tenants_writes_but_one_that_comes_with_a_revocation_does_not() {
    let cluster = one_node().start().await;
    let (node, default, key) = (cluster.node(0), Tenant::named(&cluster, "default").await, SigningKey::generate());
    default.post("/clients", robot(json!({ "jwks": key.jwks() }))).await.expect(201);
    default.patch("", json!({ "quotas": { "writes_per_second": 1 } })).await.expect(200);
    let ask = || asserting(node, "robot", &key.assertion("robot", json!({}))).send();

    let reply = ask().await.expect(200);
    ask().await.expect_oauth_error(429, "quota_exceeded");

    let (assertion, token) = (key.assertion("robot", json!({})), text(&reply["access_token"]));
    let form = [("client_assertion_type", JWT_BEARER), ("client_assertion", &assertion), ("token", token)];
    node.post("/oauth/revoke").form(&form).send().await.expect(200);
    cluster.assert_revoked_everywhere(token).await;
}
