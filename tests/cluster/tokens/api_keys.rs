//! API keys and what is delegated from them come under the guarantees of tokens.

use std::fs;

use quorate_actors::programs::{delegate, delegating};
use quorate_actors::tenant::Tenant;
use quorate_harness::eventually;
use serde_json::json;

use crate::three_nodes;

#[tokio::test]
async fn a_key_works_on_every_node_once_it_is_returned_and_on_none_once_it_is_revoked() {
    let cluster = three_nodes().start().await;
    let default = Tenant::named(&cluster, "default").await;
    let service = default.add_client("api", delegating(&["billing"])).await;

    for (round, node) in cluster.nodes().iter().cycle().take(9).enumerate() {
        let key = default.on(node).add_api_key(json!({ "client_id": "app" })).await;
        cluster.assert_valid_everywhere(&key.key).await;
        let onward = delegate(cluster.node((round + 1) % 3), &service, &key.key).await;
        cluster.assert_valid_everywhere(&onward).await;

        default.on(cluster.node((round + 2) % 3)).revoke_api_key(&key).await;

        cluster.assert_revoked_everywhere(&key.key).await;
        cluster.assert_revoked_everywhere(&onward).await;
    }
}

#[tokio::test]
async fn a_node_that_was_paused_through_a_revocation_never_calls_the_key_valid() {
    let cluster = three_nodes().start().await;
    let (leader, paused) = (cluster.leader().await, cluster.follower().await);
    let default = Tenant::named(&cluster, "default").await.on(leader);
    let key = default.add_api_key(json!({ "client_id": "app" })).await;
    cluster.assert_valid_everywhere(&key.key).await;

    paused.pause();
    default.revoke_api_key(&key).await;
    paused.resume();

    assert!(paused.validate(&key.key).await.is_err());
}

#[tokio::test]
async fn many_uses_cost_a_write_for_each_node_at_most_and_no_disk_or_log_holds_the_key() {
    let cluster = three_nodes().flag("--state-check-interval", "1h").flag("--sweep-interval", "1h").start().await;
    let (default, leader) = (Tenant::named(&cluster, "default").await, cluster.leader().await);
    let key = default.add_api_key(json!({ "client_id": "app" })).await;
    let before = leader.raft().await.unwrap().applied;

    for _ in 0..30 {
        cluster.assert_valid_everywhere(&key.key).await;
    }
    let is_noted = async || default.list("/api-keys").await[0]["last_used_at"].is_string().then_some(());
    eventually("the use is noted", is_noted).await;

    assert!(leader.raft().await.unwrap().applied - before <= 3);
    let random = &key.key[4..68];
    for node in cluster.nodes() {
        assert!(!node.log().contains(random));
        for stored in node.files().iter().map(|file| fs::read(file).unwrap()) {
            for form in [random.as_bytes().to_vec(), hex::decode(random).unwrap()] {
                assert!(!stored.windows(form.len()).any(|bytes| bytes == form));
            }
        }
    }
}
