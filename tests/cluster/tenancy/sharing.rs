//! Shares and quotas, across nodes and in the middle of an upgrade.

use futures_util::future::join_all;
use quorate_actors::policies::policy;
use quorate_actors::sharing::{API, Shop, share_api, tenant_at_api};
use quorate_actors::tenant::{Tenant, assert_problem};
use quorate_harness::{Failure, PortBlock, eventually, refused};
use serde_json::json;

use crate::blueprints::with_loopback::three_nodes;
use crate::storage::stored_formats::{RELEASE_1_MEMBER, with_data_folder};

#[tokio::test]
async fn a_share_counts_on_every_node_from_when_it_is_given_until_it_is_taken_away() {
    let cluster = three_nodes().start().await;
    let (acme, globex) = (Tenant::create(&cluster, "acme").await, Tenant::create(&cluster, "globex").await);
    let shop = Shop::open(&cluster, json!("*")).await;
    let bystander = shop.session("globex", "ada").await.access_token;

    for node in cluster.nodes() {
        share_api(&cluster, API, json!("*")).await.expect(200);
        let there = Shop { client: shop.client.clone(), node: node.acting_as(&shop.client) };
        let tokens = [there.client_token("acme").await.unwrap(), there.session("acme", "ada").await.access_token];
        for token in &tokens {
            acme.assert_valid(token).await;
        }

        share_api(&cluster, API, json!(["globex"])).await.expect(200);

        for token in &tokens {
            acme.assert_revoked(token).await;
        }
        assert_eq!(there.client_token("acme").await, refused("invalid_target"));
        globex.assert_valid(&bystander).await;
    }
}

#[tokio::test]
async fn a_node_that_missed_the_end_of_a_share_does_not_accept() {
    let cluster = three_nodes().proxied().flag("--quorum-timeout", "2s").start().await;
    Tenant::create(&cluster, "acme").await;
    let token = Shop::open(&cluster, json!(["acme"])).await.client_token("acme").await.unwrap();
    let leader = cluster.leader().await;
    let (laggard, owner) = (cluster.others(leader)[0], Tenant::named(&cluster, "default").await.on(leader));
    assert_eq!(tenant_at_api(laggard, &token).await.unwrap(), "acme");

    laggard.cut_inbound().await;
    let unshare =
        async || Some(owner.patch("/clients/shop", json!({ "tenants": [] })).await).filter(|it| it.status != 503);
    eventually("the change is acknowledged", unshare).await.expect(200);

    assert_eq!(tenant_at_api(laggard, &token).await, Err(Failure::Unavailable));
    laggard.heal();
    let answers = async || Some(tenant_at_api(laggard, &token).await).filter(|it| *it != Err(Failure::Unavailable));
    assert_eq!(eventually("the node answers", answers).await, refused("revoked"));
}

#[tokio::test]
async fn a_quota_of_sessions_is_exact_however_many_nodes_open_them_at_once() {
    let cluster = three_nodes().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.patch("", json!({ "quotas": { "sessions": 7 } })).await.expect(200);
    let till = acme.add_client("till", json!({})).await;

    let replies = join_all((0..30).map(|number| {
        let request = cluster.node(number % 3).post("/v1/sessions").basic(&till);
        request.json(json!({ "subject": format!("u{number}") })).send()
    }));
    let (opened, others): (Vec<_>, Vec<_>) = replies.await.into_iter().partition(|reply| reply.status == 201);

    assert_eq!(opened.len(), 7);
    others.into_iter().for_each(|reply| assert_problem(reply, 409, "quota_exceeded"));
    cluster.node(0).open_session("ada").await;
}

#[tokio::test]
async fn while_a_member_is_of_release_1_what_it_would_drop_or_misread_waits() {
    let (cluster, unused) = (with_data_folder(RELEASE_1_MEMBER), PortBlock::claim());
    let node = cluster.node(0);
    node.set_flag("--peers", format!("n1={},old={}", node.peer_address(), unused.address(0)));
    node.start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_client("till", json!({})).await;
    acme.import(&["ada"]).await;
    acme.grant("ada", "p", policy("orders:read")).await;
    let newer = async || {
        [
            share_api(&cluster, API, json!("*")).await,
            acme.patch("", json!({ "domains": ["acme.test"] })).await,
            acme.patch("", json!({ "quotas": { "sessions": 5 } })).await,
            acme.patch("", json!({ "settings": { "admin_role": "ADMIN" } })).await,
            acme.patch("/clients/till", json!({ "claim_mappings": [{ "claim": "teams", "from": "groups" }] })).await,
            acme.patch("/clients/till", json!({ "token_profile": { "sub": "qualified" } })).await,
            acme.patch("/clients/till", json!({ "tenants": "*" })).await,
            acme.patch("/users/ada", json!({ "attributes": { "desk": 1 } })).await,
            acme.put("/users/ada/policies/p", policy("orders:refund")).await,
            acme.put("/groups/staff/policies/p", policy("orders:read")).await,
        ]
    };

    newer().await.into_iter().for_each(|reply| assert_problem(reply, 409, "upgrade_pending"));

    cluster.admin(node).await.text("cluster remove old --yes").await;
    let shares = async || (share_api(&cluster, API, json!("*")).await.status == 200).then_some(());
    eventually("the upgrade is complete", shares).await;
    newer().await.into_iter().for_each(|reply| drop(reply.expect(200)));
}
