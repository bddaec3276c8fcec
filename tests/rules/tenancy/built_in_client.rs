//! The client that every tenant has, and that owns the sessions of `/v1/auth/*`.

use quorate_actors::operator::column;
use quorate_actors::tenant::{Tenant, assert_refused, email, refresh};
use quorate_harness::{Credentials, assert_members, jwt, refused};
use serde_json::json;

use crate::blueprints::with_mail::one_node;

const BUILT_IN: &str = "/clients/quorate:acme";

#[tokio::test]
async fn it_is_not_listed_has_no_secret_and_cannot_be_deleted_or_imitated() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let before = acme.get(BUILT_IN).await.expect(200);

    assert_eq!(json!(acme.list("/clients").await), json!([]));
    assert_refused(acme.delete(BUILT_IN).await);
    assert_refused(acme.act(&format!("{BUILT_IN}/secret")).await);
    for change in [json!({ "grant_types": ["client_credentials"] }), json!({ "permissions": ["sessions"] })] {
        assert_refused(acme.patch(BUILT_IN, change).await);
    }
    for name in ["quorate:acme", "quorate:default", "quorate:not-made-yet"] {
        assert_refused(acme.post("/clients", json!({ "name": "x", "client_id": name, "grant_types": [] })).await);
    }
    let audience = json!({ "name": "x", "grant_types": [], "audiences": ["quorate:not-made-yet"] });
    assert_refused(acme.post("/clients", audience).await);
    for secret in ["", "any-secret-of-sixteen-characters"] {
        let guess = acme.node.acting_as(&Credentials { id: "quorate%3Aacme".into(), secret: secret.into() });
        assert_eq!(guess.client_token().await, refused("invalid_client"));
    }
    assert_eq!(acme.get(BUILT_IN).await.expect(200), before);
}

#[tokio::test]
async fn its_settings_shape_the_tokens_of_a_sign_in() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user("ada").await;
    let change = json!({
        "audiences": ["orders"], "scopes": ["read"], "access_token_ttl": 120, "refresh_grace": 60,
        "token_profile": { "alg": "RS256" },
    });

    acme.patch(BUILT_IN, change).await.expect(200);

    let session = acme.sign_in("ada").await;
    let claims = acme.node.validate_with(json!({ "token": session.access_token, "audience": "orders" })).await;
    assert_members(&claims.unwrap(), json!({ "client_id": "quorate:acme", "aud": "orders", "scope": "read" }));
    assert_eq!(jwt::lifetime(&session.access_token), 120);
    assert_eq!(jwt::header(&session.access_token)["alg"], "RS256");
    let (first, again) = (refresh(acme.node, &session).await, refresh(acme.node, &session).await);
    assert_eq!(first.unwrap().refresh_token, again.unwrap().refresh_token);
}

#[tokio::test]
async fn under_the_email_profile_the_subject_is_the_address_and_either_name_finds_the_sessions() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user("ada").await;
    let by_id = acme.sign_in("ada").await;

    acme.patch(BUILT_IN, json!({ "token_profile": { "sub": "email" } })).await.expect(200);

    let by_address = refresh(acme.node, &acme.sign_in("ada").await).await.unwrap();
    assert_members(&jwt::claims(&by_id.access_token), json!({ "sub": "ada", "user_id": "ada" }));
    assert_members(&jwt::claims(&by_address.access_token), json!({ "sub": email("ada"), "user_id": "ada" }));
    for subject in ["ada", &email("ada")] {
        let found = acme.list(&format!("/sessions?subject={subject}")).await;
        assert_eq!(column(&found, "session_id"), [&by_id.session_id, &by_address.session_id], "{subject}");
    }

    acme.patch("/users/ada", json!({ "email": email("moved") })).await.expect(200);
    acme.act("/users/ada/lock").await.expect(200);
    acme.assert_ended(&by_id).await;
    acme.assert_ended(&by_address).await;
}

#[tokio::test]
async fn its_sessions_and_those_of_other_clients_do_not_mix() {
    let cluster = one_node().start().await;
    let (node, default) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    default.add_user("ada").await;
    let (signed_in, opened) = (default.sign_in("ada").await, node.open_session("ada").await);

    assert_eq!(refresh(node, &opened).await, refused("invalid_grant"));
    assert_eq!(node.refresh(&signed_in).await, refused("invalid_grant"));
    node.post("/v1/auth/logout").bearer(&opened.access_token).send().await;
    node.post("/v1/auth/logout").json(json!({ "refresh_token": opened.refresh_token })).send().await;
    assert_eq!(node.revoke(&signed_in.refresh_token).await, refused("unauthorized_client"));

    node.refresh(&opened).await.unwrap();
    refresh(node, &signed_in).await.unwrap();
}
