//! `POST /v1/check`: whose token it takes, and whose policies it follows.

use quorate_actors::policies::{assert_decision, check, may, policy};
use quorate_actors::tenant::{Tenant, assert_problem, merged};
use quorate_harness::{Credentials, jwt};
use serde_json::json;

use crate::blueprints::with_loopback::one_node;

#[tokio::test]
async fn a_batch_is_answered_in_order() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let ada = acme.add_admin("ada").await.access_token;
    acme.grant("ada", "reader", policy("reports:read")).await;
    let kinds = [
        (may("reports:read"), "granted", "policy"),
        (may("reports:write"), "no_policy", "default"),
        (json!({ "role": "admin" }), "granted", "role"),
        (json!({ "role": "Admin" }), "no_role", "default"),
    ];
    let checks: Vec<_> = kinds.iter().cycle().take(100).map(|kind| &kind.0).collect();

    let reply = acme.decide(&ada, json!({ "checks": checks })).await;

    let results = reply["results"].as_array().unwrap();
    assert_eq!((results.len(), &results[0]["policy_id"]), (100, &json!("reader")));
    for (result, (_, reason, source)) in results.iter().zip(kinds.iter().cycle()) {
        assert_decision(result, reason, source);
    }
    assert_eq!(reply["position"], acme.decide(&ada, may("reports:read")).await["position"]);
}

#[tokio::test]
async fn the_user_is_the_subject_of_the_session_and_claims_count_for_nothing() {
    let cluster = one_node().start().await;
    let (node, default) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    default.add_user_with("ada", json!({ "email_verified": true })).await;
    default.import(&["app"]).await;
    for user in ["ada", "app"] {
        default.grant(user, "reader", policy("reports:read")).await;
    }

    let opened = node.try_open_session(json!({ "subject": "ada", "claims": { "roles": ["admin"] } })).await.unwrap();
    assert!(default.allows(&opened.access_token, "reports:read").await);
    assert_decision(&default.decide(&opened.access_token, json!({ "role": "admin" })).await, "no_role", "default");

    default.patch("/clients/quorate:default", json!({ "token_profile": { "sub": "email" } })).await.expect(200);
    let by_address = default.sign_in("ada").await.access_token;
    assert_eq!(jwt::claims(&by_address)["sub"], "ada@example.com");
    assert!(default.allows(&by_address, "reports:read").await);

    // The client `app` is not the user `app`.
    let claims = json!({ "user_id": "ada", "permissions": ["reports:read"], "roles": ["admin"] });
    let stranger = node.try_open_session(json!({ "subject": "eve", "claims": claims })).await.unwrap();
    for token in [stranger.access_token, node.client_token().await.unwrap()] {
        for question in [may("reports:read"), json!({ "role": "admin" })] {
            assert_decision(&default.decide(&token, question).await, "no_user", "default");
        }
    }
}

#[tokio::test]
async fn a_token_is_held_to_the_rules_of_validation() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    acme.patch("/clients/quorate:acme", json!({ "audiences": ["orders"] })).await.expect(200);
    let ada = acme.enter("ada").await;
    acme.grant("ada", "reader", policy("reports:read")).await;
    let ask = |token: &str, options| check(node, token, merged(may("reports:read"), options)).send();

    for options in [json!({ "tenant": "acme" }), json!({ "audience": "orders" })] {
        assert_eq!(ask(&ada, options).await.expect(200)["allowed"], true);
    }
    assert_problem(ask(&ada, json!({})).await, 401, "wrong_tenant");
    assert_problem(ask(&ada, json!({ "tenant": "default" })).await, 401, "wrong_tenant");
    assert_problem(ask(&ada, json!({ "audience": "api" })).await, 401, "wrong_audience");
    assert_problem(ask("not-a-token", json!({})).await, 401, "malformed");
    node.post("/v1/check").json(may("reports:read")).send().await.expect_problem(401);
    acme.act("/users/ada/lock").await.expect(200);
    assert_problem(ask(&ada, json!({ "tenant": "acme" })).await, 401, "revoked");
}

#[tokio::test]
async fn a_service_that_names_itself_must_prove_it() {
    let cluster = one_node().start().await;
    let (node, default) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    let (ada, orders) = (default.enter("ada").await, cluster.create_client("orders", json!({})).await);
    let foreign = Tenant::create(&cluster, "other").await.add_client("foreign", json!({})).await;
    let token_of = async |client: &Credentials| node.acting_as(client).client_token().await.unwrap();
    let (own, revoked) = (token_of(&orders).await, token_of(&orders).await);
    node.acting_as(&orders).revoke(&revoked).await.unwrap();
    let asking = || check(node, &ada, may("reports:read"));
    let ask_as = |name, token: &str| asking().header("x-service-name", name).header("x-service-token", token).send();

    for (name, token) in [
        ("app", own.clone()),
        ("orders", revoked),
        ("app", orders.secret.clone()),
        ("orders", format!("{}x", orders.secret)),
        ("foreign", foreign.secret.clone()),
        ("orders", node.acting_as(&orders).open_session("orders").await.access_token),
        ("orders", node.service_token("orders").await.unwrap()),
        ("foreign", token_of(&foreign).await),
    ] {
        assert_problem(ask_as(name, &token).await, 401, "invalid_service");
    }
    assert_problem(asking().header("x-service-name", "orders").send().await, 401, "invalid_service");
    assert_problem(asking().header("x-service-token", &own).send().await, 401, "invalid_service");

    ask_as("orders", &own).await.expect(200);
    ask_as("app", &node.service_token("orders").await.unwrap()).await.expect(200);
    asking().send().await.expect(200);
    ask_as("orders", &orders.secret).await.expect(200);

    let decisions = default.recorded("kind=decision", 4).await;
    assert_eq!(
        json!(decisions.iter().map(|one| &one["service"]).collect::<Vec<_>>()),
        json!(["orders", "app", null, "orders"])
    );
}
