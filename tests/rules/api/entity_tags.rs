//! `ETag` and `If-Match`: two admins do not overwrite each other.

use quorate_actors::Launch;
use quorate_actors::authenticator::Authenticator;
use quorate_actors::keys::{fixture, import};
use quorate_actors::operator::{Operator, text};
use quorate_actors::policies::policy;
use quorate_actors::sharing::share_api;
use quorate_actors::tenant::{Tenant, assert_problem};
use quorate_harness::{Method, Reply};
use serde_json::{Value, json};

use crate::one_node;

async fn patch_if(tenant: Tenant<'_>, path: &str, tag: &str, change: Value) -> Reply {
    tenant.request(Method::PATCH, path).header("if-match", tag).json(change).send().await
}

#[tokio::test]
async fn a_role_that_one_admin_has_removed_is_not_brought_back_by_another() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user_with("ada", json!({ "roles": ["billing"] })).await;
    let seen_by_both = acme.get("/users/ada").await.header("etag").to_owned();

    patch_if(acme, "/users/ada", &seen_by_both, json!({ "roles": [] })).await.expect(200);
    let late = patch_if(acme, "/users/ada", &seen_by_both, json!({ "roles": ["billing", "editor"] })).await;

    assert_problem(late, 412, "precondition_failed");
    assert_eq!(acme.get("/users/ada").await.expect(200)["roles"], json!([]));
}

/// A route that is added later, and takes `If-Match` by its document, fails this until it is listed.
#[tokio::test]
async fn every_change_to_a_resource_is_refused_with_a_stale_tag_and_made_with_the_current_one() {
    let cluster = one_node().for_services().start().await;
    let (node, admin, acme) =
        (cluster.node(0), Operator::admin(&cluster).await, Tenant::create(&cluster, "acme").await);
    acme.add_user("ada").await;
    acme.add_client("till", json!({})).await;
    acme.post("/providers", json!({ "id": "idp", "issuer_url": node.url("/idp") })).await.expect(201);
    let hook = acme.post("/webhooks", json!({ "url": node.url("/hook") })).await.expect(201);
    share_api(&cluster, "orders", json!([])).await.expect(200);
    import(&admin, json!({ "key": fixture("ec.pkcs8.pem"), "kid": "own", "tenant": "acme" })).await;
    admin.hire("sam").await;
    admin.hire("kim").await;
    let retired = admin.rotate().await["previous_kid"].take();
    let (none, rule) = (|| Value::Null, || policy("b:read"));
    let (renamed, gone) = (|| ("PATCH", "", json!({ "name": "Changed" })), || ("DELETE", "", none()));
    let within = |path: &str| format!("/v1/tenants/acme{path}");
    let mut resources = Vec::new();
    for holder in ["", "/roles/editor", "/groups/staff", "/clients/till", "/users/ada"] {
        acme.put(&format!("{holder}/policies/reader"), policy("a:read")).await.expect(200);
        let patch = (holder == "/users/ada").then(|| ("PATCH", "", policy("c:read")));
        let changes = [("PUT", "", rule())].into_iter().chain(patch).chain([gone()]).collect();
        resources.push((within(&format!("{holder}/policies/reader")), changes));
    }
    let act = |name| ("POST", name, none());
    resources.extend([
        (within("/users/ada"), vec![renamed(), act("/lock"), act("/unlock"), ("DELETE", "/otp", none()), gone()]),
        (
            within("/clients/till"),
            vec![renamed(), act("/secret"), ("DELETE", "/previous-secret", none()), act("/revoke"), gone()],
        ),
        (within("/providers/idp"), vec![renamed(), gone()]),
        (
            within(&format!("/webhooks/{}", text(&hook["id"]))),
            vec![("PATCH", "", json!({ "enabled": false })), act("/secret"), gone()],
        ),
        ("/v1/apis/orders".into(), vec![("PUT", "", json!({ "tenants": "*" })), gone()]),
        ("/v1/admin/keys/own".into(), vec![("PATCH", "", json!({ "tenants": "*" })), act("/leaked")]),
        (format!("/v1/admin/keys/{}", text(&retired)), vec![gone()]),
        (
            "/v1/admin/operators/sam".into(),
            vec![act("/lock"), act("/unlock"), ("POST", "/password", json!({ "password": "a new password" })), gone()],
        ),
        ("/v1/admin/operators/kim".into(), vec![act("/promote")]),
        (within(""), vec![renamed(), act("/revoke-sessions"), act("/suspend"), act("/resume"), gone()]),
    ]);
    let mut tried = 0;

    for (path, changes) in resources {
        let read = async || node.get(&path).bearer(&admin.token).send().await;
        for (method, action, body) in changes {
            let send = |tag: &str| {
                let request = node.request(method.parse().unwrap(), &format!("{path}{action}")).bearer(&admin.token);
                if body.is_null() { request } else { request.json(&body) }.header("if-match", tag).send()
            };
            let (before, what) = (read().await, format!("{method} {path}{action}"));
            assert_eq!(before.json["etag"], before.header("etag"), "{what}");

            assert_eq!(send("\"stale\"").await.json["code"], "precondition_failed", "{what}");
            assert_eq!(read().await.header("etag"), before.header("etag"), "{what}");
            let made = send(before.header("etag")).await;
            assert!(made.status < 300, "{what}: {}", made.text);
            if made.json["etag"].is_string() {
                assert_eq!(made.header("etag"), read().await.header("etag"), "{what}");
            }
            if matches!(method, "PATCH" | "PUT") {
                assert_eq!(send(before.header("etag")).await.status, 412, "{what}");
            }
            tried += 1;
        }
    }

    let document = node.get("/openapi.json").send().await.expect(200);
    let operations =
        document["paths"].as_object().unwrap().values().flat_map(|path| path.as_object().unwrap().values());
    let conditional =
        operations.filter(|it| it["parameters"].as_array().into_iter().flatten().any(|it| it["name"] == "If-Match"));
    assert_eq!(conditional.count(), tried + 1, "the one more is the cluster's own, which needs Raft");
}

#[tokio::test]
async fn the_header_is_read_as_rfc_9110_says() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let tag = acme.get("").await.header("etag").to_owned();
    let status = async |header: &str| patch_if(acme, "", header, json!({})).await.status;

    for matching in ["*", &tag, &format!("\"other\", {tag}"), tag.trim_matches('"')] {
        assert_eq!(status(matching).await, 200, "{matching}");
    }
    for other in ["", "\"\"", "\"*\"", &format!("W/{tag}"), "\"a\",\"b\""] {
        assert_eq!(status(other).await, 412, "{other}");
    }
    assert_eq!(status(&"x".repeat(2000)).await, 400);
    acme.request(Method::PUT, "/policies/new").header("if-match", "*").json(policy("a:read")).send().await.expect(412);
    patch_if(acme, "/users/nobody", "*", json!({})).await.expect_problem(404);
}

#[tokio::test]
async fn what_no_admin_changed_is_no_conflict_and_something_made_again_is_one() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let session = acme.add_admin("ada").await;
    let authenticator = Authenticator::enrol(acme.node, &session).await;
    acme.add_client("till", json!({})).await;
    let tags = async || {
        let [tenant, user, client] =
            [acme.get("").await, acme.get("/users/ada").await, acme.get("/clients/till").await];
        [tenant, user, client].map(|reply| reply.header("etag").to_owned())
    };
    let before = tags().await;

    acme.try_sign_in("ada", json!({ "otp": authenticator.recovery_codes[0] })).await.unwrap();
    acme.grant("ada", "reader", policy("a:read")).await;
    acme.add_template("writer", policy("a:write")).await;
    assert_eq!(tags().await, before);

    acme.delete("/clients/till").await.expect(204);
    acme.add_client("till", json!({})).await;
    patch_if(acme, "/clients/till", &before[2], json!({})).await.expect_problem(412);
    assert_eq!(acme.list("/users").await[0]["etag"], before[1]);
}
