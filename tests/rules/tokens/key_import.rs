//! Keys that were made elsewhere: the forms they come in, and what their other holders can do with them.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header};
use quorate_actors::keys::{SHARED_SECRET, fixture, import, is_published, jwk, verify, verify_with};
use quorate_actors::operator::{Operator, kid, text};
use quorate_harness::{Failure, assert_members, jwt, refused};
use serde_json::{Value, json};

use crate::{as_time_passes, one_node};

#[tokio::test]
async fn a_key_in_any_form_signs_tokens_that_its_own_public_half_verifies() {
    // A cluster takes a key only once, so each form of it needs another.
    for forms in [
        &[("rsa", "pkcs1.pem", "RS256"), ("ec", "sec1-with-parameters.pem", "ES256")][..],
        &[("rsa", "pkcs8.pem", "RS256"), ("ec", "pkcs8.pem", "ES256"), ("ed25519", "pkcs8.pem", "EdDSA")],
        &[("rsa", "jwk.json", "RS256"), ("ec", "jwk.json", "ES256"), ("ed25519", "jwk.json", "EdDSA")],
    ] {
        let cluster = one_node().start().await;
        let (node, admin) = (cluster.node(0), Operator::admin(&cluster).await);
        for (name, form, alg) in forms {
            let file = format!("{name}.{form}");

            let key = import(&admin, json!({ "key": fixture(&file), "kid": file })).await;

            assert_members(&key, json!({ "kid": file, "alg": alg, "state": "active", "imported": true }));
            assert_eq!(key["tenant_id"], "default");
            assert_eq!(key["public_pem"], fixture(&format!("{name}.public.pem")));
            let client = cluster.create_client(name, json!({ "token_profile": { "alg": alg } })).await;
            let token = node.acting_as(&client).client_token().await.unwrap();
            let public_half = DecodingKey::from_jwk(&serde_json::from_value(jwk(name)).unwrap()).unwrap();
            assert_eq!(kid(&token), file);
            assert_eq!(verify_with(&public_half, &token), verify(&node.jwks().await, &token));
            node.validate(&token).await.unwrap();
        }
    }
}

#[tokio::test]
async fn a_key_as_an_editor_saved_it_is_known_for_the_same_key() {
    let cluster = one_node().start().await;
    let admin = Operator::admin(&cluster).await;

    for file in ["ec.sec1.pem", "rsa.pkcs1.pem", "ed25519.jwk.json"] {
        let clean = fixture(file);
        let from_notepad = format!("\u{feff}{}", clean.trim_end().replace('\n', "\r\n"));
        import(&admin, json!({ "key": from_notepad, "kid": file })).await;

        let indented = format!("\n\n  {}\n", clean.replace('\n', " \t\n  "));
        for saved in [clean.replace('\n', "\r\n"), format!("\u{feff}{clean}"), indented, clean] {
            let again = admin.post_json("keys/import", json!({ "key": saved, "kid": "again" })).await;
            assert!(text(&again.expect_problem(409)["detail"]).contains(file), "{}", again.text);
        }
    }
}

#[tokio::test]
async fn a_kid_comes_from_the_request_else_the_jwk_else_the_key_and_is_never_taken_twice() {
    let cluster = one_node().start().await;
    let admin = Operator::admin(&cluster).await;
    let named = |kid: &str, mut key: Value| {
        key["kid"] = json!(kid);
        key
    };
    let shared = named("overruled", json!({ "kty": "oct", "k": URL_SAFE_NO_PAD.encode(SHARED_SECRET) }));

    assert_eq!(import(&admin, json!({ "key": shared, "kid": "asked-for" })).await["kid"], "asked-for");
    assert_eq!(import(&admin, json!({ "key": named("its-own", jwk("ec")) })).await["kid"], "its-own");
    assert!(!text(&import(&admin, json!({ "key": fixture("rsa.pkcs1.pem") })).await["kid"]).is_empty());

    let own = admin.kids("ES256", "next").await.remove(0);
    for duplicate in [
        json!({ "key": fixture("rsa.pkcs8.pem") }),
        json!({ "key": jwk("ed25519"), "kid": "asked-for" }),
        json!({ "key": jwk("ed25519"), "kid": own }),
    ] {
        admin.post_json("keys/import", duplicate).await.expect_problem(409);
    }
}

#[tokio::test]
async fn a_key_that_cannot_be_used_is_refused_with_the_cause() {
    let cluster = one_node().start().await;
    let admin = Operator::admin(&cluster).await;
    let before = admin.list("keys").await;
    let (mut public_only, mut mismatched) = (jwk("ec"), jwk("ec"));
    public_only.as_object_mut().unwrap().remove("d");
    mismatched["d"] = jwk("ed25519")["d"].take();

    for (request, cause) in [
        (json!({ "key": fixture("ec.pkcs8-encrypted.pem") }), "encrypted"),
        (json!({ "key": fixture("ec.sec1-encrypted.pem") }), "encrypted"),
        (json!({ "key": fixture("rsa.public.pem") }), "public"),
        (json!({ "key": public_only }), "public"),
        (json!({ "key": fixture("p384.sec1.pem") }), "P-256"),
        (json!({ "key": fixture("rsa1024.pkcs1.pem") }), "2048"),
        (json!({ "key": SHARED_SECRET[1..], "alg": "HS256" }), "32"),
        (json!({ "key": fixture("ec.sec1.pem"), "alg": "RS256" }), "ES256"),
        // Anyone could sign with a public key that was taken for a shared secret.
        (json!({ "key": fixture("rsa.public.pem"), "alg": "HS256" }), "key"),
        (json!({ "key": mismatched }), "key"),
        (json!({ "key": fixture("rsa.pkcs1.pem")[..400] }), "key"),
        (json!({ "key": SHARED_SECRET }), "key"),
    ] {
        let reply = admin.post_json("keys/import", request.clone()).await;
        assert_eq!(reply.status, 400, "{request} gave {}", reply.text);
        assert!(text(&reply.json["detail"]).contains(cause), "no {cause:?} in {}", reply.text);
    }
    admin.post_json("keys/import", json!({ "key": jwk("ec"), "tenant": "unknown" })).await.expect_problem(404);
    assert_eq!(admin.list("keys").await, before);
}

#[tokio::test]
async fn a_shared_secret_signs_as_it_is_and_is_never_published() {
    let cluster = one_node().start().await;
    let (node, admin) = (cluster.node(0), Operator::admin(&cluster).await);
    let key = import(&admin, json!({ "key": SHARED_SECRET, "alg": "HS256", "kid": "first" })).await;
    let client =
        node.acting_as(&cluster.create_client("platform", json!({ "token_profile": { "alg": "HS256" } })).await);

    let first = client.open_session("ada").await.access_token;

    assert_members(&jwt::header(&first), json!({ "alg": "HS256", "kid": "first" }));
    assert_eq!(verify_with(&DecodingKey::from_secret(SHARED_SECRET.as_bytes()).unwrap(), &first)["sub"], "ada");
    assert_eq!(key["public_pem"], Value::Null);
    assert!(!is_published(&node.jwks().await, "first"));
    admin.post_json("keys/rotate", json!({ "alg": "HS256", "tenant": "default" })).await.expect_problem(400);

    let bytes = [0xf7; 48];
    import(&admin, json!({ "key": { "kty": "oct", "kid": "second", "k": URL_SAFE_NO_PAD.encode(bytes) } })).await;
    let second = client.open_session("bob").await.access_token;
    assert_eq!(verify_with(&DecodingKey::from_secret(&bytes).unwrap(), &second)["sub"], "bob");
    node.validate(&first).await.unwrap();
    node.validate(&second).await.unwrap();
}

#[tokio::test]
async fn a_key_imported_as_retired_is_only_published() {
    let cluster = one_node().start().await;
    let (node, admin) = (cluster.node(0), Operator::admin(&cluster).await);

    let key = import(&admin, json!({ "key": jwk("ec"), "kid": "old", "state": "retired" })).await;

    assert_eq!(key["state"], "retired");
    assert!(is_published(&node.jwks().await, "old"));
    assert_ne!(kid(&node.client_token().await.unwrap()), "old");
}

#[tokio::test]
async fn an_imported_key_outlasts_the_schedule_until_a_super_rotates_it_for_its_tenant() {
    let cluster = one_node().flag("--key-rotation-interval", "2s").flag("--rotation-cooldown", 0).start().await;
    let (node, admin) = (cluster.node(0), Operator::admin(&cluster).await);
    import(&admin, json!({ "key": jwk("ec"), "kid": "ours" })).await;
    let retired = admin.kids("ES256", "retired").await.len();

    as_time_passes("the schedule fires twice", async || {
        (admin.kids("ES256", "retired").await.len() >= retired + 2).then_some(())
    })
    .await;

    let request = json!({ "alg": "ES256", "tenant": "default" });
    admin.hire("sam").await.post_json("keys/rotate", request.clone()).await.expect_problem(403);
    let token = node.client_token().await.unwrap();
    assert_eq!(kid(&token), "ours");
    assert_eq!(admin.post_json("keys/rotate", request).await.expect(201)["previous_kid"], "ours");
    assert_ne!(kid(&node.client_token().await.unwrap()), "ours");
    node.validate(&token).await.unwrap();
}

#[tokio::test]
async fn another_holder_of_an_imported_key_cannot_mint_for_another_tenant() {
    let cluster = one_node().start().await;
    let (node, admin) = (cluster.node(0), Operator::admin(&cluster).await);
    import(&admin, json!({ "key": SHARED_SECRET, "alg": "HS256", "kid": "shared" })).await;
    let genuine = node.open_session("ada").await.access_token;
    let mint = |kid: &str, member: &str, value: &str| {
        let mut claims = jwt::claims(&genuine);
        claims[member] = json!(value);
        let mut header = Header::new(Algorithm::HS256);
        (header.kid, header.typ) = (Some(kid.into()), Some("at+jwt".into()));
        jsonwebtoken::encode(&header, &claims, &EncodingKey::from_secret(SHARED_SECRET.as_bytes()).unwrap()).unwrap()
    };

    // Within its own tenant the key is good, so what follows is refused for the claim that differs.
    node.validate(&mint("shared", "tenant_id", "default")).await.unwrap();

    for request in [
        json!({ "token": mint("shared", "tenant_id", "other"), "tenant": "other" }),
        json!({ "token": mint("shared", "tenant_id", "other"), "audience": "api" }),
    ] {
        let verdict = node.validate_with(request).await;
        assert!(matches!(verdict, Err(Failure::Refused(_))), "{verdict:?}");
    }
    assert_eq!(node.validate(&mint(&kid(&genuine), "tenant_id", "default")).await, refused("bad_signature"));
}
