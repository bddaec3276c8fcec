//! Who may see and revoke a session.

use quorate_harness::{assert_members, refused};
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn a_client_can_neither_see_nor_revoke_what_another_was_issued() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let (session, of_client) = (node.open_session("ada").await, node.client_token().await.unwrap());
    let rival = cluster.create_client("rival", json!({})).await;

    let path = format!("/v1/sessions/{}", session.session_id);
    node.get(&path).basic(&rival).send().await.expect_problem(404);
    node.delete(&path).basic(&rival).send().await.expect_problem(404);
    assert_eq!(node.get("/v1/sessions?subject=ada").basic(&rival).send().await.expect(200)["items"], json!([]));
    assert_eq!(node.delete("/v1/subjects/ada/sessions").basic(&rival).send().await.expect(200)["revoked_count"], 0);
    for token in [&session.access_token, &session.refresh_token, &of_client] {
        assert_eq!(node.acting_as(&rival).revoke(token).await, refused("unauthorized_client"));
    }

    node.validate(&session.access_token).await.unwrap();
    node.validate(&of_client).await.unwrap();
}

#[tokio::test]
async fn an_operator_sees_and_revokes_the_sessions_of_every_client() {
    let cluster = one_node().start().await;
    let (node, operator) = (cluster.node(0), cluster.operator().await);
    let other = node.acting_as(&cluster.create_client("other", json!({})).await);
    let sessions = [node.open_session("ada").await, node.open_session("ada").await, other.open_session("ada").await];
    let all = "/v1/tenants/default/sessions?subject=ada";
    let one = format!("/v1/tenants/default/sessions/{}", sessions[0].session_id);

    assert_eq!(node.get(all).bearer(operator).send().await.expect(200)["items"].as_array().unwrap().len(), 3);

    node.delete(&one).bearer(operator).send().await.expect(204);
    let record = node.get(&one).bearer(operator).send().await.expect(200);
    assert_members(&record, json!({ "status": "revoked", "client_id": "app" }));
    assert!(record["revoked_by"].as_str().unwrap().contains("admin"), "{record}");

    assert_eq!(node.delete(all).bearer(operator).send().await.expect(200)["revoked_count"], 2);
    for session in sessions {
        cluster.assert_revoked_everywhere(&session.access_token).await;
    }
}
