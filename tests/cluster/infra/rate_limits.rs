//! Without Redis, each node counts its own rate limits.

use quorate_actors::limits::{allowed, guess};
use quorate_actors::tenant::Tenant;

use crate::three_nodes;

#[tokio::test]
async fn without_redis_each_node_counts_for_itself_and_zero_turns_a_limit_off() {
    let cluster = three_nodes().flag("--sign-in-limit", 2).lay_out();
    cluster.node(2).set_flag("--sign-in-limit", "0");
    cluster.start_all().await;
    let acme = Tenant::create(&cluster, "acme").await;

    for node in &cluster.nodes()[..2] {
        assert_eq!(allowed(|_| guess(acme.on(node), "ada")).await, 2, "on {}", node.name());
    }
    for _ in 0..11 {
        let reply = guess(acme.on(cluster.node(2)), "ada").send().await;
        assert!(reply.status == 401 && !reply.headers.contains_key("x-ratelimit-limit"), "{reply:?}");
    }
}
