//! Which tenant a sign-in is for, and what a refusal gives away.

use quorate_actors::authenticator::Authenticator;
use quorate_actors::tenant::{PASSWORD, Tenant, assert_problem, email, tokens};
use quorate_harness::Reply;
use serde_json::{Value, json};

use crate::blueprints::with_mail::one_node;

#[tokio::test]
async fn a_tenant_is_named_in_the_body_or_the_header_and_is_otherwise_default() {
    let cluster = one_node().start().await;
    let (default, acme) = (Tenant::named(&cluster, "default").await, Tenant::create(&cluster, "acme").await);
    default.add_user("ada").await;
    acme.add_user("ada").await;
    let unnamed = || acme.node.post("/v1/auth/login").json(json!({ "identity": email("ada"), "password": PASSWORD }));

    for (request, tenant) in [
        (unnamed(), default),
        (unnamed().header("x-tenant-id", "acme"), acme),
        (acme.login("ada", json!({})).header("x-tenant-id", "acme"), acme),
    ] {
        tenant.assert_valid(&tokens(request.send().await.expect(200)).access_token).await;
    }
    acme.login("ada", json!({})).header("x-tenant-id", "default").send().await.expect_problem(400);
}

#[tokio::test]
async fn without_the_password_every_refusal_looks_alike() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    for name in ["ada", "locked", "careful"] {
        acme.add_user(name).await;
    }
    acme.post("/users", json!({ "email": email("passwordless") })).await.expect(201);
    acme.act("/users/locked/lock").await.expect(200);
    Authenticator::enrol(acme.node, &acme.sign_in("careful").await).await;
    acme.set(json!({ "require_verified_email": true })).await;
    let guess = |name, tenant| {
        let request = acme.login(name, json!({ "password": "a wrong guess", "tenant": tenant }));
        request.header("x-correlation-id", "the-same").send()
    };

    let wrong_password = guess("ada", "acme").await;

    assert_problem(wrong_password.clone(), 401, "invalid_credentials");
    for name in ["nobody", "locked", "careful", "passwordless"] {
        assert_eq!(looks(guess(name, "acme").await), looks(wrong_password.clone()), "{name}");
    }
    assert_eq!(looks(guess("ada", "nowhere").await), looks(wrong_password));
    assert_problem(acme.login("ada", json!({})).send().await, 403, "email_not_verified");
}

fn looks(mut reply: Reply) -> (u16, Value, String) {
    reply.headers.remove("date");
    (reply.status, reply.json, format!("{:?}", reply.headers))
}
