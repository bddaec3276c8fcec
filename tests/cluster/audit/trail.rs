//! The audit trail is the same on every node, and records what operators and peers do.

use std::time::{Duration, SystemTime};

use quorate_actors::operator::{Operator, STAFF_PASSWORD, column, text, time};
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
