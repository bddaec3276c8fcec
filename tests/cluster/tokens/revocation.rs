//! Each way to revoke holds on every node. Revocation under faults is in `raft` and `storage`.

use quorate_harness::{Credentials, refused};
use serde_json::json;

use crate::three_nodes;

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
