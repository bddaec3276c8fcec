//! The audit trail: what it records, how it is searched, and how sweeps bound it.

use std::time::{Duration, SystemTime};

use quorate_actors::operator::{Operator, STAFF_PASSWORD, column, login, text, time};
use quorate_harness::{assert_members, eventually, refused};
use serde_json::json;

use crate::{one_node, three_nodes};

#[tokio::test]
async fn an_event_says_who_did_what_from_where_on_every_node_and_after_a_restart() {
    let cluster = three_nodes().flag("--trusted-proxy", "127.0.0.0/8").start().await;
    let admin = Operator::admin(&cluster).await;
    let started = SystemTime::now() - Duration::from_secs(1);
    let request = cluster.follower().await.post("/v1/admin/operators").bearer(&admin.token);
    let request = request.header("x-forwarded-for", "192.0.2.7").header("x-correlation-id", "ticket-42");

    request.json(json!({ "username": "sam", "password": STAFF_PASSWORD })).send().await.expect(201);

    let trail = admin.events("").await;
    assert_members(&trail[0], json!({ "actor": "operator:admin", "kind": "operator.create", "target": "sam" }));
    assert_members(&trail[0], json!({ "outcome": "ok", "suspicious": false }));
    assert_members(&trail[0], json!({ "address": "192.0.2.7", "correlation_id": "ticket-42" }));
    assert!((started..=SystemTime::now()).contains(&time(&trail[0]["at"])));
    cluster.kill_all();
    cluster.start_all().await;
    for node in cluster.nodes() {
        assert_eq!(admin.on(node).events("").await, trail, "on {}", node.name());
    }
}

#[tokio::test]
async fn each_act_of_an_operator_is_recorded_once_and_without_its_secrets() {
    let cluster = one_node().start().await;
    let (node, admin) = (cluster.node(0), Operator::admin(&cluster).await);
    let (session, earlier) = (node.open_session("ada").await, admin.events("").await.len());
    let tenant = |path: &str| format!("/v1/tenants/default/{path}");

    let staff = admin.hire("sam").await.renewed().await;
    let (robot, made) = staff.automate(json!({ "name": "robot" })).await;
    staff.delete(&format!("api-tokens/{}", text(&made["id"]))).await.expect(204);
    staff.post("logout").await.expect(204);
    admin.post_json("operators/sam/password", json!({ "password": STAFF_PASSWORD })).await.expect(204);
    for act in ["lock", "unlock", "promote"] {
        admin.post(&format!("operators/sam/{act}")).await.expect(200);
    }
    admin.delete(&format!("keys/{}", text(&admin.rotate().await["previous_kid"]))).await.expect(200);
    admin.post(&format!("keys/{}/leaked", text(&admin.rotate().await["kid"]))).await.expect(200);
    admin.post("keys/clean").await.expect(200);
    for path in [format!("sessions/{}", session.session_id), "sessions?subject=ada".into()] {
        assert!(node.delete(&tenant(&path)).bearer(&admin.token).send().await.status < 300);
    }
    node.patch(&tenant("clients/app")).bearer(&admin.token).json(json!({ "name": "new" })).send().await.expect(200);
    node.delete(&tenant("clients/app")).bearer(&admin.token).send().await.expect(204);
    admin.post("sweep").await.expect(200);

    let mut trail = admin.events("").await;
    trail.reverse();
    let expected = "operator.create operator.login operator.refresh api_token.create api_token.revoke operator.logout \
        operator.password operator.lock operator.unlock operator.promote key.rotate key.invalidate key.rotate \
        key.leaked key.clean session.revoke session.revoke_subject client.change client.delete cluster.sweep";
    assert_eq!(column(&trail[earlier..], "kind").join(" "), expected);
    assert!(column(&trail[..earlier], "kind").contains(&"client.create"));
    assert!(trail.iter().all(|event| event["outcome"] == "ok"), "{trail:?}");
    for secret in [STAFF_PASSWORD, &staff.token, &staff.digest, &robot.token] {
        assert!(!json!(trail).to_string().contains(secret) && !node.log().contains(secret));
    }
}

#[tokio::test]
async fn events_are_found_by_time_actor_and_kind_and_paged_while_more_arrive() {
    let cluster = one_node().start().await;
    let admin = Operator::admin(&cluster).await;
    let staff = admin.hire("sam").await;
    let earlier = admin.events("").await;
    let divide = time(&earlier[0]["at"]) + Duration::from_secs(1);
    eventually("the next second begins", async || (SystemTime::now() > divide).then_some(())).await;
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
async fn a_replay_is_recorded_with_its_client_and_session() {
    let cluster = three_nodes().start().await;
    let admin = Operator::admin(&cluster).await;
    let spent = cluster.node(0).open_session("ada").await;
    cluster.node(1).refresh(&spent).await.unwrap();

    assert_eq!(cluster.node(2).refresh(&spent).await, refused("invalid_grant"));

    for node in cluster.nodes() {
        let replays = admin.on(node).events("kind=session.replay").await;
        assert_eq!(replays.len(), 1);
        assert_members(&replays[0], json!({ "actor": "client:app", "target": spent.session_id }));
        assert_eq!(replays[0]["address"], "127.0.0.1");
    }
}

#[tokio::test]
async fn a_node_with_another_secret_is_recorded_as_a_refused_peer() {
    let mut cluster = one_node().start().await;
    let admin = Operator::admin(&cluster).await;
    let (stranger, secret) = (cluster.add_node(0), cluster.dir().join("another.secret"));
    cluster.write_secret(&secret);
    cluster.node(stranger).set_flag("--secret-file", &secret);

    cluster.node(stranger).spawn();

    let event = eventually("the peer is recorded", async || admin.events("kind=peer.refused").await.pop()).await;
    assert!(text(&event["address"]).starts_with("127."), "{event}");
    assert_ne!(event["outcome"], "ok");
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
    let cluster = one_node().flag("--audit-retention", "2s").flag("--sweep-interval", "1s").start().await;
    let admin = Operator::admin(&cluster).await;
    let started = SystemTime::now();
    admin.rotate().await;

    eventually("the trail is empty", async || admin.events("").await.is_empty().then_some(())).await;

    assert!(started.elapsed().unwrap() >= Duration::from_secs(2), "an event went early");
}

#[tokio::test]
async fn past_the_limit_the_oldest_events_go() {
    let cluster = one_node().flag("--max-audit-events", 3).flag("--sweep-interval", "1s").start().await;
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
    eventually("both sessions are swept", async || {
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
