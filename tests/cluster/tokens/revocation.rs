//! Each way to revoke, and who may use it. Revocation under faults is in `consistency` and `durability`.

use quorate_harness::{Credentials, assert_members, refused};
use serde_json::json;

use crate::{one_node, three_nodes};

#[tokio::test]
async fn a_session_revoked_on_one_node_is_refused_by_all_and_stays_on_record() {
    let cluster = three_nodes().start().await;
    let (first, other) = (cluster.node(0).open_session("ada").await, cluster.node(0).open_session("ada").await);
    let second = cluster.node(1).refresh(&first).await.unwrap();
    // Every node now has both in its cache of verified tokens.
    cluster.assert_valid_everywhere(&first.access_token).await;
    cluster.assert_valid_everywhere(&second.access_token).await;

    cluster.node(2).revoke_session(&first).await.unwrap();

    cluster.assert_revoked_everywhere(&first.access_token).await;
    cluster.assert_revoked_everywhere(&second.access_token).await;
    assert_eq!(cluster.node(0).refresh(&second).await, refused("invalid_grant"));
    cluster.assert_valid_everywhere(&other.access_token).await;

    let record = cluster.node(1).session(&first).await.unwrap();
    assert_eq!(record["status"], "revoked");
    assert!(record["revoked_by"].as_str().unwrap().contains("app") && record["revoked_reason"].is_string(), "{record}");
    humantime::parse_rfc3339(record["revoked_at"].as_str().unwrap()).unwrap();

    cluster.node(0).revoke_session(&first).await.unwrap();
    assert_eq!(cluster.node(2).session(&first).await.unwrap(), record, "revoking again changes nothing");
}

#[tokio::test]
async fn revoking_a_subject_ends_its_sessions_and_not_the_next_one() {
    let cluster = three_nodes().start().await;
    let mut sessions = Vec::new();
    for node in cluster.nodes() {
        sessions.push(node.open_session("ada/1@example.test").await);
    }
    let of_grace = cluster.node(0).open_session("grace").await;

    let revoke_all = cluster.node(1).delete("/v1/subjects/ada%2F1%40example.test/sessions").basic(&Credentials::app());
    assert_eq!(revoke_all.send().await.expect(200), json!({ "revoked_count": 3 }));
    // Most likely in the same second, which a revocation that compared `iat` would get wrong.
    let next = cluster.node(2).open_session("ada/1@example.test").await;

    for session in sessions {
        cluster.assert_revoked_everywhere(&session.access_token).await;
    }
    cluster.assert_valid_everywhere(&next.access_token).await;
    cluster.assert_valid_everywhere(&of_grace.access_token).await;
}

#[tokio::test]
async fn oauth_revocation_ends_a_session_by_either_token_and_a_client_token_alone() {
    let cluster = three_nodes().start().await;
    let (issuer, revoker) = (cluster.node(0), cluster.node(1));

    let session = issuer.open_session("ada").await;
    revoker.revoke(&session.access_token).await.unwrap();
    assert_eq!(issuer.refresh(&session).await, refused("invalid_grant"));

    let session = issuer.open_session("ada").await;
    revoker.revoke(&session.refresh_token).await.unwrap();
    cluster.assert_revoked_everywhere(&session.access_token).await;

    let kept = issuer.client_token().await.unwrap();
    for token in [issuer.client_token().await.unwrap(), issuer.service_token("app").await.unwrap()] {
        revoker.revoke(&token).await.unwrap();
        cluster.assert_revoked_everywhere(&token).await;
    }
    cluster.assert_valid_everywhere(&kept).await;

    // RFC 7009 §2.2: a token that is invalid already is no error.
    assert_eq!(revoker.revoke("garbage").await, Ok(()));
    assert_eq!(revoker.revoke(&session.refresh_token).await, Ok(()));
}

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
