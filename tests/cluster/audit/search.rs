//! A tenant's search of the audit, across the trail and every node's activity.

use std::collections::HashSet;

use futures_util::future::join_all;
use quorate_actors::operator::{column, text, time};
use quorate_actors::policies::{encoded, policy, report};
use quorate_actors::tenant::{Tenant, items};
use quorate_harness::{Credentials, eventually};
use serde_json::{Value, json};

use crate::blueprints::with_loopback::{one_node, three_nodes};

#[tokio::test]
async fn a_search_merges_every_node_in_pages_and_names_one_that_is_silent() {
    let cluster = three_nodes().start().await;
    let default = Tenant::named(&cluster, "default").await.on(cluster.leader().await);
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
    let silent = cluster.follower().await;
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

#[tokio::test]
async fn filters_narrow_the_trail_and_the_activity_alike() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    let (orders, stock) = (acme.add_client("orders", json!({})).await, acme.add_client("stock", json!({})).await);
    for (client, subject) in [(&orders, "ada"), (&stock, "ada"), (&orders, "adam")] {
        report(node, client.clone(), subject, 1).await;
        // This write takes long enough for the next report to have a later time.
        acme.add_user(&format!("{subject}-{}", client.id)).await;
    }
    let all = acme.recorded("kind=decision", 3).await;
    let search =
        async |filter: &str| acme.list(&format!("/audit?{filter}")).await.into_iter().rev().collect::<Vec<_>>();

    assert_eq!(search("subject=ada").await, all[..2]);
    assert_eq!(search("actor=client:stock").await, all[1..2]);
    assert_eq!(search("actor=client:orders&subject=adam&kind=decision").await, all[2..]);
    assert_eq!(column(&search("kind=user.create").await, "actor"), ["operator:admin"; 3]);
    assert_eq!(search(&format!("kind=decision&since={}", encoded(text(&all[1]["at"])))).await, all[1..]);
    assert!(!search(&format!("until={}", encoded(text(&all[1]["at"])))).await.contains(&all[2]));
    assert_eq!(
        json!([search("since=2099-01-01T00:00:00Z").await, search("until=2001-01-01T00:00:00Z").await]),
        json!([[], []])
    );
}

#[tokio::test]
async fn admins_see_only_their_own_tenant_and_a_successor_none_of_it() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    let admin = acme.add_admin("root").await;
    report(node, Credentials::app(), "ours", 2).await;
    report(node, acme.add_client("orders", json!({})).await, "theirs", 3).await;
    let as_admin = acme.by(&admin.access_token);
    as_admin.grant("root", "reader", policy("reports:read")).await;

    assert_eq!(column(&as_admin.recorded("kind=decision", 3).await, "subject"), ["theirs"; 3]);
    let all = as_admin.pages("/audit", 2).await;
    assert!(all.iter().all(|event| event["tenant_id"] == "acme"), "{all:#?}");
    assert!(all.iter().any(|event| text(&event["kind"]).starts_with("policy.") && event["actor"] == "user:root"));
    Tenant::named(&cluster, "default").await.by(&admin.access_token).get("/audit").await.expect_problem(403);

    acme.delete("").await.expect(204);
    let successor = Tenant::create(&cluster, "acme").await;
    report(node, successor.add_client("successor", json!({})).await, "new", 1).await;

    let is_new = |event: &Value| event["subject"] == "new";
    let search = async || Some(successor.list("/audit?kind=decision").await).filter(|events| events.iter().any(is_new));
    assert_eq!(column(&eventually("the report is recorded", search).await, "subject"), ["new"]);
}
