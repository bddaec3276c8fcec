//! Signing in, refreshing and signing out across nodes, and how long a refusal takes.

use std::time::{Duration, Instant};

use quorate_actors::tenant::{Tenant, assert_problem, refresh, refresh_request, tokens};
use quorate_harness::{assert_members, refused};
use serde_json::json;

use crate::blueprints::with_mail::{one_node, three_nodes};

#[tokio::test]
async fn each_step_lands_on_another_node() {
    let cluster = three_nodes().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user("ada").await;

    let reply = acme.on(cluster.node(1)).login("ada", json!({})).send().await;

    assert_members(&reply.expect(200), json!({ "token_type": "Bearer", "expires_in": 900 }));
    assert!(reply.header("cache-control").contains("no-store") && !reply.headers.contains_key("set-cookie"));
    let first = tokens(reply.json);
    assert_eq!(cluster.node(0).validate(&first.access_token).await, refused("wrong_tenant"));
    let second = refresh(cluster.node(2), &first).await.unwrap();
    assert_eq!(second.session_id, first.session_id);
    acme.assert_valid(&second.access_token).await;

    cluster.node(0).post("/v1/auth/logout").bearer(&second.access_token).send().await.expect(204);

    acme.assert_revoked(&first.access_token).await;
    acme.assert_ended(&second).await;
    assert_problem(refresh_request(cluster.node(1), &second).send().await, 401, "invalid_grant");

    let other = acme.sign_in("ada").await;
    let by_refresh_token = json!({ "refresh_token": other.refresh_token });
    cluster.node(1).post("/v1/auth/logout").json(by_refresh_token).send().await.expect(204);
    acme.assert_ended(&other).await;
}

#[tokio::test]
async fn an_unknown_user_or_tenant_takes_about_as_long_as_a_wrong_password() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user("ada").await;
    let cases = [("ada", "acme"), ("nobody", "acme"), ("ada", "nowhere")];

    // Load only ever adds time, so the fastest try is the one that shows the work.
    let mut fastest = [Duration::MAX; 3];
    for _ in 0..10 {
        for ((name, tenant), fastest) in cases.iter().zip(&mut fastest) {
            let started = Instant::now();
            acme.login(name, json!({ "password": "a guess", "tenant": tenant })).send().await.expect_problem(401);
            *fastest = started.elapsed().min(*fastest);
        }
    }

    assert!(fastest.iter().all(|time| *time * 4 > fastest[0]), "{cases:?} took {fastest:?}");
}
