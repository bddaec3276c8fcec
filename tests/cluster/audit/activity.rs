//! The activity that a failing backend leaves, as its breaker opens and closes.

use quorate_actors::operator::column;
use quorate_actors::stand_in::StandIn;
use quorate_actors::tenant::Tenant;
use quorate_harness::{assert_members, eventually};
use serde_json::json;

use crate::blueprints::with_loopback::one_node;

#[tokio::test]
async fn a_backend_that_fails_and_recovers_leaves_sign_ins_and_breaker_changes() {
    let cluster = one_node().start().await;
    let (acme, backend) = (Tenant::create(&cluster, "acme").await, StandIn::start().await);
    acme.set(json!({ "sign_in": "backend", "backend": { "login_url": backend.url("/login") } })).await;
    backend.answer(500, json!({}));

    for _ in 0..6 {
        acme.try_sign_in("ada", json!({})).await.unwrap_err();
    }

    for failed in acme.recorded("kind=sign_in", 6).await {
        assert_members(&failed, json!({ "source": "backend", "outcome": "upstream_unavailable" }));
    }
    assert_members(
        &acme.recorded("kind=breaker", 1).await[0],
        json!({ "target": backend.url(""), "outcome": "opened" }),
    );

    backend.answer(200, json!({ "sub": "ada", "sid": 1 }));
    eventually("the breaker lets a call through", async || acme.try_sign_in("ada", json!({})).await.ok()).await;

    assert_eq!(column(&acme.recorded("kind=breaker", 2).await, "outcome"), ["opened", "closed"]);
    assert_members(&acme.recorded("subject=ada", 1).await[0], json!({ "source": "backend", "outcome": "ok" }));
}
