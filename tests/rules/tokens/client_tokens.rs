//! Tokens without a session: the client-credentials grant and service tokens.

use quorate_harness::{Credentials, ISSUER, assert_members, eventually, jwt, refused};
use serde_json::json;

use crate::one_node;

const GRANT: (&str, &str) = ("grant_type", "client_credentials");

#[tokio::test]
async fn a_client_gets_a_token_for_itself_by_basic_or_by_form() {
    let cluster = one_node().start().await;
    let (node, app) = (cluster.node(0), Credentials::app());

    let by_basic = node.oauth("token", &[GRANT, ("scope", "read")]);
    let fields = [GRANT, ("scope", "read"), ("client_id", &app.id), ("client_secret", &app.secret)];
    for request in [by_basic, node.post("/oauth/token").form(&fields)] {
        let reply = request.send().await;
        let expected = json!({ "token_type": "Bearer", "expires_in": 900, "scope": "read", "refresh_token": null });
        assert_members(&reply.expect(200), expected);
        assert_eq!(reply.header("cache-control"), "no-store");

        let claims = node.validate(reply.json["access_token"].as_str().unwrap()).await.unwrap();
        let expected = json!({
            "iss": ISSUER, "sub": "app", "aud": "api", "client_id": "app", "tenant_id": "default", "scope": "read",
            "token_type": "access_token", "grant_type": "client_credentials", "sid": null, "user_id": null,
        });
        assert_members(&claims, expected);
    }

    let plain = cluster.create_client("plain", json!({ "access_token_ttl": 120 })).await;
    let token = node.acting_as(&plain).client_token().await.unwrap();
    assert_eq!((jwt::lifetime(&token), &jwt::claims(&token)["aud"]), (120, &json!("plain")));
}

#[tokio::test]
async fn the_token_endpoint_refuses_in_the_words_of_rfc_6749() {
    let cluster = one_node().start().await;
    let (node, app) = (cluster.node(0), Credentials::app());

    for impostor in [Credentials { secret: "wrong".into(), ..app.clone() }, Credentials { id: "nobody".into(), ..app }]
    {
        let reply = node.acting_as(&impostor).oauth("token", &[GRANT]).send().await;
        reply.expect_oauth_error(401, "invalid_client");
        assert!(reply.header("www-authenticate").starts_with("Basic"));
    }
    node.post("/oauth/token").form(&[GRANT]).send().await.expect_oauth_error(401, "invalid_client");

    let cases: [(&[_], _); 5] = [
        (&[("scope", "read")], "invalid_request"),
        (&[GRANT, GRANT], "invalid_request"),
        (&[("grant_type", "refresh_token")], "invalid_request"),
        (&[("grant_type", "password")], "unsupported_grant_type"),
        (&[GRANT, ("scope", "admin")], "invalid_scope"),
    ];
    for (fields, error) in cases {
        node.oauth("token", fields).send().await.expect_oauth_error(400, error);
    }

    let no_grant = cluster.create_client("no-grant", json!({ "grant_types": ["refresh_token"] })).await;
    assert_eq!(node.acting_as(&no_grant).client_token().await, refused("unauthorized_client"));
}

#[tokio::test]
async fn a_service_token_names_the_caller_that_authenticated_and_a_registered_target() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    cluster.create_client("ledger", json!({})).await;

    let token = node.service_token("ledger").await.unwrap();

    let claims = node.validate_with(json!({ "token": token, "audience": "ledger" })).await.unwrap();
    let expected =
        json!({ "sub": "service:app", "calling_service": "app", "target_service": "ledger", "type": "service" });
    assert_members(&claims, expected);
    assert_eq!(jwt::lifetime(&token), 300);

    for request in [
        json!({ "target_service": "unregistered" }),
        json!({ "target_service": "Ledger!" }),
        json!({ "target_service": "l".repeat(51) }),
    ] {
        node.post("/v1/service-tokens").basic(&Credentials::app()).json(request).send().await.expect_problem(400);
    }
    let as_another = json!({ "target_service": "app", "calling_service": "ledger" });
    node.post("/v1/service-tokens").basic(&Credentials::app()).json(as_another).send().await.expect_problem(403);
    node.post("/v1/service-tokens").json(json!({ "target_service": "ledger" })).send().await.expect_problem(401);
}

#[tokio::test]
async fn issuing_and_validating_them_writes_nothing_to_the_log() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let before = node.raft().await.unwrap().applied;

    for _ in 0..20 {
        node.validate(&node.client_token().await.unwrap()).await.unwrap();
        node.validate(&node.service_token("app").await.unwrap()).await.unwrap();
    }
    assert_eq!(node.raft().await.unwrap().applied, before);

    node.open_session("ada").await;
    eventually("a write shows", async || node.raft().await.filter(|raft| raft.applied > before)).await;
}
