//! A tenant's search of the audit, across the trail and the activity.

use quorate_actors::clock::tick;
use quorate_actors::operator::{column, text};
use quorate_actors::policies::{encoded, policy, report};
use quorate_actors::tenant::Tenant;
use quorate_harness::{Credentials, eventually};
use serde_json::{Value, json};

use crate::blueprints::with_loopback::one_node;

#[tokio::test]
async fn filters_narrow_the_trail_and_the_activity_alike() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    let (orders, stock) = (acme.add_client("orders", json!({})).await, acme.add_client("stock", json!({})).await);
    for (client, subject) in [(&orders, "ada"), (&stock, "ada"), (&orders, "adam")] {
        report(node, client.clone(), subject, 1).await;
        tick();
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
    tick();
    let successor = Tenant::create(&cluster, "acme").await;
    report(node, successor.add_client("successor", json!({})).await, "new", 1).await;

    let is_new = |event: &Value| event["subject"] == "new";
    let search = async || Some(successor.list("/audit?kind=decision").await).filter(|events| events.iter().any(is_new));
    assert_eq!(column(&eventually("the report is recorded", search).await, "subject"), ["new"]);
}
