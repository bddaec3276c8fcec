//! People make their own accounts, where the tenant lets them.

use quorate_actors::mail::MailedLink;
use quorate_actors::tenant::{NEW_PASSWORD, PASSWORD, Tenant, assert_problem, assert_refused, email, tokens};
use quorate_harness::{assert_members, refused};
use serde_json::json;

use crate::blueprints::with_mail::one_node;

#[tokio::test]
async fn registering_needs_the_setting_and_gives_a_session_with_no_rights() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.register("ada", json!({})).send().await.expect_problem(403);
    acme.set(json!({ "registration": true })).await;

    let session =
        tokens(acme.register("ada", json!({ "name": "Ada", "username": "countess" })).send().await.expect(201));

    let claims = acme.validate(&session.access_token).await.unwrap();
    assert_members(&claims, json!({ "email": email("ada"), "preferred_username": "countess", "roles": [] }));
    acme.by(&session.access_token).get("/users").await.expect_problem(403);
    acme.register(" ADA", json!({ "password": NEW_PASSWORD })).send().await.expect_problem(409);
    acme.register("bob", json!({ "username": "Countess" })).send().await.expect_problem(409);
    for grab in [
        json!({ "roles": ["admin"] }),
        json!({ "groups": ["admins"] }),
        json!({ "email_verified": true }),
        json!({ "id": "chosen" }),
    ] {
        acme.register("bob", grab).send().await.expect_problem(400);
    }
    let users = acme.list("/users").await;
    assert_eq!(users.len(), 1);
    assert_members(&users[0], json!({ "id": claims["sub"], "name": "Ada", "email_verified": false }));
    acme.sign_in("ada").await;

    acme.act("/suspend").await.expect(200);
    assert_problem(acme.register("bob", json!({})).send().await, 403, "tenant_suspended");
}

#[tokio::test]
async fn where_addresses_must_be_verified_registering_gives_no_token_and_shows_nobody_up() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    acme.set(json!({ "registration": true, "require_verified_email": true })).await;

    let (link, reply) = MailedLink::to_verify(node, acme.register("ada", json!({})), 202).await;

    assert!(reply.get("access_token").is_none(), "{reply}");
    assert_problem(acme.login("ada", json!({})).send().await, 403, "email_not_verified");

    // Whoever reads the mail may not be the one who registered, so the link alone verifies nothing.
    let confirm = |password| {
        node.post("/v1/auth/verification/confirm").json(json!({ "token": link.token(), "password": password })).send()
    };
    assert!(link.follow(node).send().await.text.contains(r#"name="password""#));
    let without_password = node.get(&format!("/v1/onboarding/verify?token={}", link.token()));
    assert_problem(without_password.send().await, 400, "invalid_link");
    assert_refused(confirm("a wrong guess").await);
    assert_eq!(acme.try_sign_in("ada", json!({})).await, refused("email_not_verified"));
    assert_eq!(confirm(PASSWORD).await.expect(200), json!({ "tenant_id": "acme", "email": email("ada") }));
    assert_problem(confirm(PASSWORD).await, 400, "invalid_link");

    let new_password = json!({ "password": NEW_PASSWORD });
    assert_eq!(acme.register("ada", new_password.clone()).send().await.expect(202), reply);
    assert_eq!(acme.try_sign_in("ada", new_password).await, refused("invalid_credentials"));
    acme.sign_in("ada").await;
}

#[tokio::test]
async fn a_link_verifies_only_the_address_that_it_was_sent_to() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    acme.add_user("ada").await;
    let asked = acme.auth("verification", json!({ "identity": email("ada") }));
    let (link, _) = MailedLink::to_verify(node, asked, 202).await;

    acme.patch("/users/ada", json!({ "email": email("moved") })).await.expect(200);

    assert_problem(link.follow(node).send().await, 400, "invalid_link");
    assert_eq!(acme.get("/users/ada").await.expect(200)["email_verified"], false);
}
