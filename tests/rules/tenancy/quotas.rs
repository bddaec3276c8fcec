//! What one tenant may use of the cluster.

use std::time::Duration;

use quorate_actors::clock::advance;
use quorate_actors::operator::{column, text};
use quorate_actors::policies::{policy, report};
use quorate_actors::sharing::Shop;
use quorate_actors::tenant::{Tenant, assert_names};
use quorate_harness::{Reply, assert_members, refused};
use serde_json::{Value, json};

use crate::blueprints::with_loopback::one_node;

async fn limit(tenant: Tenant<'_>, quotas: Value) {
    tenant.patch("", json!({ "quotas": quotas })).await.expect(200);
}

#[track_caller]
fn assert_over(reply: &Reply, status: u16, quota: &str) {
    assert_names(reply, status, quota);
    assert_eq!(reply.json["code"], "quota_exceeded");
}

#[tokio::test]
async fn a_tenant_at_its_quota_of_sessions_opens_none_by_any_client_until_one_ends() {
    let cluster = one_node().start().await;
    let (acme, _) = (Tenant::create(&cluster, "acme").await, Tenant::create(&cluster, "globex").await);
    let shop = Shop::open(&cluster, json!("*")).await;
    limit(acme, json!({ "sessions": 2 })).await;
    acme.enter("ada").await;
    let second = shop.session("acme", "bob").await;

    let third = shop.node.post("/v1/sessions").basic(&shop.client).json(json!({ "subject": "cy", "tenant": "acme" }));
    assert_over(&third.send().await, 409, "sessions");
    assert_over(&acme.login("ada", json!({})).send().await, 409, "sessions");

    assert_members(&acme.get("/usage").await.expect(200), json!({ "sessions": 2, "clients": 0 }));
    shop.session("globex", "cy").await;
    shop.node.revoke_session(&shop.node.refresh(&second).await.unwrap()).await.unwrap();
    shop.session("acme", "cy").await;
}

#[tokio::test]
async fn a_tenants_own_quota_comes_before_the_nodes_and_only_an_operator_sets_it() {
    let cluster = one_node().flag("--max-clients-per-tenant", 1).start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let admin = acme.add_admin("ada").await.access_token;
    let another = async || acme.by(&admin).post("/clients", json!({ "name": "x", "grant_types": [] })).await;
    let first = another().await.expect(201);
    assert_over(&another().await, 409, "clients");

    acme.by(&admin).patch("", json!({ "quotas": { "clients": 5 } })).await.expect_problem(403);
    acme.by(&admin).patch("", json!({ "domains": ["acme.test"] })).await.expect_problem(403);
    limit(acme, json!({ "clients": 2 })).await;

    another().await.expect(201);
    assert_over(&another().await, 409, "clients");
    limit(acme, json!({ "clients": null })).await;
    assert_eq!(acme.by(&admin).get("/usage").await.expect(200)["quotas"]["clients"], 1);
    // Being over a quota takes nothing away, and stops no change.
    acme.by(&admin).patch(&format!("/clients/{}", text(&first["client_id"])), json!({ "name": "y" })).await.expect(200);
    for bad in [json!({ "clients": -1 }), json!({ "writes_per_second": 0 }), json!({ "session": 1 })] {
        assert_names(&acme.patch("", json!({ "quotas": bad })).await, 400, "quotas");
    }
}

#[tokio::test]
async fn a_tenant_past_its_rate_of_writes_waits_a_second_but_can_always_revoke() {
    let cluster = one_node().start().await;
    let (acme, _) = (Tenant::create(&cluster, "acme").await, Tenant::create(&cluster, "globex").await);
    let shop = Shop::open(&cluster, json!("*")).await;
    let admin = acme.add_admin("ada").await.access_token;
    acme.add_user_with("bob", json!({ "groups": ["billing"] })).await;
    acme.grant("bob", "p", policy("orders:read")).await;
    limit(acme, json!({ "writes_per_second": 3 })).await;
    let (ended, replayed) = (shop.session("acme", "cy").await, shop.session("acme", "di").await);
    let successor = shop.node.refresh(&replayed).await.unwrap();

    let open = shop.node.post("/v1/sessions").basic(&shop.client).json(json!({ "subject": "ed", "tenant": "acme" }));
    let refusal = open.send().await;

    assert_over(&refusal, 429, "writes_per_second");
    assert_eq!(refusal.header("retry-after"), "1");
    for change in [json!({ "name": "Bob" }), json!({ "groups": ["other"] }), json!({ "groups": [], "name": "Bob" })] {
        assert_over(&acme.by(&admin).patch("/users/bob", change).await, 429, "writes_per_second");
    }
    shop.session("globex", "ed").await;
    shop.node.revoke_session(&ended).await.unwrap();
    assert_eq!(shop.node.refresh(&replayed).await, refused("invalid_grant"));
    acme.assert_revoked(&successor.access_token).await;
    acme.by(&admin).patch("/users/bob", json!({ "groups": [] })).await.expect(200);
    acme.by(&admin).delete("/users/bob/policies/p").await.expect(204);
    acme.by(&admin).act("/users/bob/lock").await.expect(200);
    advance(Duration::from_secs(1));
    shop.session("acme", "ed").await;
}

#[tokio::test]
async fn decisions_past_a_tenants_rate_go_unrecorded_and_the_others_do_not() {
    let cluster = one_node().flag("--max-audit-rate-per-tenant", 5).start().await;
    let (loud, quiet) = (Tenant::create(&cluster, "loud").await, Tenant::create(&cluster, "quiet").await);
    let (ours, theirs) = (loud.add_client("one", json!({})).await, quiet.add_client("two", json!({})).await);

    report(loud.node, ours.clone(), "early", 50).await;
    report(loud.node, theirs, "ada", 3).await;
    advance(Duration::from_secs(1));
    report(loud.node, ours, "late", 1).await;

    quiet.recorded("kind=decision", 3).await;
    assert_eq!(column(&loud.recorded("kind=decision", 6).await, "subject").last(), Some(&"late"));
}
