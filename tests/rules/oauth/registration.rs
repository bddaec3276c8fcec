//! Clients that register themselves by a request (RFC 7591), with the cases of its §5.

use std::time::Duration;

use quorate_actors::clock;
use quorate_actors::openid::{ADA, App, CALLBACK, EXCHANGE, SIGNED_OUT, Site, Tenant, text, with};
use quorate_actors::programs::{DEVICE, Device};
use quorate_actors::signing::{SigningKey, asserting};
use quorate_actors::tenant::assert_names;
use quorate_harness::{Request, assert_members, refused};
use serde_json::{Value, json};

use crate::{Cluster, one_node};

pub const MCP: &str = "https://tools.test/mcp";

/// An open tenant with the user Ada, an API at [`MCP`], and another that is not for strangers.
pub async fn open_tenant<'s>(site: &'s Site<Cluster>, id: &str, api: &str) -> Tenant<'s> {
    let tenant = if id == "default" { site.default_tenant() } else { site.tenant(id).await };
    if id == "default" {
        tenant.user("ada", json!({})).await;
    }
    let server = json!({ "name": "Tools", "grant_types": [], "audiences": [api, format!("{id}-internal")], "scopes": ["admin"] });
    tenant.post("/clients", server).await.expect(201);
    tenant.set(json!({ "client_registration": "open", "registration_scopes": ["tools"] })).await;
    tenant
}

fn registering(site: &Site<Cluster>, query: &str, changes: Value) -> Request {
    let usual = json!({
        "client_name": "An agent", "redirect_uris": [CALLBACK], "token_endpoint_auth_method": "none",
        "grant_types": ["authorization_code", "refresh_token"], "software_id": "ignored",
    });
    site.node(0).post(&format!("/oauth/register{query}")).json(with(usual, changes))
}

async fn register(site: &Site<Cluster>, changes: Value) -> (App<'_>, Value) {
    let reply = registering(site, "", changes).send().await.expect(201);
    (App::new(site, text(&reply["client_id"]), reply["client_secret"].as_str()), reply)
}

#[tokio::test]
async fn it_is_off_until_a_tenant_asks_for_it_and_then_only_for_that_tenant() {
    let site = Site::start(one_node()).await;
    let offered = async || {
        let metadata = site.node(0).get("/.well-known/oauth-authorization-server").send().await.expect(200);
        ["registration_endpoint", "client_id_metadata_document_supported"].map(|name| !metadata[name].is_null())
    };
    assert_eq!(offered().await, [false, false]);
    let acme = open_tenant(&site, "acme", MCP).await;

    assert_eq!(offered().await, [true, true]);
    let mistyped = acme.patch("", json!({ "settings": { "client_registration": true } })).await;
    assert_names(&mistyped, 400, "settings.client_registration");
    for query in ["", "?tenant=default", "?tenant=nobody"] {
        registering(&site, query, json!({})).send().await.expect_oauth_error(403, "access_denied");
    }
    let from_a_page = registering(&site, "?tenant=acme", json!({})).header("origin", "https://new.test").send().await;
    assert_eq!((from_a_page.status, from_a_page.header("access-control-allow-origin")), (201, "*"));
    assert_eq!(acme.list("/audit?kind=client.register").await[0]["actor"], "anonymous");
    acme.set(json!({ "client_registration": "token" })).await;
    assert_eq!(offered().await, [true, false]);
    acme.set(json!({ "client_registration": "off" })).await;
    assert_eq!(offered().await, [false, false]);
}

#[tokio::test]
async fn a_stranger_signs_a_person_in_for_a_resource_and_asks_for_consent_each_time() {
    let site = Site::start(one_node()).await;
    let (default, browser) = (open_tenant(&site, "default", MCP).await, site.browser());
    let (agent, reply) =
        register(&site, json!({ "require_consent": false, "audiences": ["api"], "client_id": "app" })).await;
    assert_members(
        &reply,
        json!({ "client_secret": null, "scope": "openid profile email tools", "response_types": ["code"] }),
    );
    let request = agent.authorize(json!({ "resource": MCP, "scope": "tools admin" }));

    let consent = browser.enter(&browser.open(&request).await, ADA).await;
    for shown in ["An agent", "nobody here has checked it", "app.test", MCP] {
        assert!(consent.visible_text().contains(shown), "no {shown} in {}", consent.visible_text());
    }
    let code = browser.submit(&consent, &[("decision", "allow")]).await.code();
    let tokens = agent.redemption(&code, json!({ "resource": MCP })).send().await.expect(200);

    let claims = site.node(0).validate_with(json!({ "token": tokens["access_token"], "audience": MCP })).await.unwrap();
    assert_members(&claims, json!({ "sub": "ada", "scope": "tools", "roles": null, "email": null }));
    browser.open(&request).await.assert_asks_for("decision");
    default.set(json!({ "registration_scopes": [] })).await;
    let narrowed = agent.refresh(text(&tokens["refresh_token"])).await.unwrap();
    assert_eq!(narrowed["scope"], json!(null));
    default.set(json!({ "registration_audiences": [] })).await;
    assert_eq!(agent.refresh(text(&narrowed["refresh_token"])).await, refused("invalid_grant"));
}

#[tokio::test]
async fn a_stranger_reaches_no_other_api_and_sends_nobody_anywhere_unasked() {
    let site = Site::start(one_node()).await;
    let (default, browser) = (open_tenant(&site, "default", "https://tools.test").await, site.browser());
    open_tenant(&site, "acme", "https://acme.test/mcp").await;
    let local = "http://127.0.0.1:1/callback";
    let (agent, _) = register(&site, json!({ "redirect_uris": [CALLBACK, local] })).await;

    for resource in ["default-internal", "api", "https://acme.test/mcp", "https://nobodys.test/", "quorate:default"] {
        browser.open(&agent.authorize(json!({ "resource": resource }))).await.assert_dead_end();
        let on_loopback = agent.authorize(json!({ "resource": resource, "redirect_uri": local }));
        assert_eq!(browser.open(&on_loopback).await.error(), "invalid_target");
    }
    browser.open(&agent.authorize(json!({ "prompt": "none" }))).await.assert_dead_end();
    browser.open(&agent.authorize(json!({ "provider": "made-up" }))).await.assert_dead_end();
    browser.open(&agent.logout(json!({ "post_logout_redirect_uri": CALLBACK }))).await.assert_dead_end();
    // A parser has added the slash.
    browser.open(&agent.authorize(json!({ "resource": "https://tools.test/" }))).await.assert_asks_for("password");
    default.set(json!({ "registration_audiences": ["api", "https://acme.test/mcp"] })).await;
    browser.open(&agent.authorize(json!({ "resource": "api" }))).await.assert_asks_for("password");
    browser.open(&agent.authorize(json!({ "resource": "https://acme.test/mcp" }))).await.assert_dead_end();
}

#[tokio::test]
async fn a_secret_gives_a_stranger_none_of_a_services_rights_and_no_admin_can() {
    let site = Site::start(one_node()).await;
    let (default, node) = (open_tenant(&site, "default", MCP).await, site.node(0));
    let greedy = json!({
        "token_endpoint_auth_method": null, "permissions": ["sessions"], "post_logout_redirect_uris": [SIGNED_OUT],
        "grant_types": ["authorization_code", "client_credentials", EXCHANGE, DEVICE],
    });
    let (agent, reply) = register(&site, greedy).await;
    let given = json!({ "grant_types": ["authorization_code", DEVICE], "client_secret_expires_at": 0 });
    assert_members(&reply, given);
    let as_agent = node.acting_as(&agent.credentials());

    assert_eq!(as_agent.client_token().await, refused("unauthorized_client"));
    assert_eq!(as_agent.introspect(&node.client_token().await.unwrap()).await, refused("unauthorized_client"));
    assert_eq!(as_agent.service_token("app").await, refused("forbidden"));
    assert_eq!(as_agent.try_open_session(json!({ "subject": "ada" })).await, refused("forbidden"));
    node.get("/v1/revocations").basic(&agent.credentials()).send().await.expect(403);
    let no_pkce = json!({ "code_challenge": null, "code_challenge_method": null });
    site.browser().open(&agent.authorize(no_pkce)).await.assert_dead_end();
    assert_eq!(Device::start(&agent, json!({})).await.poll().await, refused("authorization_pending"));

    let path = format!("/clients/{}", text(&reply["client_id"]));
    for change in [
        json!({ "require_consent": false }),
        json!({ "remember_consent": true }),
        json!({ "permissions": ["sessions"] }),
        json!({ "grant_types": ["client_credentials"] }),
        json!({ "tenants": "*" }),
    ] {
        default.patch(&path, change).await.expect_problem(400);
    }
    default.post("/api-keys", json!({ "name": "Key", "client_id": reply["client_id"] })).await.expect_problem(400);
}

#[tokio::test]
async fn metadata_that_is_unsafe_or_unusable_is_refused_with_its_code() {
    let site = Site::start(one_node()).await;
    open_tenant(&site, "default", MCP).await;

    for uris in
        [json!(["http://example.com/cb"]), json!(["javascript:alert(1)"]), json!(["/cb"]), json!([]), json!("x")]
    {
        let reply = registering(&site, "", json!({ "redirect_uris": uris })).send().await;
        reply.expect_oauth_error(400, "invalid_redirect_uri");
    }
    for changes in [
        json!({ "grant_types": ["client_credentials"] }),
        json!({ "response_types": ["token"] }),
        json!({ "client_name": "x".repeat(201) }),
        json!({ "token_endpoint_auth_method": "tls_client_auth" }),
        json!({ "token_endpoint_auth_method": "private_key_jwt" }),
        json!({ "token_endpoint_auth_method": "private_key_jwt", "jwks_uri": "http://10.0.0.1/keys" }),
    ] {
        registering(&site, "", changes).send().await.expect_oauth_error(400, "invalid_client_metadata");
    }
    for body in ["", "[]", "{"] {
        let reply = site.node(0).post("/oauth/register").body("application/json", body).send().await;
        reply.expect_oauth_error(400, "invalid_client_metadata");
    }
    register(&site, json!({ "redirect_uris": ["cursor://agent/callback", "http://localhost/cb"], "jwks": null })).await;
}

#[tokio::test]
async fn an_initial_access_token_is_that_of_a_client_with_the_permission_until_it_is_revoked() {
    let site = Site::start(one_node()).await;
    let acme = open_tenant(&site, "acme", MCP).await;
    acme.set(json!({ "client_registration": "token" })).await;
    let sponsor = json!({ "client_id": "portal", "name": "Portal", "grant_types": [], "permissions": ["register"] });
    acme.post("/clients", sponsor).await.expect(201);
    let key = acme.post("/api-keys", json!({ "name": "Initial", "client_id": "portal" })).await.expect(201);
    let with_token = |query, token: &str| registering(&site, query, json!({})).bearer(token).send();

    registering(&site, "?tenant=acme", json!({})).send().await.expect_oauth_error(401, "invalid_token");
    with_token("", &site.node(0).client_token().await.unwrap()).await.expect_oauth_error(403, "insufficient_scope");
    with_token("?tenant=default", text(&key["key"])).await.expect(403);
    let made = with_token("", text(&key["key"])).await.expect(201);
    let shown = acme.get(&format!("/clients/{}", text(&made["client_id"]))).await.expect(200);
    assert_members(&shown["self_registered"], json!({ "by": "request", "used": false }));

    acme.delete(&format!("/api-keys/{}", text(&key["id"]))).await.expect(204);
    with_token("", text(&key["key"])).await.expect_oauth_error(401, "invalid_token");
}

#[tokio::test]
async fn strangers_are_limited_displace_only_the_unused_and_are_swept() {
    let site = Site::start(one_node().flag("--operator-session-ttl", "365d")).await;
    let (default, browser) = (open_tenant(&site, "default", MCP).await, site.browser());
    default.patch("", json!({ "quotas": { "clients": 3 } })).await.expect(200);
    let (used, _) = register(&site, json!({ "client_name": "used" })).await;
    let consent = browser.enter(&browser.open(&used.authorize(json!({}))).await, ADA).await;
    used.redeem(&browser.submit(&consent, &[("decision", "allow")]).await).await;
    let strangers_after = async |days: u64| {
        clock::advance(Duration::from_secs(days * 86_400 + 60));
        site.node(0).post("/v1/admin/sweep").bearer(site.operator().await).send().await.expect(200);
        let all = default.list("/clients").await.into_iter().filter(|it| it["self_registered"].is_object());
        let mut names: Vec<_> = all.map(|client| text(&client["name"]).to_owned()).collect();
        names.sort();
        names
    };

    for name in ["first", "second", "third"] {
        clock::advance(Duration::from_secs(1));
        register(&site, json!({ "client_name": name })).await;
    }
    default.app("an-admins-own", json!({})).await;

    assert_eq!(strangers_after(0).await, ["second", "third", "used"]);
    assert_eq!(strangers_after(1).await, ["used"]);
    assert_eq!(strangers_after(58).await, ["used"]);
    assert!(strangers_after(1).await.is_empty());
}

#[tokio::test]
async fn an_address_may_register_and_spend_the_assertions_of_untried_clients_only_so_often() {
    let (cluster, key) = (one_node().flag("--callback-limit", 3).start().await, SigningKey::generate());
    let (node, open) = (cluster.node(0), json!({ "settings": { "client_registration": "open" } }));
    node.patch("/v1/tenants/default").bearer(cluster.operator().await).json(open).send().await.expect(200);
    let metadata =
        json!({ "grant_types": [DEVICE], "token_endpoint_auth_method": "private_key_jwt", "jwks": key.jwks() });
    let reply = node.post("/oauth/register").json(&metadata).send().await.expect(201);
    let id = text(&reply["client_id"]);

    for (status, error) in [(400, "unauthorized_client"), (400, "unauthorized_client"), (429, "rate_limited")] {
        asserting(node, id, &key.assertion(id, json!({}))).send().await.expect_oauth_error(status, error);
    }
    node.post("/oauth/register").json(&metadata).send().await.expect(429);
}
