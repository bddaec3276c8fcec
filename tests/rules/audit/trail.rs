//! The audit trail: what it records, how it is searched, and how sweeps bound it.

use std::time::Duration;

use quorate_actors::clock::{advance, wall_time};
use quorate_actors::operator::{Operator, column, login, time};
use quorate_harness::{assert_members, eventually, refused};
use serde_json::json;

use crate::{as_time_passes, one_node};

#[tokio::test]
async fn events_are_found_by_time_actor_and_kind_and_paged_while_more_arrive() {
    let cluster = one_node().start().await;
    let admin = Operator::admin(&cluster).await;
    let staff = admin.hire("sam").await;
    let earlier = admin.events("").await;
    let divide = time(&earlier[0]["at"]) + Duration::from_secs(1);
    advance(Duration::from_millis(1001));
    staff.automate(json!({ "name": "robot" })).await;
    admin.rotate().await;
    let (all, divide) = (admin.events("").await, humantime::format_rfc3339_millis(divide));

    assert_eq!(admin.events(&format!("since={divide}")).await, all[..2]);
    assert_eq!(admin.events(&format!("until={divide}")).await, earlier);
    assert_eq!(column(&staff.events("actor=operator:sam").await, "kind"), ["api_token.create", "operator.login"]);
    assert_eq!(column(&staff.events("kind=operator.login").await, "actor"), ["operator:sam", "operator:admin"]);
    assert_eq!(admin.events(&format!("actor=operator:sam&kind=operator.login&since={divide}")).await.len(), 0);
    for query in ["since=yesterday", "cursor=%00", "limit=0", "who=sam"] {
        admin.get(&format!("audit?{query}")).await.expect_problem(400);
    }

    let mut page = admin.get("audit?limit=2").await.expect(200);
    let mut paged = page["items"].as_array().unwrap().clone();
    while let Some(cursor) = page["next"].as_str() {
        admin.rotate().await;
        page = admin.get(&format!("audit?limit=2&cursor={cursor}")).await.expect(200);
        paged.extend_from_slice(page["items"].as_array().unwrap());
    }
    assert_eq!(paged, all);
}

#[tokio::test]
async fn a_failed_login_is_recorded_as_nobodys_act() {
    let cluster = one_node().start().await;
    let admin = Operator::admin(&cluster).await;

    login(cluster.node(0), "admin", "a wrong guess").send().await.expect_problem(401);

    let event = eventually("the failure is recorded", async || admin.events("actor=anonymous").await.pop()).await;
    assert_members(&event, json!({ "kind": "operator.login", "target": "admin", "address": "127.0.0.1" }));
    assert_ne!(event["outcome"], "ok");
}

#[tokio::test]
async fn events_go_once_they_are_older_than_the_retention() {
    let cluster = one_node().flag("--audit-retention", "2s").flag("--sweep-interval", "20ms").start().await;
    let admin = Operator::admin(&cluster).await;
    let started = wall_time();
    admin.rotate().await;

    as_time_passes("the trail is empty", async || admin.events("").await.is_empty().then_some(())).await;

    assert!(wall_time().duration_since(started).unwrap() >= Duration::from_secs(2), "an event went early");
}

#[tokio::test]
async fn past_the_limit_the_oldest_events_go() {
    let cluster = one_node().flag("--max-audit-events", 3).flag("--sweep-interval", "20ms").start().await;
    let admin = Operator::admin(&cluster).await;
    for _ in 0..3 {
        admin.rotate().await;
    }

    let kept = eventually("the trail is cut", async || Some(admin.events("").await).filter(|kept| kept.len() <= 3));

    assert_eq!(column(&kept.await, "kind"), ["key.rotate"; 3]);
}

#[tokio::test]
async fn a_sweep_on_request_counts_what_it_removed() {
    let cluster = one_node().flag("--sweep-interval", "1h").start().await;
    let (node, admin) = (cluster.node(0), Operator::admin(&cluster).await);
    let brief = cluster.create_client("brief", json!({ "access_token_ttl": 1, "refresh_token_ttl": 1 })).await;
    let (brief, lasting) = (node.acting_as(&brief), node.open_session("ada").await);
    let sessions = [brief.open_session("bob").await, brief.open_session("eve").await];

    let mut removed = 0;
    as_time_passes("both sessions are swept", async || {
        removed += admin.post("sweep").await.expect(200)["removed"].as_u64().unwrap();
        (removed >= 2).then_some(())
    })
    .await;

    assert_eq!((removed, admin.post("sweep").await.expect(200)), (2, json!({ "removed": 0 })));
    for session in &sessions {
        assert_eq!(brief.session(session).await, refused("not_found"));
    }
    node.validate(&lasting.access_token).await.unwrap();
}
