//! A key that one tenant imported is held by others too, so it must be worth nothing in any other tenant.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use jsonwebtoken::{Algorithm, EncodingKey, Header};
use quorate_actors::operator::{Operator, kid};
use quorate_actors::tenant::{Tenant, merged};
use quorate_harness::{Failure, jwt, refused};
use serde_json::{Value, json};

use crate::blueprints::with_mail::one_node;

const KEY: &str = include_str!("../../fixtures/keys/ec.pkcs8.pem");

#[tokio::test]
async fn an_imported_key_is_no_good_for_another_tenants_tokens_audiences_or_routes() {
    let cluster = one_node().start().await;
    let (acme, other) = (Tenant::create(&cluster, "acme").await, Tenant::create(&cluster, "other").await);
    let node = cluster.node(0);
    other.add_client("shop", json!({ "audiences": ["orders"] })).await;
    import_for_acme(&Operator::admin(&cluster).await).await;
    let (ours, theirs) = (acme.add_admin("ada").await.access_token, other.add_admin("ada").await.access_token);
    assert_eq!(kid(&ours), "of-acme");
    assert_ne!(kid(&theirs), "of-acme");

    // Within its own tenant the key is good, so what follows is refused for the claims that differ.
    acme.validate(&mint(&ours, json!({}))).await.unwrap();

    let (copy, relabelled) = (mint(&theirs, json!({})), mint(&theirs, json!({ "tenant_id": "acme" })));
    for request in [
        json!({ "token": copy, "tenant": "other" }),
        json!({ "token": copy, "audience": "quorate:other" }),
        json!({ "token": relabelled, "tenant": "acme" }),
        json!({ "token": mint(&ours, json!({ "tenant_id": "other" })), "tenant": "other" }),
        json!({ "token": mint(&ours, json!({ "tenant_id": "default" })) }),
        json!({ "token": mint(&ours, json!({ "aud": "orders" })), "audience": "orders" }),
        json!({ "token": mint(&ours, json!({ "aud": "shop" })), "audience": "shop" }),
        json!({ "token": mint(&ours, json!({ "aud": "quorate:other" })), "audience": "quorate:other" }),
        json!({ "token": mint(&ours, json!({ "aud": ["quorate:acme", "orders"] })), "audience": "orders" }),
    ] {
        let verdict = node.validate_with(request.clone()).await;
        assert!(matches!(verdict, Err(Failure::Refused(_))), "{verdict:?} for {request}");
    }
    for token in [&copy, &relabelled] {
        other.by(token).get("/users").await.expect_problem(401);
        node.get("/v1/me").bearer(token).send().await.expect_problem(401);
        node.post("/v1/auth/logout").bearer(token).send().await;
    }
    other.assert_valid(&theirs).await;
}

#[tokio::test]
async fn deleting_a_tenant_invalidates_its_imported_key() {
    let cluster = one_node().start().await;
    let (acme, operator) = (Tenant::create(&cluster, "acme").await, Operator::admin(&cluster).await);
    import_for_acme(&operator).await;

    acme.delete("").await.expect(204);

    assert_eq!(operator.key("of-acme").await["state"], "invalidated");
    assert!(!acme.node.jwks().await.to_string().contains("of-acme"));
    let genuine = Tenant::create(&cluster, "acme").await.add_admin("ada").await.access_token;
    assert_ne!(kid(&genuine), "of-acme");
    assert_eq!(acme.validate(&mint(&genuine, json!({}))).await, refused("unknown_key"));
}

pub async fn import_for_acme(operator: &Operator) {
    operator.post_json("keys/import", json!({ "key": KEY, "kid": "of-acme", "tenant": "acme" })).await.expect(201);
}

/// The claims of `model` with `changes`, signed by another holder of the key.
pub fn mint(model: &str, changes: Value) -> String {
    let mut header = Header::new(Algorithm::ES256);
    (header.kid, header.typ) = (Some("of-acme".into()), Some("at+jwt".into()));
    let encoded: String = KEY.lines().filter(|line| !line.starts_with("-----")).collect();
    let key = EncodingKey::from_ec_der(&STANDARD.decode(encoded).unwrap());
    jsonwebtoken::encode(&header, &merged(jwt::claims(model), changes), &key).unwrap()
}
