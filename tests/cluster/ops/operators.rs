//! Operators: the first one's password, sessions that end on every node, and the way back in after a lost password.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use quorate_actors::operator::{CLIENTS, Operator, STAFF_PASSWORD, column, login};
use quorate_harness::{Failure, OPERATOR_PASSWORD, assert_members, eventually};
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
async fn with_a_single_session_a_second_login_ends_the_first_on_every_node() {
    let cluster = three_nodes().switch("--single-operator-session").start().await;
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
