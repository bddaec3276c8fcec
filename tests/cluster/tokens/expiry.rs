//! Sweeps clear away what has expired, on every node and for good.

use quorate_harness::{Failure, eventually, refused};
use serde_json::json;

use crate::{one_node, three_nodes};

#[tokio::test]
async fn sweeps_clear_expired_sessions_from_every_node_under_a_new_leader_too() {
    let cluster = three_nodes().flag("--sweep-interval", "1s").start().await;
    let brief = cluster.create_client("brief", json!({ "access_token_ttl": 2, "refresh_token_ttl": 2 })).await;
    let leader = cluster.leader().await;
    let lasting = leader.open_session("ada").await;
    let as_brief = leader.acting_as(&brief);
    let (abandoned, revoked) = (as_brief.open_session("ada").await, as_brief.open_session("ada").await);
    as_brief.revoke_session(&revoked).await.unwrap();

    leader.kill();

    for node in cluster.running() {
        let node = node.acting_as(&brief);
        for session in [&abandoned, &revoked] {
            let is_gone = async || matches!(node.session(session).await, Err(Failure::Refused(_))).then_some(());
            eventually("the session is swept", is_gone).await;
            assert_eq!(node.validate(&session.access_token).await, refused("expired"));
            assert_eq!(node.refresh(session).await, refused("invalid_grant"));
        }
    }
    cluster.assert_valid_everywhere(&lasting.access_token).await;
}

#[tokio::test]
async fn a_swept_revocation_is_not_undone_by_more_leeway() {
    let cluster = one_node()
        .flag("--access-token-ttl", "2s")
        .flag("--refresh-token-ttl", "2s")
        .flag("--sweep-interval", "1s")
        .start()
        .await;
    let node = cluster.node(0);
    let token = node.client_token().await.unwrap();
    node.revoke(&token).await.unwrap();
    // It expires no sooner than the token, so when it is gone the record of the revocation is too.
    let witness = node.open_session("ada").await;
    eventually("a sweep has passed", async || node.session(&witness).await.err()).await;

    node.set_flag("--leeway", "5m");
    node.restart().await;

    assert_eq!(node.validate(&token).await, refused("expired"));
}
