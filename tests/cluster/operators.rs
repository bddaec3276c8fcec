//! The first operator's password, and the session that a login gives.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use quorate_harness::{Credentials, Failure, OPERATOR_PASSWORD, eventually};
use serde_json::json;

use crate::{one_node, three_nodes};

const CLIENTS: &str = "/v1/tenants/default/clients";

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
