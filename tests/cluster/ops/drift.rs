//! Members whose settings differ: the cluster says so, and still keeps its word.

use quorate_actors::tenant::Tenant;
use quorate_harness::{Cluster, Node, eventually, refused};
use serde_json::{Value, json};

use crate::node::metrics::Scrape;
use crate::three_nodes;

/// The third node takes no token that the others issue.
async fn with_a_strict_node() -> Cluster {
    let cluster = three_nodes().lay_out();
    cluster.node(2).set_flag("--max-token-bytes", "100");
    cluster.start_all().await;
    cluster.register_app().await;
    cluster
}

#[tokio::test]
async fn a_token_is_ended_by_a_node_that_finds_it_too_long_to_validate() {
    let cluster = with_a_strict_node().await;
    let (usual, strict) = (cluster.node(0), cluster.node(2));
    let tenant = Tenant::named(&cluster, "default").await;
    tenant.add_user("ada").await;

    for token in [usual.open_session("grace").await.access_token, usual.client_token().await.unwrap()] {
        assert!(usual.validate(&token).await.is_ok() && strict.validate(&token).await.is_err());
        strict.revoke(&token).await.unwrap();
        assert_eq!(usual.validate(&token).await, refused("revoked"));
    }
    for sign_out in [strict.post("/v1/auth/logout"), strict.delete("/v1/me/session")] {
        let token = tenant.sign_in("ada").await.access_token;
        sign_out.bearer(&token).send().await.expect(204);
        assert_eq!(usual.validate(&token).await, refused("revoked"));
    }
}

#[tokio::test]
async fn a_setting_that_differs_is_shown_until_it_is_the_same_again() {
    let cluster = with_a_strict_node().await;
    let (usual, strict, operator) = (cluster.node(0), cluster.node(2), cluster.operator().await);
    let reports = async |node: &Node, expected: Value| {
        eventually(&format!("{} reports {expected}", node.name()), async || {
            let status = node.get("/v1/admin/cluster").bearer(operator).outcome(200).await.ok()?;
            (status["differing_settings"] == expected).then_some(())
        })
        .await;
    };
    let gauge = async || Scrape::of(usual).await.value("quorate_setting_differs", &["setting=max-token-bytes"]);

    for node in cluster.nodes() {
        reports(node, json!([{ "setting": "max-token-bytes", "groups": [["n1", "n2"], ["n3"]] }])).await;
    }
    usual.logged(&["WARN", "a setting differs", "max-token-bytes", "n3"]).await;
    assert_eq!(gauge().await, 1.0);
    let status = cluster.admin(usual).await.run("cluster status").await;
    assert_eq!(status.code, Some(0));
    assert_eq!(status.stderr, "warning: max-token-bytes differs between members: n1,n2 / n3\n");

    strict.unset_flag("--max-token-bytes");
    strict.restart().await;
    reports(usual, json!([])).await;
    usual.logged(&["the same on every member again", "max-token-bytes"]).await;
    assert_eq!(gauge().await, 0.0);
}
