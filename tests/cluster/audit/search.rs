//! A tenant's search of the audit, across the trail and every node's activity.

use std::collections::HashSet;

use futures_util::future::join_all;
use quorate_actors::operator::{text, time};
use quorate_actors::policies::{encoded, report};
use quorate_actors::tenant::{Tenant, items};
use quorate_harness::Credentials;
use serde_json::json;

use crate::blueprints::with_loopback::three_nodes;

#[tokio::test]
async fn a_search_merges_every_node_in_pages_and_names_one_that_is_silent() {
    let cluster = three_nodes().start().await;
    let asked = cluster.leader().await;
    let default = Tenant::named(&cluster, "default").await.on(asked);
    // Reports that are sent together share a time, so pages must end among equals.
    for round in 0..3 {
        let each = cluster.nodes().iter().map(|node| report(node, Credentials::app(), node.name(), 7));
        join_all(each).await;
        default.import(&[format!("ada-{round}"), format!("bob-{round}")]).await;
    }

    default.recorded("kind=decision", 63).await;
    let all = default.pages("/audit", 1000).await;
    assert_eq!(all.iter().filter(|event| event["kind"] == "user.import").count(), 3);
    assert!(all.iter().rev().map(|event| time(&event["at"])).is_sorted());
    assert_eq!(all.iter().map(|event| (&event["node"], &event["id"])).collect::<HashSet<_>>().len(), all.len());
    assert!(all.iter().all(|event| event["kind"] != "decision" || event["node"] == event["subject"]));
    for (node, limit) in cluster.nodes().iter().zip([1, 5, 21]) {
        assert_eq!(default.on(node).pages("/audit", limit).await, all, "{limit} at a time");
    }

    // A cursor holds on another node, and newer events do not shift it.
    let first = default.get("/audit?limit=10").await;
    assert_eq!(first.json["unanswered"], json!([]));
    let silent = cluster.others(asked)[0];
    report(silent, Credentials::app(), "newer", 4).await;
    default.recorded("subject=newer", 4).await;
    let rest = format!("/audit?limit=1000&cursor={}", encoded(text(&first.json["next"])));
    assert_eq!([items(first), default.on(silent).list(&rest).await].concat(), all);

    let assert_missing = async || {
        let partial = default.get("/audit?limit=1000").await;
        assert_eq!(partial.json["unanswered"], json!([silent.name()]));
        assert_eq!(
            items(partial),
            all.iter().filter(|event| event["node"] != silent.name()).cloned().collect::<Vec<_>>()
        );
    };
    silent.pause();
    assert_missing().await;
    silent.kill();
    assert_missing().await;

    silent.start().await;
    default.recorded("kind=decision", 67).await;
    report(silent, Credentials::app(), "restarted", 3).await;
    let after = default.recorded("kind=decision", 70).await;
    assert_eq!(after.iter().map(|event| (&event["node"], &event["id"])).collect::<HashSet<_>>().len(), 70);
}
