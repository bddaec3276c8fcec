//! Sessions that a client opened under a user's address or username are that user's too.

use quorate_actors::tenant::{NEW_PASSWORD, PASSWORD, Tenant};
use quorate_harness::{Credentials, Method, Reply};
use serde_json::json;

use crate::one_node;

const NAMES: [&str; 4] = ["ada", "ada@example.com", "Ada@Example.COM", "countess"];

async fn open(tenant: Tenant<'_>, client: &Credentials, subject: &str) -> Reply {
    tenant.node.post("/v1/sessions").basic(client).json(json!({ "subject": subject })).send().await
}

async fn token(tenant: Tenant<'_>, client: &Credentials, subject: &str) -> String {
    open(tenant, client, subject).await.expect(201)["access_token"].as_str().unwrap().to_owned()
}

async fn with_client(tenant: Tenant<'_>) -> Credentials {
    tenant.add_client("backend", json!({ "permissions": ["sessions"], "grant_types": ["refresh_token"] })).await
}

#[tokio::test]
async fn an_admin_sees_and_ends_them_all_by_any_act_that_ends_the_users_sessions() {
    for (method, path, body) in [
        (Method::POST, "/users/ada/lock", json!({})),
        (Method::DELETE, "/users/ada", json!({})),
        (Method::PATCH, "/users/ada", json!({ "password": NEW_PASSWORD })),
        (Method::DELETE, "/sessions?subject=ada", json!({})),
        (Method::DELETE, "/sessions?subject=ADA@example.com", json!({})),
    ] {
        let cluster = one_node().start().await;
        let acme = Tenant::create(&cluster, "acme").await;
        acme.add_user_with("ada", json!({ "id": "ada", "username": "countess" })).await;
        let (client, mut tokens) = (with_client(acme).await, Vec::new());
        for name in NAMES {
            tokens.push(token(acme, &client, name).await);
        }
        let bystander = token(acme, &client, "Adam@example.com").await;
        for asked in &NAMES[..3] {
            assert_eq!(acme.list(&format!("/sessions?subject={asked}")).await.len(), NAMES.len(), "{asked}");
        }

        assert!(acme.request(method, path).json(body).send().await.status < 300, "{path}");

        for token in tokens {
            acme.assert_revoked(&token).await;
        }
        acme.assert_valid(&bystander).await;
    }
}

#[tokio::test]
async fn a_locked_user_gets_no_new_session_under_their_address() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user_with("ada", json!({ "id": "ada" })).await;
    let client = with_client(acme).await;

    acme.act("/users/ada/lock").await.expect(200);
    assert_eq!(open(acme, &client, NAMES[2]).await.expect_problem(403)["code"], "locked");
    acme.act("/users/ada/unlock").await.expect(200);
    open(acme, &client, NAMES[2]).await.expect(201);
}

#[tokio::test]
async fn a_stranger_who_registers_someones_names_cannot_end_their_sessions() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.set(json!({ "registration": true })).await;
    let client = with_client(acme).await;
    let theirs = [token(acme, &client, NAMES[1]).await, token(acme, &client, NAMES[3]).await];

    let stranger = acme.register("ada", json!({ "username": NAMES[3] })).send().await.expect(201);
    let change = acme.node.post("/v1/me/password").bearer(stranger["access_token"].as_str().unwrap());
    change.json(json!({ "current_password": PASSWORD, "password": NEW_PASSWORD })).send().await.expect(204);

    for token in theirs {
        acme.assert_valid(&token).await;
    }
}
