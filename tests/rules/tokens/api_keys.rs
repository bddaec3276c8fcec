//! API keys, of users and of clients.

use std::time::Duration;

use quorate_actors::clock::{self, wall_time};
use quorate_actors::impersonation;
use quorate_actors::openid::{self, ADA, Site};
use quorate_actors::operator::{column, text, time};
use quorate_actors::policies::{check, may, policy};
use quorate_actors::programs::{ApiKey, Device, command_line};
use quorate_actors::sharing::{API, share_api};
use quorate_actors::signing::SigningKey;
use quorate_actors::tenant::{Tenant, assert_names, assert_refused, items};
use quorate_harness::{Credentials, ISSUER, assert_members, eventually, refused};
use serde_json::json;

use crate::blueprints::with_loopback::one_node;

#[tokio::test]
async fn a_users_key_is_shown_once_and_works_wherever_a_token_is_validated_until_it_is_revoked() {
    let cluster = one_node().start().await;
    let (node, default) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    default.add_user_with("ada", json!({ "roles": ["admin"] })).await;
    default.grant("ada", "reader", policy("documents:read")).await;
    let fields = json!({ "name": "Nightly", "user_id": "ada", "scope": "read", "audience": "api", "expires_in": 3600 });
    let created = default.post("/api-keys", fields).await.expect(201);
    let ApiKey { id, key } = &ApiKey::of(&created);
    assert!(key.starts_with("qak_") && key.len() == 76, "{key}");
    assert_members(
        &created,
        json!({ "user_id": "ada", "client_id": null, "created_by": "operator:admin", "last_used_at": null }),
    );
    for path in ["/api-keys", &format!("/api-keys/{id}"), "/audit"] {
        let shown = default.get(path).await.text;
        assert!(shown.contains(id) && !shown.contains(&key[4..20]), "{shown}");
    }

    let claims = node.validate_with(json!({ "token": key, "audience": "api" })).await.unwrap();
    let expected = json!({
        "sub": "ada", "scope": "read", "aud": "api", "roles": ["admin"], "token_type": "api_key", "jti": id,
        "exp": clock::now() + 3600, "sid": null,
    });
    assert_members(&claims, expected);
    assert_members(
        &node.introspect(key).await.unwrap(),
        json!({ "active": true, "sub": "ada", "token_use": "api_key" }),
    );
    assert_eq!(check(node, key, may("documents:read")).send().await.expect(200)["allowed"], true);
    assert_eq!(check(node, key, may("documents:write")).send().await.expect(200)["allowed"], false);
    assert_members(&default.recorded("kind=decision", 2).await[0], json!({ "actor": "user:ada", "api_key_id": id }));
    let gate = |query: &str| node.get(&format!("/v1/forward-auth?{query}")).bearer(key).send();
    assert_eq!(gate("audience=api&scope=read").await.header("x-auth-email"), "ada@example.com");
    assert_eq!([gate("audience=api&scope=write").await.status, gate("audience=billing").await.status], [403, 401]);
    let bulk = node.post("/v1/validate").json(json!({ "tokens": [key, &key[..75]] })).send().await.expect(200);
    assert_eq!([&bulk["results"][0]["valid"], &bulk["results"][1]["code"]], [&json!(true), &json!("malformed")]);

    // It has its user's rights of today, and none over Quorate itself.
    assert_refused(default.by(key).get("/users").await);
    assert_refused(node.post("/v1/me/api-keys").bearer(key).json(json!({ "name": "Another" })).send().await);
    default.patch("/users/ada", json!({ "roles": [] })).await.expect(200);
    assert_eq!(node.validate(key).await.unwrap()["roles"], json!([]));
    assert_eq!(node.revoke(key).await, refused("unauthorized_client"));

    default.delete(&format!("/api-keys/{id}")).await.expect(204);
    cluster.assert_revoked_everywhere(key).await;
    assert_eq!(node.introspect(key).await.unwrap(), json!({ "active": false }));
    assert_eq!([gate("").await.status, check(node, key, may("documents:read")).send().await.status], [401, 401]);
    default.delete(&format!("/api-keys/{id}")).await.expect_problem(404);
}

#[tokio::test]
async fn a_clients_key_has_no_more_than_its_client_has_today() {
    let cluster = one_node().start().await;
    let (node, default) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    default.put("/clients/app/policies/reader", policy("documents:read")).await.expect(200);
    let ApiKey { key, .. } = default.add_api_key(json!({ "client_id": "app", "audience": ["api", "billing"] })).await;
    let as_secret = Credentials { id: "app".into(), secret: key.clone() };

    assert_members(&node.validate(&key).await.unwrap(), json!({ "sub": "app", "scope": "read write" }));
    assert_eq!(check(node, &key, may("documents:read")).send().await.expect(200)["allowed"], true);
    assert_eq!(node.acting_as(&as_secret).client_token().await, refused("invalid_client"));
    default.patch("/clients/app", json!({ "scopes": ["read"], "audiences": ["api"] })).await.expect(200);
    assert_members(&node.validate(&key).await.unwrap(), json!({ "aud": "api", "scope": "read" }));

    node.revoke(&key).await.unwrap();
    cluster.assert_revoked_everywhere(&key).await;
}

#[tokio::test]
async fn a_key_dies_for_good_with_its_user_its_client_its_share_or_its_tenant() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    share_api(&cluster, "api", json!(["acme"])).await.expect(200);
    for user in ["locked", "deleted", "guest", "spared"] {
        acme.add_user(user).await;
    }
    acme.add_client("robot", json!({})).await;
    let of_user = async |user: &str| acme.add_api_key(json!({ "user_id": user })).await;
    let (locked, deleted, spared) = (of_user("locked").await, of_user("deleted").await, of_user("spared").await);
    let guest = acme.add_api_key(json!({ "user_id": "guest", "audience": "api" })).await;
    let robot = acme.add_api_key(json!({ "client_id": "robot" })).await;
    let at_api =
        |tenant| cluster.node(0).validate_with(json!({ "token": guest.key, "audience": "api", "tenant": tenant }));
    assert_eq!((at_api(json!("*")).await.is_ok(), at_api(json!(null)).await), (true, refused("wrong_tenant")));

    acme.act("/users/locked/lock").await.expect(200);
    acme.post("/api-keys", json!({ "name": "Late", "user_id": "locked" })).await.expect_problem(403);
    acme.act("/users/locked/unlock").await.expect(200);
    acme.delete("/users/deleted").await.expect(204);
    acme.add_user("deleted").await;
    acme.delete("/clients/robot").await.expect(204);
    acme.add_client("robot", json!({})).await;
    for tenants in [json!([]), json!(["acme"])] {
        share_api(&cluster, "api", tenants).await.expect(200);
    }

    for dead in [&locked, &deleted, &robot, &guest] {
        acme.assert_revoked(&dead.key).await;
    }
    assert_eq!(acme.get(&format!("/api-keys/{}", guest.id)).await.expect(200)["status"], "revoked");
    acme.assert_valid(&spared.key).await;
    acme.act("/suspend").await.expect(200);
    acme.act("/resume").await.expect(200);
    acme.assert_revoked(&spared.key).await;
    assert!(acme.list("/api-keys").await.is_empty());
}

#[tokio::test]
async fn a_key_does_not_follow_its_audience_to_another_tenant() {
    let cluster = one_node().start().await;
    let (acme, globex) = (Tenant::create(&cluster, "acme").await, Tenant::create(&cluster, "globex").await);
    acme.add_user("ada").await;
    acme.add_client("shop", json!({ "audiences": ["shop-api"] })).await;
    let ApiKey { key, .. } = acme.add_api_key(json!({ "user_id": "ada", "audience": "shop-api" })).await;

    acme.delete("/clients/shop").await.expect(204);
    globex.add_client("store", json!({ "audiences": ["shop-api"] })).await;

    assert_eq!(
        cluster.node(0).validate_with(json!({ "token": key, "audience": "shop-api" })).await,
        refused("wrong_audience")
    );
}

#[tokio::test]
async fn a_key_expires_and_its_last_use_is_written_at_most_once_in_a_quarter_of_an_hour() {
    let cluster = one_node().flag("--operator-session-ttl", "1d").start().await;
    let (node, default) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    let of_app = async || default.add_api_key(json!({ "client_id": "app", "expires_in": 1000 })).await;
    let (busy, marker) = (of_app().await, of_app().await);
    let shown = async |key: &ApiKey| default.get(&format!("/api-keys/{}", key.id)).await.expect(200);
    let is_noted = async |key: &ApiKey| {
        node.validate(&key.key).await.unwrap();
        let now = |at: &serde_json::Value| at.is_string() && time(at) == wall_time();
        eventually("the use is noted", async || Some(shown(key).await["last_used_at"].clone()).filter(now)).await
    };

    let first = is_noted(&busy).await;
    clock::advance(Duration::from_secs(899));
    node.validate(&busy.key).await.unwrap();
    is_noted(&marker).await;
    assert_eq!(shown(&busy).await["last_used_at"], first);
    clock::advance(Duration::from_secs(1));
    is_noted(&busy).await;

    clock::advance(Duration::from_secs(200));
    assert_eq!(
        (node.validate(&busy.key).await, &shown(&busy).await["status"]),
        (refused("expired"), &json!("expired"))
    );
    node.post("/v1/admin/sweep").bearer(cluster.operator().await).send().await.expect(200);
    assert_eq!(node.validate(&busy.key).await, refused("expired"));

    // The expired make room for an owner's hundred.
    for _ in 0..100 {
        of_app().await;
    }
    assert_eq!(node.validate(&busy.key).await, refused("revoked"));
    default.post("/api-keys", json!({ "name": "One more", "client_id": "app" })).await.expect_problem(409);
}

#[tokio::test]
async fn people_manage_their_own_keys_and_nobody_elses() {
    let cluster = one_node().start().await;
    let (node, default) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    default.patch("/clients/quorate:default", json!({ "audiences": ["api"], "scopes": ["read"] })).await.expect(200);
    let (ada, grace, root) =
        (default.enter("ada").await, default.enter("grace").await, default.add_admin("root").await);
    let create = |token: &str, fields| {
        node.post("/v1/me/api-keys").bearer(token).json(openid::with(json!({ "name": "Mine" }), fields)).send()
    };

    let own = ApiKey::of(&create(&ada, json!({})).await.expect(201));

    assert_members(&node.validate(&own.key).await.unwrap(), json!({ "sub": "ada", "aud": "api", "scope": "read" }));
    for more in [
        json!({ "scope": "write" }),
        json!({ "audience": "billing" }),
        json!({ "user_id": "grace" }),
        json!({ "client_id": "app" }),
    ] {
        create(&ada, more).await.expect_problem(400);
    }
    let as_ada =
        default.by(&root.access_token).post("/impersonations", impersonation::request("ada")).await.expect(201);
    for token in [text(&as_ada["access_token"]), &node.open_session("ada").await.access_token] {
        create(token, json!({})).await.expect_problem(403);
    }
    let path = format!("/v1/me/api-keys/{}", own.id);
    assert!(items(node.get("/v1/me/api-keys").bearer(&grace).send().await).is_empty());
    node.get(&path).bearer(&grace).send().await.expect_problem(404);
    node.delete(&path).bearer(&grace).send().await.expect_problem(404);
    assert_eq!(column(&items(node.get("/v1/me/api-keys").bearer(&ada).send().await), "created_by"), ["user:ada"]);
    node.delete(&path).bearer(&ada).send().await.expect(204);
    cluster.assert_revoked_everywhere(&own.key).await;
}

fn with_own_keys(fields: serde_json::Value) -> serde_json::Value {
    openid::with(fields, json!({ "scopes": ["openid", "email", "profile", "api_keys"] }))
}

#[tokio::test]
async fn an_applications_token_makes_a_key_only_if_the_application_is_trusted_and_for_no_more_than_it_has() {
    let site = Site::start(one_node()).await;
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    let web = acme.app("web", with_own_keys(json!({}))).await;
    let guest = acme.app("guest", with_own_keys(json!({ "require_consent": true }))).await;
    let unasked = browser.sign_in(&web, ADA).await.access_token;
    let own = web.redeem(&browser.open(&web.authorize(json!({ "scope": null }))).await).await.access_token;
    let consent = browser.open(&guest.authorize(json!({ "scope": null }))).await;
    let third_party = guest.redeem(&browser.submit(&consent, &[("decision", "allow")]).await).await.access_token;
    let create = |token: &str, fields| site.node(0).post("/v1/me/api-keys").bearer(token).json(fields).send();

    assert_names(&create(&unasked, json!({ "name": "Mine" })).await, 403, "api_keys");
    site.node(0).get("/v1/me/api-keys").bearer(&unasked).send().await.expect_problem(403);
    create(&third_party, json!({ "name": "Mine" })).await.expect_problem(403);
    create(&own, json!({ "name": "Mine", "audience": "guest" })).await.expect_problem(400);
    let made = create(&own, json!({ "name": "Mine", "scope": "email" })).await.expect(201);

    assert_members(&made, json!({ "audience": ["web"], "scope": "email" }));
    web.validate(text(&made["key"])).await.unwrap();
}

#[tokio::test]
async fn no_key_sheds_a_binding_a_limit_on_claims_or_the_risk_of_a_devices_code() {
    let (site, key) = (Site::start(one_node()).await, SigningKey::generate());
    let (node, acme, browser) = (site.node(0), site.tenant("acme").await, site.browser());
    let web = acme.app("web", with_own_keys(json!({}))).await;
    let shy = acme.app("shy", with_own_keys(json!({ "claims_follow_scope": true }))).await;
    let (cli, path) = (acme.public_app("cli", with_own_keys(command_line())).await, "/v1/me/api-keys");
    let form = browser.open(&shy.authorize(json!({ "scope": null }))).await;
    let limited = shy.redeem(&browser.enter(&form, ADA).await).await.access_token;
    let device = Device::start(&cli, json!({})).await;
    device.decide(&browser, "allow").await;
    let code = browser.open(&web.authorize(json!({ "scope": null }))).await.code();
    let bound = key.binding(node, web.redemption(&code, json!({}))).await.expect(200);
    let bound = text(&bound["access_token"]);
    let proof = key.proof("POST", &format!("{ISSUER}{path}"), Some(bound), json!({}));

    for request in [
        node.post(path).bearer(&limited),
        node.post(path).bearer(text(&device.poll().await.unwrap()["access_token"])),
        node.post(path).header("authorization", &format!("DPoP {bound}")).header("dpop", &proof),
    ] {
        assert_names(&request.json(json!({ "name": "Mine" })).send().await, 403, "a key cannot be made");
    }
    acme.app("strict", json!({ "dpop_bound_access_tokens": true })).await;
    assert_names(&acme.post("/api-keys", json!({ "name": "Key", "client_id": "strict" })).await, 400, "bound");
}

#[tokio::test]
async fn a_guests_key_cannot_pass_for_another_tenants_user() {
    let cluster = one_node().start().await;
    let globex = Tenant::create(&cluster, "globex").await;
    share_api(&cluster, API, json!("*")).await.expect(200);
    globex.patch("/clients/quorate:globex", json!({ "token_profile": { "sub": "email" } })).await.expect(200);
    globex.add_user("eve").await;
    let key = globex.add_api_key(json!({ "user_id": "eve", "audience": API })).await.key;
    let validate =
        async || cluster.node(0).validate_with(json!({ "token": key, "audience": API, "tenant": "*" })).await;
    assert_members(&validate().await.unwrap(), json!({ "sub": "eve@example.com", "policy_omitted": true }));

    globex.patch("/users/eve", json!({ "email": "acme/ada@example.com" })).await.expect(200);

    assert_eq!(validate().await, refused("revoked"));
}

#[tokio::test]
async fn bad_fields_are_named_an_owner_has_a_hundred_keys_and_lists_are_paged_and_filtered() {
    let cluster = one_node().start().await;
    let default = Tenant::named(&cluster, "default").await;
    default.add_user("ada").await;
    Tenant::create(&cluster, "acme").await.add_client("theirs", json!({ "audiences": ["their-api"] })).await;

    for (fields, status, cause) in [
        (json!({ "name": " " }), 400, "name"),
        (json!({ "user_id": null }), 400, "user_id or client_id"),
        (json!({ "client_id": "app" }), 400, "user_id or client_id"),
        (json!({ "user_id": "nobody" }), 404, "nobody"),
        (json!({ "user_id": null, "client_id": "theirs" }), 404, "client"),
        (json!({ "user_id": null, "client_id": "quorate:default" }), 400, "client_id"),
        (json!({ "user_id": null, "client_id": "app", "scope": "admin" }), 400, "admin"),
        (json!({ "audience": "their-api" }), 400, "their-api"),
        (json!({ "audience": "nobodys" }), 400, "nobodys"),
        (json!({ "expires_in": 0 }), 400, "expires_in"),
        (json!({ "expires_in": u64::MAX }), 400, "expires_in"),
    ] {
        let fields = openid::with(json!({ "name": "Key", "user_id": "ada" }), fields);
        assert_names(&default.post("/api-keys", fields).await, status, cause);
    }
    for _ in 0..100 {
        default.add_api_key(json!({ "user_id": "ada" })).await;
    }
    assert_names(&default.post("/api-keys", json!({ "name": "Key", "user_id": "ada" })).await, 409, "limit");
    default.add_api_key(json!({ "client_id": "app" })).await;

    for (filter, rest) in [("", 41), ("&user_id=ada", 40)] {
        let first = default.get(&format!("/api-keys?limit=60{filter}")).await.expect(200);
        assert_eq!(
            default.list(&format!("/api-keys?limit=60{filter}&cursor={}", text(&first["next"]))).await.len(),
            rest
        );
    }
    assert_eq!(default.list("/api-keys?client_id=app").await.len(), 1);
}
