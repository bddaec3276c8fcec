//! Sessions that a browser holds in cookies: their attributes, and other origins.

use quorate_actors::cookies::{Jar, cookie};
use quorate_actors::tenant::{Tenant, assert_problem};
use quorate_harness::{ISSUER, Method, Request};
use serde_json::json;

use crate::blueprints::with_mail::one_node;

const SIBLING: &str = "https://app.quorate.test";

#[tokio::test]
async fn tokens_go_in_guarded_cookies_that_signing_out_clears() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    acme.set(json!({ "registration": true })).await;

    let registered = acme.register("ada", json!({ "cookies": true })).send().await;
    let signed_in = acme.login("ada", json!({ "cookies": true })).send().await;
    let refreshed = Jar::of(&signed_in).refresh(node).send().await;

    for (reply, status) in [(&registered, 201), (&signed_in, 200), (&refreshed, 200)] {
        let (body, jar) = (reply.expect(status), Jar::of(reply));
        assert!(body["session_id"].is_string() && reply.header("cache-control").contains("no-store"));
        assert!(!reply.text.contains(&jar.access) && !reply.text.contains(&jar.refresh), "{body}");
        for (name, path) in [("quorate_access", "Path=/"), ("quorate_refresh", "Path=/v1/auth")] {
            let (_, attributes) = cookie(reply, name);
            for attribute in ["HttpOnly", "Secure", "SameSite=Lax", path] {
                assert!(attributes.contains(&attribute), "{name} has only {attributes:?}");
            }
        }
    }
    let jar = Jar::of(&refreshed);
    let me = jar.send(node.get("/v1/me")).send().await;
    assert_eq!(me.expect(200)["session_id"], signed_in.json["session_id"]);
    assert!(me.header("cache-control").contains("no-store"));

    let signed_out = jar.send(node.post("/v1/auth/logout")).send().await;

    signed_out.expect(204);
    assert!(signed_out.header("cache-control").contains("no-store"));
    for (name, path) in [("quorate_access", "Path=/"), ("quorate_refresh", "Path=/v1/auth")] {
        let (value, attributes) = cookie(&signed_out, name);
        assert!(value.is_empty() && attributes.contains(&"Max-Age=0") && attributes.contains(&path), "{attributes:?}");
    }
    acme.assert_revoked(&jar.access).await;
    assert_problem(jar.refresh(node).send().await, 401, "invalid_grant");

    // The access cookie runs out long before the other.
    let idle = Jar::of(&registered);
    let only_refresh = format!("theme=dark; quorate_refresh={}", idle.refresh);
    node.post("/v1/auth/logout").header("cookie", &only_refresh).send().await.expect(204);
    acme.assert_revoked(&idle.access).await;
}

#[tokio::test]
async fn another_origin_can_neither_use_the_cookies_nor_ask_for_them() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    let bearer = acme.add_admin("ada").await;
    acme.set(json!({ "registration": true })).await;
    let jar = Jar::sign_in(acme, "ada").await;
    let before = (acme.list("/users").await, acme.list("/sessions?subject=ada").await);

    for (header, value) in [
        ("sec-fetch-site", "cross-site"),
        ("sec-fetch-site", "same-site"),
        ("origin", "https://elsewhere.test"),
        ("origin", "https://quorate.test.elsewhere.test"),
        ("origin", "https://quorate.test:8443"),
        ("origin", SIBLING),
        ("origin", "null"),
    ] {
        for request in [
            acme.login("ada", json!({ "cookies": true })),
            acme.register("bob", json!({ "cookies": true })),
            jar.refresh(node),
            jar.send(node.post("/v1/auth/logout")),
            jar.send(node.get("/v1/me")).header("origin", if header == "origin" { value } else { SIBLING }),
            jar.send(node.delete("/v1/me/sessions")),
            jar.send(node.post("/v1/me/otp")),
            jar.send(node.post("/v1/tenants/acme/users")).json(json!({ "email": "bob@example.com" })),
        ] {
            let reply = request.header(header, value).send().await;
            assert!(!reply.headers.contains_key("set-cookie"), "{header}: {value} gave {reply:?}");
            assert!(!reply.headers.contains_key("access-control-allow-origin"), "{header}: {value} gave {reply:?}");
            assert_problem(reply, 403, "cross_origin");
        }
        // No browser adds a Bearer token by itself.
        node.get("/v1/me").bearer(&bearer.access_token).header(header, value).send().await.expect(200);
    }
    assert_eq!((acme.list("/users").await, acme.list("/sessions?subject=ada").await), before);

    for (header, value) in [("sec-fetch-site", "same-origin"), ("sec-fetch-site", "none"), ("origin", ISSUER)] {
        jar.send(node.get("/v1/tenants/acme/users")).header(header, value).send().await.expect(200);
    }
}

#[tokio::test]
async fn another_site_may_link_to_a_read_but_not_fetch_it() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user("ada").await;

    let jar = Jar::sign_in(acme, "ada").await;
    let read = || jar.send(acme.node.get("/v1/me")).header("sec-fetch-site", "cross-site");

    read().send().await.expect(200);
    assert_problem(read().header("origin", "https://other.test").send().await, 403, "cross_origin");
}

#[tokio::test]
async fn an_allowed_origin_uses_the_cookies_under_cors_but_only_those_of_its_tenant() {
    let cluster = one_node().start().await;
    let (acme, other) = (Tenant::create(&cluster, "acme").await, Tenant::create(&cluster, "other").await);
    let node = cluster.node(0);
    acme.add_user("ada").await;
    other.add_user("ada").await;
    let from_sibling =
        |request: Request| request.header("origin", SIBLING).header("sec-fetch-site", "same-site").send();

    acme.patch("/clients/quorate:acme", json!({ "allowed_origins": [SIBLING] })).await.expect(200);

    let preflight = node.request(Method::OPTIONS, "/v1/auth/login").header("access-control-request-method", "POST");
    let preflight = from_sibling(preflight.header("access-control-request-headers", "content-type")).await;
    let signed_in = from_sibling(acme.login("ada", json!({ "cookies": true }))).await;
    let me = from_sibling(Jar::of(&signed_in).send(node.get("/v1/me"))).await;
    let refreshed = from_sibling(Jar::of(&signed_in).refresh(node)).await;
    assert!(preflight.header("access-control-allow-headers").to_lowercase().contains("content-type"));
    for reply in [preflight, signed_in, me, refreshed] {
        assert!((200..300).contains(&reply.status), "{reply:?}");
        assert_eq!(reply.header("access-control-allow-origin"), SIBLING);
        assert_eq!(reply.header("access-control-allow-credentials"), "true");
    }

    let theirs = Jar::sign_in(other, "ada").await;
    for request in
        [other.login("ada", json!({ "cookies": true })), theirs.send(node.get("/v1/me")), theirs.refresh(node)]
    {
        assert_problem(from_sibling(request).await, 403, "cross_origin");
    }
}
