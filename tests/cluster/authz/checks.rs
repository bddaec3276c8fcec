//! `POST /v1/check` is current on every node, or refuses to answer.

use quorate_actors::policies::{assert_decision, check, may, policy};
use quorate_actors::tenant::Tenant;
use quorate_harness::{Failure, eventually, jwt};
use serde_json::json;

use crate::blueprints::with_loopback::three_nodes;

#[tokio::test]
async fn a_removal_denies_at_once_on_every_node_whatever_the_token_says() {
    let cluster = three_nodes().start().await;
    let default = Tenant::named(&cluster, "default").await;
    default.add_user_with("ada", json!({ "roles": ["editor"] })).await;
    default.grant("ada", "own", policy("reports:read")).await;
    let ada = default.sign_in("ada").await.access_token;
    assert_eq!(jwt::claims(&ada)["policy"], json!({ "reports": 1 }));
    let assert_everywhere = async |allowed: bool| {
        for node in cluster.nodes() {
            assert_eq!(default.on(node).allows(&ada, "reports:read").await, allowed, "on {}", node.name());
            let gated = node.get("/v1/forward-auth?permission=reports:read").bearer(&ada).send().await;
            gated.expect(if allowed { 200 } else { 403 });
        }
    };

    for writer in cluster.nodes().iter().map(|node| default.on(node)) {
        writer.grant("ada", "own", policy("reports:read")).await;
        assert_everywhere(true).await;
        writer.delete("/users/ada/policies/own").await.expect(204);
        assert_everywhere(false).await;

        writer.add_template("staff", policy("reports:read")).await;
        writer.assign("staff", &["ada"]).await.expect(200);
        assert_everywhere(true).await;
        writer.put("/policies/staff", policy("reports:write")).await.expect(200);
        assert_everywhere(false).await;
        writer.put("/policies/staff", policy("reports:read")).await.expect(200);
        assert_everywhere(true).await;
        writer.delete("/policies/staff").await.expect(204);
        assert_everywhere(false).await;
    }

    assert_decision(&default.decide(&ada, json!({ "role": "editor" })).await, "granted", "role");
    default.patch("/users/ada", json!({ "roles": [] })).await.expect(200);
    for node in cluster.nodes() {
        assert_decision(&default.on(node).decide(&ada, json!({ "role": "editor" })).await, "no_role", "default");
    }
}

#[tokio::test]
async fn a_node_that_missed_a_removal_does_not_allow() {
    let cluster = three_nodes().proxied().flag("--quorum-timeout", "2s").start().await;
    let default = Tenant::named(&cluster, "default").await.on(cluster.leader().await);
    let (laggard, ada) = (cluster.follower().await, default.enter("ada").await);
    default.grant("ada", "own", policy("reports:read")).await;
    assert!(default.on(laggard).allows(&ada, "reports:read").await);

    laggard.cut_inbound().await;
    let remove = async || Some(default.delete("/users/ada/policies/own").await).filter(|reply| reply.status != 503);
    eventually("the removal is acknowledged", remove).await;

    let ask = || check(laggard, &ada, may("reports:read")).outcome(200);
    let gate = laggard.get("/v1/forward-auth?permission=reports:read").bearer(&ada).outcome(200);
    assert_eq!(tokio::join!(ask(), gate), (Err(Failure::Unavailable), Err(Failure::Unavailable)));
    laggard.heal();
    assert_decision(&eventually("the node answers", async || ask().await.ok()).await, "no_policy", "default");
}
