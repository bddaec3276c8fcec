//! Guarantee 4 at the first start: however nodes come up, they form one cluster with one first key set.

use quorate_harness::{Cluster, Failure, OPERATOR_PASSWORD, eventually};

use crate::{one_node, three_nodes};

#[tokio::test]
async fn nodes_started_together_commit_one_key_set() {
    let cluster = three_nodes().lay_out();
    cluster.start_all().await;

    assert_booted_once(&cluster).await;
}

#[tokio::test]
async fn nodes_started_last_to_first_wait_for_each_other() {
    let cluster = three_nodes().lay_out();
    for early in [cluster.node(2), cluster.node(1)] {
        early.spawn();
        early.live().await;
        early.get("/readyz").send().await.expect(503);
    }
    assert_eq!(cluster.node(1).log_in(OPERATOR_PASSWORD).await, Err(Failure::Unavailable));

    cluster.start_all().await;
    assert_booted_once(&cluster).await;
}

#[tokio::test]
async fn a_majority_does_not_form_a_cluster_while_a_peer_is_silent() {
    let cluster = three_nodes().flag("--quorum-timeout", "2s").lay_out();
    for early in [cluster.node(0), cluster.node(1)] {
        early.spawn();
        early.live().await;
    }

    // The silent peer may hold a cluster that these two, with their empty disks, once belonged to.
    assert_eq!(cluster.node(0).log_in(OPERATOR_PASSWORD).await, Err(Failure::Unavailable));
    assert_eq!(cluster.node(0).raft().await.unwrap().leader, None);

    cluster.start_all().await;
    assert_booted_once(&cluster).await;
}

#[tokio::test]
async fn a_leader_killed_mid_boot_leaves_nothing_half_made() {
    let cluster = three_nodes().lay_out();
    cluster.nodes().iter().for_each(|node| node.spawn());

    // The lowest name starts the cluster. It dies as soon as both others follow it, about when it makes the keys.
    let (founder, others) = (cluster.node(0), cluster.others(cluster.node(0)));
    for other in &others {
        eventually("the cluster has its first leader", async || other.raft().await?.leader).await;
    }
    founder.kill();
    for other in others {
        other.ready().await;
    }

    cluster.start_all().await;
    assert_booted_once(&cluster).await;
}

#[tokio::test]
async fn one_node_is_a_cluster_and_keeps_its_keys_across_a_restart() {
    let cluster = one_node().lay_out();
    let node = cluster.node(0);
    node.start().await;
    assert_booted_once(&cluster).await;
    let (keys, session) = (node.jwks().await, node.open_session("ada").await);

    let exit = node.terminate().await;
    assert!(exit.status.success(), "{exit:?}");
    node.start().await;

    assert_eq!(node.jwks().await, keys);
    node.validate(&session.access_token).await.unwrap();
    node.refresh(&session).await.unwrap();
}

/// Every node has the same two keys for each algorithm, and the default tenant and the first operator work.
async fn assert_booted_once(cluster: &Cluster) {
    let jwks = cluster.node(0).jwks().await;
    let mut algorithms: Vec<_> =
        jwks["keys"].as_array().unwrap().iter().map(|key| key["alg"].as_str().unwrap()).collect();
    algorithms.sort_unstable();
    assert_eq!(algorithms, ["ES256", "ES256", "RS256", "RS256"]);

    cluster.register_app().await;
    for node in cluster.nodes() {
        assert_eq!(node.jwks().await, jwks, "on {}", node.name());
        cluster.assert_valid_everywhere(&node.open_session("ada").await.access_token).await;
    }
}
