//! Operators: the first one's password, accounts and their sessions, and the way back in when a password is lost.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::time::{Duration, SystemTime};

use quorate_actors::operator::{CLIENTS, Operator, STAFF_PASSWORD, column, login, time};
use quorate_harness::{Credentials, Failure, OPERATOR_PASSWORD, assert_members, eventually};
use quorate_raft::ClusterSecret;
use quorate_service::Secret;
use quorate_service::ops::Recovery;
use serde_json::json;

use crate::{one_node, three_nodes};

#[tokio::test]
async fn a_generated_password_is_in_a_private_file_that_the_log_names() {
    let cluster = three_nodes().lay_out();
    cluster.nodes().iter().for_each(|node| node.unset_env("QUORATE_BOOTSTRAP_PASSWORD"));
    let files = ["n1.admin-password", "n2.admin-password", "chosen"].map(|name| cluster.dir().join(name));
    cluster.node(2).set_flag("--bootstrap-password-file", &files[2]);
    cluster.start_all().await;

    let mut passwords = Vec::new();
    for (node, file) in cluster.nodes().iter().zip(&files) {
        node.logged(&[file.to_str().unwrap()]).await;
        assert_eq!(fs::metadata(file).unwrap().permissions().mode() & 0o777, 0o600);
        let password = fs::read_to_string(file).unwrap().trim().to_owned();
        assert!(password.len() >= 20 && !node.log().contains(&password));
        passwords.push(password);
    }
    passwords.dedup();
    assert_eq!(passwords.len(), 1, "the nodes wrote different passwords");
    cluster.node(1).log_in(&passwords[0]).await.unwrap();

    // After the first login, a file that the operator has removed stays removed.
    let node = cluster.node(0);
    fs::remove_file(&files[0]).unwrap();
    node.restart().await;
    eventually("the operator logs in again", async || node.log_in(&passwords[0]).await.ok()).await;
    assert!(!files[0].exists());
}

#[tokio::test]
async fn a_failed_login_does_not_say_which_half_was_wrong() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let log_in = async |username: &str, password: &str| {
        node.post("/v1/admin/login").json(json!({ "username": username, "password": password })).send().await
    };

    let wrong_password = log_in("admin", "admin").await.expect_problem(401);
    let wrong_name = log_in("nobody", OPERATOR_PASSWORD).await.expect_problem(401);
    assert_eq!(wrong_password["code"], wrong_name["code"]);
    assert_eq!(wrong_password["detail"], wrong_name["detail"]);

    let session = log_in("admin", OPERATOR_PASSWORD).await.expect(200);
    assert!(session["session_token"].is_string() && session["revival_digest"].is_string(), "{session}");
    humantime::parse_rfc3339(session["expires_at"].as_str().unwrap()).unwrap();
    assert!(!cluster.dir().join("n1.admin-password").exists(), "a supplied password was written down");
}

#[tokio::test]
async fn a_second_login_ends_the_first_on_every_node() {
    let cluster = three_nodes().start().await;
    let first = cluster.node(0).log_in(OPERATOR_PASSWORD).await.unwrap();
    cluster.node(2).get(CLIENTS).bearer(&first).send().await.expect(200);

    let second = cluster.node(1).log_in(OPERATOR_PASSWORD).await.unwrap();

    for node in cluster.nodes() {
        node.get(CLIENTS).bearer(&first).send().await.expect_problem(401);
        node.get(CLIENTS).bearer(&second).send().await.expect(200);
    }
    let reports = Operator::with_token(cluster.node(2), &second).events("kind=operator.second_login").await;
    assert_members(&reports[0], json!({ "actor": "operator:admin", "suspicious": true }));
}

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
    let staff = admin.hire("sam").await;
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
async fn locking_ends_the_session_on_every_node_and_unlocking_does_not_revive_it() {
    let cluster = three_nodes().start().await;
    let admin = Operator::admin(&cluster).await;
    let staff = admin.hire("sam").await;
    admin.post("operators/sam/unlock").await.expect_problem(409);
    admin.post("operators/admin/lock").await.expect_problem(409);

    assert_eq!(admin.post("operators/sam/lock").await.expect(200)["state"], "locked");

    for node in cluster.nodes() {
        assert!(!staff.on(node).is_admitted().await, "on {}", node.name());
    }
    assert!(matches!(login(cluster.node(1), "sam", STAFF_PASSWORD).outcome(200).await, Err(Failure::Refused(_))));
    admin.post("operators/sam/lock").await.expect_problem(409);
    assert_eq!(admin.post("operators/sam/unlock").await.expect(200)["state"], "active");
    assert!(!staff.is_admitted().await);
    assert!(Operator::log_in(cluster.node(2), "sam", STAFF_PASSWORD).await.is_admitted().await);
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
    let cluster = one_node().flag("--operator-session-ttl", "3s").lay_out();
    cluster.start_all().await;
    let started = SystemTime::now();
    let first = Operator::log_in(cluster.node(0), "admin", OPERATOR_PASSWORD).await;

    eventually("the session expires", async || (!first.is_admitted().await).then_some(())).await;

    assert!(started.elapsed().unwrap() >= Duration::from_secs(2), "it ended early");
    first.renew(&first.digest).await.expect_problem(401);
    let second = Operator::log_in(cluster.node(0), "admin", OPERATOR_PASSWORD).await;
    assert_eq!(second.events("kind=operator.second_login").await.len(), 0);
}

#[tokio::test]
async fn suspicious_acts_add_up_to_lock_staff_but_never_a_super() {
    let cluster = one_node().flag("--suspicion-limit", 3).start().await;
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
    let forgotten = SystemTime::now() + Duration::from_millis(1100);
    eventually("the window has passed", async || (SystemTime::now() > forgotten).then_some(())).await;

    staff.post("keys/rotate").await.expect_problem(409);

    assert!(staff.is_admitted().await);
}

#[tokio::test]
async fn the_cluster_secret_sets_a_lost_password_with_a_request_that_works_once() {
    let cluster = three_nodes().start().await;
    let lost = Operator::admin(&cluster).await;
    let secret = fs::read_to_string(cluster.secret_file()).unwrap();
    let recovery = |secret: &str| {
        json!(Recovery::new(&ClusterSecret::parse(secret).unwrap(), "admin".into(), Secret::new("found again".into())))
    };
    let recover = async |node: usize, body| cluster.node(node).post("/v1/admin/recover").json(body).send().await;

    recover(0, recovery(&"not-the-secret".repeat(3))).await.expect_problem(401);
    let request = recovery(&secret);
    let mut altered = request.clone();
    altered["username"] = json!("another");
    recover(0, altered).await.expect_problem(401);
    assert!(lost.is_admitted().await);

    assert!(matches!(recover(1, request.clone()).await.status, 200 | 204));

    assert!(!lost.is_admitted().await);
    login(cluster.node(0), "admin", OPERATOR_PASSWORD).send().await.expect_problem(401);
    let admin = Operator::log_in(cluster.node(2), "admin", "found again").await;
    for node in 0..3 {
        recover(node, request.clone()).await.expect_problem(401);
    }
    assert!(column(&admin.events("kind=operator.recover").await, "outcome").contains(&"ok"));
    assert!(!request.to_string().contains(secret.trim()));
}
