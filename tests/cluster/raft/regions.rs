//! Operators say in which region the leader should be.

use std::time::Duration;

use quorate_harness::{Cluster, Link, Node, Traffic, eventually};
use serde_json::{Value, json};

use crate::node::metrics::Scrape;
use crate::{one_node, three_nodes};

const AWAY: &str = "quorate_raft_leader_outside_preferred_region";

#[tokio::test]
async fn leadership_moves_to_the_preferred_region_and_returns_after_an_outage() {
    let cluster = three_nodes().lay_out();
    cluster.nodes().iter().for_each(|node| node.set_flag("--region", format!("region-of-{}", node.name())));
    cluster.start_all().await;
    cluster.register_app().await;
    let home = cluster.follower().await;
    let (other, region) = (cluster.others(home)[0], format!("region-of-{}", home.name()));
    let traffic = Traffic::start(&cluster).await;

    let status = cluster.admin(other).await.json(&format!("cluster prefer-region {region}")).await;

    assert_eq!(status["preferred_region"], region);
    assert_eq!(status["members"][2]["region"], "region-of-n3");
    leads(&cluster, home).await;
    assert_eq!(Scrape::of(home).await.value(AWAY, &[]), 0.0);

    traffic.withdraw(home).await;
    home.kill();
    let stand_in = cluster.leader().await;
    assert_eq!(Scrape::of(stand_in).await.value(AWAY, &[]), 1.0);
    home.start().await;
    traffic.admit(home).await;
    leads(&cluster, home).await;
    traffic.finish().await.assert_kept(&cluster).await;
}

#[tokio::test]
async fn leadership_moves_to_a_far_region_under_steady_writes() {
    let cluster = three_nodes().proxied().flag("--timing", "wan").lay_out();
    cluster.nodes().iter().for_each(|node| node.set_flag("--region", node.name()));
    cluster.start_all().await;
    cluster.register_app().await;
    let (leader, far) = (cluster.leader().await, cluster.follower().await);
    far.slow_inbound(Link { round_trip: Duration::from_millis(350), ..Link::default() });

    cluster.admin(leader).await.text(&format!("cluster prefer-region {}", far.name())).await;

    eventually("the far node leads", async || {
        leader.open_session("ada").await;
        leader.raft().await.filter(|raft| raft.leader.as_deref() == Some(far.name()))
    })
    .await;
}

#[tokio::test]
async fn the_preference_is_checked_kept_audited_and_cleared() {
    let cluster = one_node().flag("--region", "eu-west").start().await;
    let (node, token) = (cluster.node(0), cluster.operator().await);
    let patch = async |body: Value| node.patch("/v1/admin/cluster").bearer(token).json(body).send().await;
    let shown =
        async || node.get("/v1/admin/cluster").bearer(token).send().await.expect(200)["preferred_region"].clone();
    assert_eq!(shown().await, Value::Null);

    assert_eq!(patch(json!({ "preferred_region": "eu-west" })).await.expect(200)["preferred_region"], "eu-west");
    for region in [json!(""), json!("eu west"), json!("x".repeat(64)), json!(1)] {
        let problem = patch(json!({ "preferred_region": region })).await.expect_problem(400);
        assert!(problem["detail"].as_str().unwrap().contains("preferred_region"), "{problem}");
    }
    patch(json!({})).await.expect_problem(400);
    patch(json!({ "region": "eu-west" })).await.expect_problem(400);
    node.restart().await;
    assert_eq!(shown().await, "eu-west");
    let audit = node.get("/v1/admin/audit").bearer(token).send().await.text;
    assert!(audit.contains("cluster.prefer_region"), "{audit}");

    let admin = cluster.admin(node).await;
    assert!(admin.run("cluster prefer-region eu-east").await.stderr.contains("no voter"));
    admin.text("cluster prefer-region --none").await;
    assert_eq!(shown().await, Value::Null);
}

async fn leads(cluster: &Cluster, node: &Node) {
    eventually("the leader is at home", async || (cluster.leader().await.name() == node.name()).then_some(())).await;
}
