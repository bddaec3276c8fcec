//! HEX IAM's routes for people: onboarding, signing in, sessions and checks.

use quorate_actors::clock::clock_passes;
use quorate_actors::compat::{Hex, assert_has, enveloped, hex_error, site};
use quorate_actors::mail::MailedLink;
use quorate_actors::openid::{PASSWORD, text};
use quorate_harness::{Method, assert_members, jwt};
use serde_json::json;

use crate::{as_time_passes, one_node};

#[tokio::test]
async fn a_tenant_is_onboarded_verified_and_signed_in_to() {
    let site = site(one_node()).await;
    let (node, email) = (site.node(0), "mae@example.test");
    let newcomers = json!({
        "tenant": { "name": "Orbital", "domain": "example.test", "root": email },
        "user": { "email": email, "password": PASSWORD, "first_name": "Mae", "last_name": "Jemison", "role": "root" },
        "tenant_policies": [
            { "policy_id": "auditor", "policy": { "resource": "logs", "actions": ["read", "export"], "conditions": {} } },
        ],
    });
    hex_error(
        node.post("/api/v1/onboarding/tenant/").json(json!({ "tenant": {} })).send().await,
        422,
        "VALIDATION_ERROR",
    );

    let (link, body) = MailedLink::to_verify(node, node.post("/api/v1/onboarding/tenant/").json(newcomers), 201).await;
    let message = format!("Successfully created new tenant - root: {email}");
    let expected =
        json!({ "tenant_name": "Orbital", "admin_email": email, "verification_email_sent": true, "message": message });
    assert_members(&body["data"], expected);
    let (tenant, user) = (text(&body["data"]["tenant_id"]), &body["data"]["user_id"]);
    hex_error(Hex::login(&site, tenant, "mae", PASSWORD).await, 403, "FORBIDDEN");
    let verify = format!("/api/v1/onboarding/email/verify?token={}", link.token());
    let verified = node.get(&verify).send().await.expect(200);
    assert_eq!(verified, json!({ "message": "Email verified successfully. You can now log in." }));
    hex_error(node.get(&verify).send().await, 422, "VALIDATION_ERROR");

    let reply = Hex::login(&site, tenant, "mae", PASSWORD).await;
    assert_eq!(
        (&reply.json["message"], &reply.json["data"]["token_type"]),
        (&json!("Authentication successful"), &json!("Bearer"))
    );
    let mae = Hex { site: &site, token: text(&enveloped(reply, 200)["access_token"]).to_owned() };
    let claims =
        json!({ "sub": email, "user_id": user, "tenant_id": tenant, "role": "root", "policy": { "all": 4095 } });
    assert_members(&jwt::claims(&mae.token), claims);
    // As the manual's first example sends it, with the content type of a form.
    let question = mae.request(Method::POST, "/authorize/authorize");
    let question = question.body("application/x-www-form-urlencoded", r#"{"action": "read", "resource": "charts"}"#);
    assert_eq!(question.send().await.expect(200), true);
    node.get(&format!("/v1/tenants/{tenant}/policies/auditor")).bearer(&mae.token).send().await.expect(200);
    let wrong = hex_error(Hex::login(&site, tenant, "mae", "not her password").await, 401, "UNAUTHORIZED");
    assert_members(&wrong, json!({ "path": "/api/v1/authenticate/token", "method": "POST" }));
}

#[tokio::test]
async fn sessions_are_listed_and_ended_one_by_one_or_together() {
    let site = site(one_node()).await;
    site.tenant("acme").await;
    let mut all = Vec::new();
    for _ in 0..5 {
        all.push(Hex::sign_in(&site, "acme", "ada").await);
    }
    let jti = |hex: &Hex<'_>| text(&jwt::claims(&hex.token)["jti"]).to_owned();
    assert_members(&jwt::claims(&all[0].token), json!({ "role": "user", "policy": {} }));

    let listed = all[0].call(Method::GET, "/authenticate/sessions").await;
    assert_eq!(listed.json["message"], "Found 5 active sessions");
    let first = &enveloped(listed, 200)[0];
    assert_members(first, json!({ "jti": jti(&all[0]), "ip_address": "127.0.0.1" }));
    assert_has(&first["device_info"], "user_agent");
    assert!(["created_at", "expires_at"].iter().all(|time| text(&first[time]).ends_with("+00:00")), "{first}");

    all[0].call(Method::DELETE, &format!("/authenticate/sessions/{}", jti(&all[1]))).await.expect(204);
    hex_error(all[0].call(Method::DELETE, "/authenticate/sessions/unknown").await, 404, "NOT_FOUND");
    let left = all[2].call(Method::POST, "/authenticate/logout").await;
    assert_members(&left.expect(200), json!({ "success": true, "message": "Logged out successfully" }));
    for (route, count, message) in [("others", 2, "Revoked 2 other sessions"), ("all", 1, "Revoked 1 sessions")] {
        let reply = all[0].call(Method::POST, &format!("/authenticate/logout-{route}")).await;
        assert_members(&reply.expect(200), json!({ "data": { "revoked_count": count }, "message": message }));
    }
    for hex in &all {
        hex_error(hex.call(Method::GET, "/authenticate/sessions").await, 401, "UNAUTHORIZED");
        hex_error(hex.call(Method::POST, "/authenticate/logout").await, 401, "UNAUTHORIZED");
    }
}

#[tokio::test]
async fn either_token_refreshes_once_and_a_replay_ends_the_session() {
    let site = site(one_node()).await;
    let tenant = site.tenant("acme").await;
    let first = Hex::sign_in(&site, "acme", "ada").await;
    let refresh = async |token: &str| {
        Hex { site: &site, token: token.to_owned() }.call(Method::GET, "/authenticate/refresh").await
    };

    let reply = refresh(&first.token).await;
    assert_eq!(reply.json["message"], "Token refreshed successfully");
    let second = enveloped(reply, 200);
    let third = enveloped(refresh(text(&second["refresh_token"])).await, 200);
    assert_eq!(jwt::claims(text(&third["access_token"]))["sub"], "ada@example.test");

    hex_error(refresh(&first.token).await, 401, "UNAUTHORIZED");
    hex_error(refresh(text(&third["access_token"])).await, 401, "UNAUTHORIZED");

    // An access token that was never meant to be one must not become a refresh token here.
    let native = tenant.log_in("ada@example.test").await.expect(200);
    hex_error(refresh(text(&native["access_token"])).await, 401, "UNAUTHORIZED");
    hex_error(refresh(&site.node(0).open_session("ada").await.access_token).await, 401, "UNAUTHORIZED");
}

#[tokio::test]
async fn refreshing_by_access_token_neither_outlasts_the_session_nor_follows_expiry() {
    let site = site(one_node().flag("--session-ttl", "6s")).await;
    let tenant = site.tenant("acme").await;
    let mut ada = Hex::sign_in(&site, "acme", "ada").await;
    let last_second = jwt::claims(&ada.token)["exp"].as_u64().unwrap() + 1;

    as_time_passes("refreshing is refused", async || {
        let reply = ada.call(Method::GET, "/authenticate/refresh").await;
        let Some(token) = reply.json["data"]["access_token"].as_str() else {
            return Some(hex_error(reply, 401, "UNAUTHORIZED"));
        };
        assert!(jwt::claims(token)["exp"].as_u64().unwrap() <= last_second);
        ada.token = token.to_owned();
        None
    })
    .await;

    tenant.patch("/clients/quorate:acme", json!({ "access_token_ttl": 1 })).await.expect(200);
    let brief = Hex::sign_in(&site, "acme", "ada").await;
    clock_passes(jwt::claims(&brief.token)["exp"].as_u64().unwrap()).await;
    let refusal = hex_error(brief.call(Method::GET, "/authenticate/refresh").await, 401, "UNAUTHORIZED");
    assert_eq!(refusal["message"], "Token has expired");
}

#[tokio::test]
async fn a_check_is_a_bare_boolean_and_conditions_apply_whether_or_not_they_are_asked_for() {
    let site = site(one_node()).await;
    let tenant = site.tenant("acme").await;
    tenant.patch("/users/ada", json!({ "roles": ["editor"] })).await.expect(200);
    let lapsed = json!({ "validity_time": { "start": "2001-01-01T00:00:00Z", "end": "2002-01-01T00:00:00Z" } });
    for (resource, conditions) in [("notes", json!({})), ("ledgers", json!({ "team": "tax" })), ("relics", lapsed)] {
        let policy =
            json!({ "policy_id": resource, "resource": resource, "actions": ["read"], "conditions": conditions });
        tenant.post("/users/ada/policies", policy).await.expect(201);
    }
    let ada = Hex::sign_in(&site, "acme", "ada").await;

    for (resource, action, given, allowed) in [
        ("notes", "read", None, true),
        ("notes", "write", None, false),
        ("ledgers", "read", None, false),
        ("ledgers", "read", Some("art"), false),
        ("ledgers", "read", Some("tax"), true),
        ("relics", "read", None, false),
    ] {
        let question = json!({
            "action": action,
            "resource": resource,
            "grant_type": "fga",
            "check_condition": given.is_some(),
            "conditions_to_check": given.map(|team| json!({ "team": team })),
        });
        assert_eq!(ada.ask(question.clone()).await.expect(200), allowed, "{question}");
    }
    for (role, allowed) in [("editor", true), ("admin", false)] {
        assert_eq!(
            ada.ask(json!({ "action": "read", "resource": role, "grant_type": "rba" })).await.expect(200),
            allowed
        );
    }
    for (member, value) in
        [("action", json!("fly away")), ("grant_type", json!("abac")), ("check_condition", json!(true))]
    {
        let mut question = json!({ "action": "read", "resource": "notes" });
        question[member] = value;
        hex_error(ada.ask(question).await, 422, "VALIDATION_ERROR");
    }
    let elsewhere = ada.request(Method::POST, "/authorize/authorize").header("X-TENANT-ID", "default");
    hex_error(elsewhere.json(json!({ "action": "read", "resource": "notes" })).send().await, 401, "UNAUTHORIZED");
}
