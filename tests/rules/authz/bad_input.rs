//! Bad input gets a 4xx that names its cause, and changes nothing.

use quorate_actors::operator::text;
use quorate_actors::policies::{check, may, policy, policy_if, reported};
use quorate_actors::stand_in::StandIn;
use quorate_actors::tenant::{Tenant, merged};
use quorate_harness::{Credentials, Reply};
use serde_json::{Value, json};

use crate::blueprints::with_loopback::one_node;

#[tokio::test]
async fn a_bad_policy_is_refused_wherever_it_is_written() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.import(&["ada"]).await;
    let template = acme.add_template("staff", policy("wiki:read")).await;
    let on = |conditions| policy_if("wiki:read", conditions);
    let (early, late) = ("2001-01-01T00:00:00Z", "2002-01-01T00:00:00Z");

    for (body, cause) in [
        (policy("wiki:fly away"), "action"),
        (policy("wiki:READ"), "action"),
        (policy(&format!("wiki:{}", "a".repeat(65))), "action"),
        (policy(":read"), "resource"),
        (policy(&format!("{}:read", "r".repeat(10_000))), "resource"),
        (json!({ "actions": ["read"] }), "resource"),
        (json!({ "resource": "wiki" }), "actions"),
        (json!({ "resource": "wiki", "actions": [] }), "action"),
        (json!({ "resource": "wiki", "actions": "read" }), "actions"),
        (merged(policy("wiki:read"), json!({ "condition": { "site": "oslo" } })), "condition"),
        (on(json!(["site"])), "conditions"),
        (on(json!({ "site": null })), "conditions"),
        (on(json!({ "site": ["oslo"] })), "conditions"),
        (on(json!({ "site": { "in": "oslo" } })), "conditions"),
        (on(json!({ "site": "s".repeat(100_000) })), "condition"),
        (on(json!({ "category_scopes": "news" })), "category_scopes"),
        (on(json!({ "category_scopes": [] })), "category_scopes"),
        (on(json!({ "validity_time": "always" })), "validity_time"),
        (on(json!({ "validity_time": { "end": "tomorrow" } })), "validity_time"),
        (on(json!({ "validity_time": { "end": "2060-01-31T12:00:00+99:99" } })), "validity_time"),
        (on(json!({ "validity_time": { "until": late } })), "until"),
        (on(json!({ "validity_time": { "start": late, "end": early } })), "validity_time"),
    ] {
        let with = |more| merged(body.clone(), more);
        assert_names(acme.put("/users/ada/policies/p", body.clone()).await, cause, &body);
        assert_names(acme.put("/policies/staff", body.clone()).await, cause, &body);
        assert_names(acme.post("/policies", with(json!({ "policy_id": "p" }))).await, cause, &body);
        let assignment = with(json!({ "policy_id": "staff", "user_ids": ["ada"] }));
        assert_names(acme.post("/policies/bulk-assign", assignment).await, cause, &body);
    }
    for id in ["", "a/b", "a\nb", "bulk-assign", &"p".repeat(1000)] {
        let body = merged(policy("wiki:read"), json!({ "policy_id": id }));
        assert_names(acme.post("/policies", body.clone()).await, "policy_id", &body);
    }
    for (body, cause) in [
        (json!({ "policy_id": "staff" }), "user_ids"),
        (json!({ "policy_id": "staff", "user_ids": [] }), "user_ids"),
        // To assign the template without these would grant more than was meant.
        (json!({ "policy_id": "staff", "user_ids": ["ada"], "conditions": { "site": "oslo" } }), "resource"),
    ] {
        assert_names(acme.post("/policies/bulk-assign", body.clone()).await, cause, &body);
    }
    acme.put("/users/nobody/policies/p", policy("wiki:read")).await.expect_problem(404);
    acme.get("/users/nobody/policies").await.expect_problem(404);
    acme.delete("/policies/unknown").await.expect_problem(404);

    assert_eq!(json!([acme.list("/policies").await, acme.list("/user-policies").await]), json!([[template], []]));
}

#[tokio::test]
async fn a_bad_check_is_refused_and_not_decided() {
    let cluster = one_node().start().await;
    let (node, ada) = (cluster.node(0), cluster.node(0).open_session("ada").await.access_token);
    let with = |more| merged(may("wiki:read"), more);

    for (body, cause) in [
        (json!({}), "action"),
        (json!({ "action": "read" }), "resource"),
        (json!({ "resource": "wiki" }), "action"),
        (may("wiki:fly away"), "action"),
        (may(":read"), "resource"),
        (json!({ "role": "" }), "role"),
        (with(json!({ "role": "admin" })), "role"),
        (with(json!({ "context": ["site"] })), "context"),
        (with(json!({ "subject": "root" })), "subject"),
        (with(json!({ "consistency": "stale" })), "consistency"),
        (with(json!({ "checks": [may("wiki:read")] })), "checks"),
        (json!({ "checks": [] }), "checks"),
        (json!({ "checks": vec![may("wiki:read"); 101] }), "checks"),
        (json!({ "checks": [may("wiki:read"), may("wiki:Read")] }), "action"),
        (json!({ "checks": [with(json!({ "tenant": "acme" }))] }), "tenant"),
    ] {
        assert_names(check(node, &ada, body.clone()).send().await, cause, &body);
    }
    node.post("/v1/check").bearer(&ada).body("application/json", "{").send().await.expect_problem(400);
}

#[tokio::test]
async fn a_bad_webhook_search_or_client_is_refused_with_the_cause() {
    let cluster = one_node().start().await;
    let (default, receiver) = (Tenant::named(&cluster, "default").await, StandIn::start().await);
    let url = receiver.url("/hook");

    for (body, cause) in [
        (json!({}), "url"),
        (json!({ "url": "not a URL" }), "url"),
        (json!({ "url": url.replace("http", "ftp") }), "url"),
        (json!({ "url": url, "events": ["heartbeat"] }), "events"),
        (json!({ "url": url, "events": [] }), "events"),
        (json!({ "url": url, "secret": "my own" }), "secret"),
    ] {
        assert_names(default.post("/webhooks", body.clone()).await, cause, &body);
    }
    for (path, cause) in [
        ("/audit?since=yesterday", "since"),
        ("/audit?cursor=%00", "cursor"),
        ("/audit?node=n1", "node"),
        ("/user-policies?limit=0", "limit"),
        ("/policies?colour=red", "colour"),
    ] {
        assert_names(default.get(path).await, cause, &json!(path));
    }
    let (dns, bound) = ("tls_client_auth_san_dns", "tls_client_certificate_bound_access_tokens");
    let public = json!({ "public": true, "grant_types": ["authorization_code"], "redirect_uris": [url] });
    for (fields, cause) in [
        (json!({ dns: "" }), "san_dns"),
        (json!({ dns: "a.test", "tls_client_auth_san_uri": "spiffe://a.test/a" }), "tls_client_auth"),
        (json!({ dns: "a.test", "client_secret": "a-secret-as-well-as-a-certificate" }), "secret"),
        (merged(public.clone(), json!({ dns: "a.test" })), "public"),
        (merged(public, json!({ bound: true })), "public"),
    ] {
        let body = merged(json!({ "name": "x", "grant_types": ["client_credentials"] }), fields);
        assert_names(default.post("/clients", body.clone()).await, cause, &body);
    }

    assert_eq!((default.list("/webhooks").await.len(), default.list("/clients").await.len()), (0, 1));
}

#[tokio::test]
async fn a_bad_report_is_refused_with_the_cause() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);

    for (event, cause) in [
        (json!({ "kind": "decision" }), "subject"),
        (json!({ "kind": "breaker", "target": "quorate", "outcome": "ajar" }), "outcome"),
        (merged(reported("ada"), json!({ "kind": "user.delete" })), "user.delete"),
        (merged(reported("ada"), json!({ "at": "yesterday" })), "at"),
        (merged(reported("ada"), json!({ "actor": "operator:admin" })), "actor"),
        (merged(reported("ada"), json!({ "tenant_id": "acme" })), "tenant_id"),
    ] {
        let request = node.post("/v1/audit").basic(&Credentials::app()).json(json!({ "events": [event] }));
        assert_names(request.send().await, cause, &event);
    }

    Tenant::named(&cluster, "default").await.recorded("actor=client:app", 0).await;
}

#[track_caller]
fn assert_names(reply: Reply, cause: &str, sent: &Value) {
    assert_eq!(reply.status, 400, "{:.300} got {:.300}", sent.to_string(), reply.text);
    let problem = reply.expect_problem(400);
    assert!(text(&problem["detail"]).to_lowercase().contains(cause), "{:.300} got {problem}", sent.to_string());
}
