//! A session keeps a digest of its latest token, which spares every node that token's signature and nothing else.

use quorate_actors::operator::{Operator, kid};
use quorate_harness::{Cluster, Node, refused};
use serde_json::{Value, json};

use crate::node::metrics::Scrape;
use crate::storage::stored_formats::{DIGESTS, issued, restored, with_data_folder};
use crate::three_nodes;

#[tokio::test]
async fn only_a_sessions_latest_token_is_known_by_its_digest() {
    let cluster = three_nodes().start().await;
    let first = cluster.node(0).open_session("ada").await;
    let latest = cluster.node(1).refresh(&first).await.unwrap();
    let (signed, _) = latest.access_token.rsplit_once('.').unwrap();
    let (_, other_signature) = first.access_token.rsplit_once('.').unwrap();

    for node in cluster.nodes() {
        catch_up(node).await;
        node.validate(&first.access_token).await.unwrap();
        assert_eq!(node.validate(&format!("{signed}.{other_signature}")).await, refused("bad_signature"));
        assert_eq!(matches(node).await, 0.0);
        node.validate(&latest.access_token).await.unwrap();
        assert_eq!(matches(node).await, 1.0);
    }
}

#[tokio::test]
async fn a_token_whose_digest_is_kept_still_falls_with_its_session_or_its_key() {
    let cluster = three_nodes().start().await;
    let (admin, node) = (Operator::admin(&cluster).await, cluster.node(0));
    let (revoked, disowned) = (node.open_session("ada").await, node.open_session("ben").await);

    node.revoke_session(&revoked).await.unwrap();
    cluster.assert_revoked_everywhere(&revoked.access_token).await;

    admin.rotate().await;
    admin.delete(&format!("keys/{}", kid(&disowned.access_token))).await.expect(200);
    for node in cluster.nodes() {
        assert_eq!(node.validate(&disowned.access_token).await, refused("unknown_key"));
    }
}

#[tokio::test]
async fn stored_digests_come_back_from_a_data_folder_and_from_a_backup() {
    assert_known(&with_data_folder(DIGESTS)).await;
    assert_known(&restored(DIGESTS).await).await;
}

/// One of the fixture's sessions is in its snapshot, one is in its log, and one was refreshed there.
async fn assert_known(cluster: &Cluster) {
    let (node, tokens): (_, Value) = (cluster.node(0), issued(DIGESTS));
    node.start().await;
    for token in tokens["latest"].as_array().unwrap().iter().chain([&tokens["earlier"]]) {
        node.validate(token.as_str().unwrap()).await.unwrap();
    }
    assert_eq!(matches(node).await, 3.0);
}

async fn catch_up(node: &Node) {
    let token = node.client_token().await.unwrap();
    node.validate_with(json!({ "token": token, "consistency": "quorum" })).await.unwrap();
}

async fn matches(node: &Node) -> f64 {
    Scrape::of(node).await.value("quorate_digest_matches_total", &[])
}
