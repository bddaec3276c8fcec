//! Signing in, refreshing and signing out with tokens in the body.

use std::time::{Duration, Instant};

use quorate_actors::authenticator::Authenticator;
use quorate_actors::tenant::{PASSWORD, Tenant, assert_problem, email, refresh, refresh_request, tokens};
use quorate_harness::{Reply, assert_members, refused};
use serde_json::{Value, json};

use crate::blueprints::with_mail::{one_node, three_nodes};

#[tokio::test]
async fn each_step_lands_on_another_node() {
    let cluster = three_nodes().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user("ada").await;

    let reply = acme.on(cluster.node(1)).login("ada", json!({})).send().await;

    assert_members(&reply.expect(200), json!({ "token_type": "Bearer", "expires_in": 900 }));
    assert!(reply.header("cache-control").contains("no-store") && !reply.headers.contains_key("set-cookie"));
    let first = tokens(reply.json);
    assert_eq!(cluster.node(0).validate(&first.access_token).await, refused("wrong_tenant"));
    let second = refresh(cluster.node(2), &first).await.unwrap();
    assert_eq!(second.session_id, first.session_id);
    acme.assert_valid(&second.access_token).await;

    cluster.node(0).post("/v1/auth/logout").bearer(&second.access_token).send().await.expect(204);

    acme.assert_revoked(&first.access_token).await;
    acme.assert_ended(&second).await;
    assert_problem(refresh_request(cluster.node(1), &second).send().await, 401, "invalid_grant");

    let other = acme.sign_in("ada").await;
    let by_refresh_token = json!({ "refresh_token": other.refresh_token });
    cluster.node(1).post("/v1/auth/logout").json(by_refresh_token).send().await.expect(204);
    acme.assert_ended(&other).await;
}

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

#[tokio::test]
async fn an_unknown_user_or_tenant_takes_about_as_long_as_a_wrong_password() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user("ada").await;
    let cases = [("ada", "acme"), ("nobody", "acme"), ("ada", "nowhere")];

    // Load only ever adds time, so the fastest try is the one that shows the work.
    let mut fastest = [Duration::MAX; 3];
    for _ in 0..10 {
        for ((name, tenant), fastest) in cases.iter().zip(&mut fastest) {
            let started = Instant::now();
            acme.login(name, json!({ "password": "a guess", "tenant": tenant })).send().await.expect_problem(401);
            *fastest = started.elapsed().min(*fastest);
        }
    }

    assert!(fastest.iter().all(|time| *time * 4 > fastest[0]), "{cases:?} took {fastest:?}");
}

fn looks(mut reply: Reply) -> (u16, Value, String) {
    reply.headers.remove("date");
    (reply.status, reply.json, format!("{:?}", reply.headers))
}
