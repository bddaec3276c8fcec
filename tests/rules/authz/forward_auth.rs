//! What `/v1/forward-auth` decides, and the identity headers that it answers with.

use std::collections::BTreeMap;

use quorate_actors::operator::text;
use quorate_actors::policies::{policy, policy_if};
use quorate_actors::tenant::{Tenant, assert_problem};
use quorate_harness::{Method, Reply};
use serde_json::json;

use crate::blueprints::with_loopback::one_node;

const HEADERS: [&str; 11] =
    ["actor", "client", "email", "groups", "impersonator", "name", "roles", "scope", "session", "subject", "tenant"];

#[tokio::test]
async fn every_identity_header_is_sent_even_if_it_is_empty() {
    let cluster = one_node().start().await;
    let (node, default) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    let profile = json!({ "name": "Ada", "roles": ["editor", "viewer"], "groups": ["staff"] });
    default.add_user_with("ada", profile).await;
    let (ada, admin) = (default.sign_in("ada").await, default.add_admin("root").await);
    let gate = |token: &str| node.get("/v1/forward-auth").bearer(token).header("x-auth-name", "forged").send();

    let reply = gate(&ada.access_token).await;

    assert!(reply.header("cache-control").contains("no-store"));
    let person = identity(&reply);
    for (header, value) in [
        ("subject", "ada"),
        ("tenant", "default"),
        ("client", "quorate:default"),
        ("session", &ada.session_id),
        ("email", "ada@example.com"),
        ("name", "Ada"),
        ("roles", "editor,viewer"),
        ("groups", "staff"),
        ("impersonator", ""),
    ] {
        assert_eq!(person[header], value, "{header}");
    }

    let client = identity(&gate(&node.client_token().await.unwrap()).await);
    let values: Vec<_> = client.values().collect();
    assert_eq!(values, ["", "app", "", "", "", "", "", "read,write", "", "app", "default"]);

    let request = json!({ "user_id": "ada", "reason": "support" });
    let started = default.by(&admin.access_token).post("/impersonations", request).await.expect(201);
    let impersonated = identity(&gate(text(&started["access_token"])).await);
    assert_eq!([&impersonated["subject"], &impersonated["impersonator"]], ["ada", "root"]);
}

#[tokio::test]
async fn claim_text_cannot_add_a_header_or_an_item() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let through = async |subject: &str, claims| {
        let session = node.try_open_session(json!({ "subject": subject, "claims": claims })).await.unwrap();
        identity(&node.get("/v1/forward-auth").bearer(&session.access_token).send().await)
    };

    let claims = json!({
        "name": "Eve\r\nX-Auth-Roles: admin",
        "email": " \u{0}\t\u{7f}é@example.com",
        "roles": ["viewer,admin", "x%2Cadmin"],
        "groups": ["a\nb", "\u{2028}"],
    });
    let eve = through("eve,root", claims).await;

    assert_eq!(eve["subject"], "eve%2Croot");
    assert_eq!(eve["name"], "Eve%0D%0AX-Auth-Roles:%20admin");
    assert_eq!(eve["email"], "%20%00%09%7F%C3%A9@example.com");
    assert_eq!(eve["roles"], "viewer%2Cadmin,x%252Cadmin");
    assert_eq!(eve["groups"], "a%0Ab,%E2%80%A8");

    let misshapen =
        through("eve", json!({ "roles": "viewer,admin", "groups": [["a", "b"]], "name": { "a": "\n" } })).await;
    assert!(misshapen.values().all(|value| !value.contains(',') || value == "read,write"), "{misshapen:?}");
}

#[tokio::test]
async fn each_option_narrows_who_passes() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    acme.patch("/clients/quorate:acme", json!({ "audiences": ["orders"] })).await.expect(200);
    let ada = acme.add_admin("ada").await.access_token;
    acme.grant("ada", "reader", policy("reports:read")).await;
    acme.grant("ada", "editor", policy_if("articles:write", json!({ "category_scopes": ["news"] }))).await;

    for (query, status) in [
        ("", 401),
        ("permission=reports:read", 401),
        ("tenant=default", 401),
        ("audience=api", 401),
        ("audience=orders", 200),
        ("tenant=acme", 200),
        ("tenant=acme&permission=reports%3Aread", 200),
        ("tenant=acme&permission=reports:write", 403),
        ("tenant=acme&permission=articles:write&category=news", 200),
        ("tenant=acme&permission=articles:write&category=sport", 403),
        ("tenant=acme&permission=articles:write", 403),
        ("tenant=acme&role=admin", 200),
        ("tenant=acme&role=auditor", 403),
        ("tenant=acme&role=admin&permission=reports:read", 200),
        ("tenant=acme&role=admin&permission=reports:write", 403),
        ("tenant=acme&role=auditor&permission=reports:read", 403),
        // A mistake in a gateway's settings must not let everyone in.
        ("tenant=acme&permision=reports:write", 400),
        ("tenant=acme&permission=reports", 400),
        ("tenant=acme&permission=reports:READ", 400),
        ("tenant=acme&permission=", 400),
        ("tenant=acme&permission=reports:write&permission=reports:read", 400),
    ] {
        let reply = node.get(&format!("/v1/forward-auth?{query}")).bearer(&ada).send().await;
        assert_eq!(reply.status, status, "{query}: {}", reply.text);
        assert_eq!(reply.headers.contains_key("x-auth-subject"), status == 200, "{query}");
    }
}

#[tokio::test]
async fn any_method_is_taken_and_a_missing_or_dead_token_is_challenged() {
    let cluster = one_node().start().await;
    let (node, session) = (cluster.node(0), cluster.node(0).open_session("ada").await);

    for method in ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "PROPFIND"] {
        let request = || node.request(method.parse::<Method>().unwrap(), "/v1/forward-auth");
        assert_eq!(request().bearer(&session.access_token).send().await.status, 200, "{method}");
        assert_eq!(request().send().await.status, 401, "{method}");
    }
    let with_body = node.post("/v1/forward-auth").bearer(&session.access_token).body("text/plain", "{ not JSON");
    with_body.send().await.expect(200);
    let preflight = node.request(Method::OPTIONS, "/v1/forward-auth").header("origin", "https://app.quorate.test");
    preflight.header("access-control-request-method", "POST").send().await.expect(401);

    node.revoke_session(&session).await.unwrap();

    let reply = node.get("/v1/forward-auth").bearer(&session.access_token).send().await;
    assert!(reply.header("www-authenticate").starts_with("Bearer"));
    assert_problem(reply, 401, "revoked");
    node.get("/v1/forward-auth").bearer(&session.refresh_token).send().await.expect_problem(401);
}

/// The identity headers of a 200, by what follows `x-auth-`. Each must be there once.
#[track_caller]
fn identity(reply: &Reply) -> BTreeMap<String, String> {
    reply.expect(200);
    let sent = reply.headers.iter().filter_map(|(name, value)| Some((name.as_str().strip_prefix("x-auth-")?, value)));
    let mut sent: Vec<_> = sent.map(|(name, value)| (name.to_owned(), value.to_str().unwrap().to_owned())).collect();
    sent.sort();
    assert_eq!(sent.iter().map(|(name, _)| name).collect::<Vec<_>>(), HEADERS);
    sent.into_iter().collect()
}
