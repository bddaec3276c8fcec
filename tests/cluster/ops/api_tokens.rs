//! An operator's API token works, and is revoked, on every node.

use quorate_actors::operator::{Operator, text};
use quorate_harness::{OPERATOR_PASSWORD, assert_members};
use serde_json::json;

use crate::three_nodes;

#[tokio::test]
async fn an_api_token_is_shown_once_and_works_on_every_node_until_it_is_revoked() {
    let cluster = three_nodes().start().await;
    let admin = Operator::admin(&cluster).await;
    let (robot, made) = admin.automate(json!({ "name": "nightly", "role": "super" })).await;
    assert_members(&made, json!({ "name": "nightly", "operator": "admin", "role": "super", "expires_at": null }));
    assert!(!admin.get("api-tokens").await.text.contains(&robot.token));
    admin.post("logout").await.expect(204);
    for node in cluster.nodes() {
        robot.on(node).get("operators").await.expect(200);
    }

    let admin = Operator::log_in(cluster.node(1), "admin", OPERATOR_PASSWORD).await;
    admin.delete(&format!("api-tokens/{}", text(&made["id"]))).await.expect(204);

    for node in cluster.nodes() {
        assert!(!robot.on(node).is_admitted().await, "on {}", node.name());
    }
    admin.delete(&format!("api-tokens/{}", text(&made["id"]))).await.expect_problem(404);
}
