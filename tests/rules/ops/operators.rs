//! Operators: their accounts, roles and sessions, and the suspicion that locks one.

use std::time::Duration;

use quorate_actors::clock::{advance, tick, wall_time};
use quorate_actors::operator::{CLIENTS, Operator, STAFF_PASSWORD, column, login, time};
use quorate_harness::{Credentials, Failure, OPERATOR_PASSWORD, assert_members};
use serde_json::json;

use crate::{as_time_passes, one_node};

#[tokio::test]
async fn only_an_operator_reaches_a_tenants_resources() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let pretender = json!({ "subject": "admin", "claims": { "roles": ["super", "admin"] } });
    let session = node.try_open_session(pretender).await.unwrap();
    let new_client = json!({ "name": "mine", "grant_types": ["client_credentials"] });

    let routes = || {
        [
            node.get(CLIENTS),
            node.post(CLIENTS).json(&new_client),
            node.get(&format!("{CLIENTS}/app")),
            node.patch(&format!("{CLIENTS}/app")).json(json!({ "name": "mine" })),
            node.delete(&format!("{CLIENTS}/app")),
            node.post(&format!("{CLIENTS}/app/secret")),
            node.get("/v1/tenants/default/sessions?subject=admin"),
            node.delete("/v1/tenants/default/sessions?subject=admin"),
            node.get(&format!("/v1/tenants/default/sessions/{}", session.session_id)),
            node.delete(&format!("/v1/tenants/default/sessions/{}", session.session_id)),
        ]
    };
    let as_client = routes().map(|route| route.basic(&Credentials::app()));
    let as_user = routes().map(|route| route.bearer(&session.access_token));
    for request in [routes(), as_client, as_user].into_iter().flatten() {
        request.send().await.expect_problem(401);
    }

    node.validate(&session.access_token).await.unwrap();
    assert!(matches!(node.validate(cluster.operator().await).await, Err(Failure::Refused(_))));
}

#[tokio::test]
async fn a_new_operator_is_staff_until_promoted_and_a_super_is_never_deleted() {
    let cluster = one_node().start().await;
    let admin = Operator::admin(&cluster).await;
    admin.hire("sam").await.post("logout").await.expect(204);
    tick();
    let staff = Operator::log_in(cluster.node(0), "sam", STAFF_PASSWORD).await;
    let shown = admin.get("operators/sam").await.expect(200);
    assert_members(&shown, json!({ "username": "sam", "role": "staff", "state": "active" }));
    assert!(time(&shown["created_at"]) <= time(&shown["last_login_at"]));

    assert_eq!(admin.post("operators/sam/promote").await.expect(200)["role"], "super");

    assert_eq!(column(&staff.list("operators").await, "username"), ["admin", "sam"]);
    admin.post("operators/sam/promote").await.expect_problem(409);
    admin.delete("operators/sam").await.expect_problem(409);
    admin.delete("operators/admin").await.expect_problem(409);
    admin.post_json("operators/sam/password", json!({ "password": "taken over" })).await.expect_problem(403);
}

#[tokio::test]
async fn a_bad_name_or_password_is_refused_and_an_unknown_operator_is_not_found() {
    let cluster = one_node().start().await;
    let admin = Operator::admin(&cluster).await;

    for username in ["", "Sam", "sam smith", "sam/lock", "s\u{430}m", &"s".repeat(65)] {
        let request = json!({ "username": username, "password": STAFF_PASSWORD });
        admin.post_json("operators", request).await.expect_problem(400);
    }
    for request in [
        json!({ "username": "sam", "password": "1234567" }),
        json!({ "username": "sam", "password": STAFF_PASSWORD, "role": "super" }),
    ] {
        admin.post_json("operators", request).await.expect_problem(400);
    }
    for act in ["lock", "unlock", "promote"] {
        admin.post(&format!("operators/sam/{act}")).await.expect_problem(404);
    }
    admin.get("operators/sam").await.expect_problem(404);
    admin.delete("operators/sam").await.expect_problem(404);
    admin.hire("sam.o_neil-2@example.com").await;
}

#[tokio::test]
async fn a_deleted_operator_is_shut_out_for_good_and_keeps_its_name() {
    let cluster = one_node().start().await;
    let admin = Operator::admin(&cluster).await;
    let staff = admin.hire("sam").await;

    admin.delete("operators/sam").await.expect(204);

    assert!(!staff.is_admitted().await);
    admin.post_json("operators", json!({ "username": "sam", "password": STAFF_PASSWORD })).await.expect_problem(409);
    for act in ["unlock", "promote"] {
        assert!(matches!(admin.post(&format!("operators/sam/{act}")).await.status, 404 | 409));
    }
    login(cluster.node(0), "sam", STAFF_PASSWORD).send().await.expect_problem(401);
    assert_eq!(admin.get("operators/sam").await.expect(200)["state"], "deleted");
}

#[tokio::test]
async fn a_password_is_changed_by_its_owner_who_knows_it_or_by_a_super() {
    let cluster = one_node().start().await;
    let (node, admin) = (cluster.node(0), Operator::admin(&cluster).await);
    let (staff, colleague) = (admin.hire("sam").await, admin.hire("kim").await);
    let (path, chosen) = ("operators/sam/password", "chosen by sam");
    let change = |current: Option<&str>| json!({ "password": chosen, "current_password": current });

    colleague.post_json(path, change(Some(STAFF_PASSWORD))).await.expect_problem(403);
    for current in [None, Some("a wrong guess")] {
        assert!(matches!(staff.post_json(path, change(current)).await.status, 400 | 401 | 403));
        assert!(matches!(admin.post_json("operators/admin/password", change(current)).await.status, 400 | 401 | 403));
    }
    staff.post_json(path, json!({ "password": "short", "current_password": STAFF_PASSWORD })).await.expect_problem(400);
    staff.post_json(path, change(Some(STAFF_PASSWORD))).await.expect(204);

    assert!(!staff.is_admitted().await);
    login(node, "sam", STAFF_PASSWORD).send().await.expect_problem(401);
    let staff = Operator::log_in(node, "sam", chosen).await;

    admin.post_json(path, json!({ "password": "chosen by admin" })).await.expect(204);
    assert!(!staff.is_admitted().await);
    Operator::log_in(node, "sam", "chosen by admin").await;
}

#[tokio::test]
async fn a_session_is_renewed_with_a_new_digest_each_time_up_to_a_limit() {
    let cluster = one_node().flag("--max-session-renewals", 2).start().await;
    let first = Operator::admin(&cluster).await.hire("sam").await;

    let second = first.renewed().await;
    let third = second.renewed().await;

    assert!(first.digest != second.digest && second.digest != third.digest);
    assert!(!first.is_admitted().await && !second.is_admitted().await);
    third.renew(&third.digest).await.expect_problem(409);
    assert!(third.is_admitted().await);
    assert_eq!(login(cluster.node(0), "sam", STAFF_PASSWORD).send().await.expect(200)["renewals_left"], 2);
}

#[tokio::test]
async fn a_spent_digest_ends_the_session_and_is_reported() {
    let cluster = one_node().start().await;
    let admin = Operator::admin(&cluster).await;
    let first = admin.hire("sam").await;
    let second = first.renewed().await;

    second.renew(&first.digest).await.expect_problem(401);

    assert!(!second.is_admitted().await);
    second.renew(&second.digest).await.expect_problem(401);
    assert_eq!(admin.events("kind=operator.refresh").await[0]["suspicious"], true);
}

#[tokio::test]
async fn a_session_expires_and_a_login_after_that_is_not_a_second_one() {
    let cluster =
        one_node().flag("--operator-session-ttl", "3s").flag("--single-operator-session", true).start_untouched().await;
    let started = wall_time();
    let first = Operator::log_in(cluster.node(0), "admin", OPERATOR_PASSWORD).await;

    as_time_passes("the session expires", async || (!first.is_admitted().await).then_some(())).await;

    assert!(wall_time().duration_since(started).unwrap() >= Duration::from_secs(2), "it ended early");
    first.renew(&first.digest).await.expect_problem(401);
    let second = Operator::log_in(cluster.node(0), "admin", OPERATOR_PASSWORD).await;
    assert_eq!(second.events("kind=operator.second_login").await.len(), 0);
}

#[tokio::test]
async fn suspicious_acts_add_up_to_lock_staff_but_never_a_super() {
    let cluster = one_node().flag("--suspicion-limit", 3).flag("--single-operator-session", true).start().await;
    let (node, admin) = (cluster.node(0), Operator::admin(&cluster).await);
    let state_of = async |name: &str| admin.get(&format!("operators/{name}")).await.expect(200)["state"].take();
    admin.hire("sam").await;
    let active = admin.rotate().await;

    let staff = Operator::log_in(node, "sam", STAFF_PASSWORD).await;
    staff.post("keys/rotate").await.expect_problem(409);
    assert_eq!(state_of("sam").await, "active");
    staff.renew(&staff.digest.chars().rev().collect::<String>()).await.expect_problem(401);
    assert_eq!(state_of("sam").await, "locked");

    // Unlocking forgives what went before.
    admin.post("operators/sam/unlock").await.expect(200);
    Operator::log_in(node, "sam", STAFF_PASSWORD).await.post("keys/rotate").await.expect_problem(409);
    assert_eq!(state_of("sam").await, "active");

    for _ in 0..4 {
        admin.delete(&format!("keys/{}", active["kid"].as_str().unwrap())).await.expect_problem(409);
    }
    assert_eq!(state_of("admin").await, "active");
}

#[tokio::test]
async fn a_suspicious_act_stops_counting_after_the_window() {
    let cluster = one_node().flag("--suspicion-limit", 2).flag("--suspicion-window", "1s").start().await;
    let admin = Operator::admin(&cluster).await;
    let staff = admin.hire("sam").await;
    admin.rotate().await;
    staff.post("keys/rotate").await.expect_problem(409);
    advance(Duration::from_millis(1100));

    staff.post("keys/rotate").await.expect_problem(409);

    assert!(staff.is_admitted().await);
}
