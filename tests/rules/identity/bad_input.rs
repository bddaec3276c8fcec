//! Bad input gets a 400 that names its cause, and changes nothing.

use quorate_actors::operator::text;
use quorate_actors::tenant::{
    BCRYPT, NEW_PASSWORD, PASSWORD, Tenant, assert_problem, assert_refused, confirm_reset, email, merged,
};
use quorate_harness::{Method, Reply};
use serde_json::{Value, json};

use crate::blueprints::with_mail::one_node;

#[tokio::test]
async fn a_bad_tenant_is_refused_with_the_cause() {
    let cluster = one_node().start().await;
    let (node, operator) = (cluster.node(0), cluster.operator().await);
    let acme = Tenant::create(&cluster, "acme").await;
    let before = node.get("/v1/tenants").bearer(operator).send().await.expect(200);
    let create = |body: &Value| node.post("/v1/tenants").bearer(operator).json(body).send();

    for id in ["", "Acme", "a b", "a/b", "a:b", "..", "é", &"a".repeat(64)] {
        assert_names(create(&json!({ "id": id })).await, "id", &json!(id));
        let user = json!({ "email": email("ada"), "password": PASSWORD });
        let onboarding = json!({ "tenant": { "id": id, "name": "x" }, "user": user });
        assert_names(node.post("/v1/onboarding").json(&onboarding).send().await, "id", &onboarding);
    }
    for (settings, cause) in [
        (json!({ "colour": "red" }), "colour"),
        (json!({ "sign_in": "magic" }), "sign_in"),
        (json!({ "sign_in": "backend" }), "backend"),
        (json!({ "registration": "yes" }), "registration"),
        (json!({ "backend": {} }), "login_url"),
        (json!({ "backend": { "login_url": "not a URL" } }), "login_url"),
        (json!({ "permission_levels": [{ "group": "admins" }] }), "level"),
        (json!({ "default_permission_level": "" }), "level"),
    ] {
        let body = json!({ "settings": settings });
        assert_names(create(&body).await, cause, &body);
        assert_names(acme.patch("", body.clone()).await, cause, &body);
    }
    for (body, cause) in [(json!({ "name": "x".repeat(100_000) }), "name"), (json!({ "state": "active" }), "state")] {
        assert_names(acme.patch("", body.clone()).await, cause, &body);
    }

    assert_eq!(node.get("/v1/tenants").bearer(operator).send().await.expect(200), before);
    create(&json!({ "id": format!("0_-{}", "a".repeat(60)) })).await.expect(201);
}

#[tokio::test]
async fn a_bad_user_is_refused_with_the_cause() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let before = [acme.add_user("ada").await];
    let long = "x".repeat(100_000);
    let addresses = ["", " ", "ada", "@example.com", "ada@", "a b@example.com", "a@example.com\r\nBcc: b@example.com"];
    let huge_argon2 = "$argon2id$v=19$m=4194304,t=100,p=1$c29tZXNhbHQ$iekCn0Y3spW+sCcFanM2xBT63UP2sghkUoHLIUpWRS8";
    let mut unclear = Vec::new();

    for (field, values) in [
        ("email", json!(addresses)),
        ("email", json!([7, email(&long)])),
        ("username", json!(["a@b", long])),
        ("name", json!([7, long])),
        ("password", json!(["", "short", 12_345_678, long])),
        ("roles", json!(["admin", [7], [""], [long]])),
        ("groups", json!(["admins", [null], [long]])),
        ("id", json!(["", 1.5, true, "service:shop", long])),
        ("password_hash", json!(["", PASSWORD, "$1$salt$hash", &BCRYPT[0][..40], huge_argon2])),
        ("locked", json!(["perhaps", 2])),
        ("tenant_id", json!(["default"])),
    ] {
        for value in values.as_array().unwrap() {
            let change = json!({ field: value });
            let user = merged(json!({ "email": email("new") }), change.clone());
            let replies = [
                acme.post("/users", user.clone()).await,
                acme.post("/users/import", json!({ "users": [user] })).await,
                acme.patch("/users/ada", change.clone()).await,
            ];
            unclear.extend(replies.iter().filter_map(|reply| fails_to_name(reply, field, &change)));
        }
    }
    assert!(unclear.is_empty(), "{unclear:#?}");
    let both = json!({ "email": email("new"), "password": PASSWORD, "password_hash": BCRYPT[0] });
    assert_names(acme.post("/users", both.clone()).await, "password_hash", &both);
    acme.post("/users", json!({ "email": email("new"), "locked": true })).await.expect_problem(400);
    for fixed in [json!({ "id": "bob" }), json!({ "locked": true }), json!({ "password_hash": BCRYPT[0] })] {
        acme.patch("/users/ada", fixed).await.expect_problem(400);
    }
    for query in ["colour=red", "limit=0", "cursor=%21"] {
        acme.get(&format!("/users?{query}")).await.expect_problem(400);
    }
    Tenant::named(&cluster, "nowhere").await.get("/users").await.expect_problem(404);

    assert_eq!(acme.list("/users").await, before);
}

#[tokio::test]
async fn a_broken_body_link_or_cookie_is_refused_on_every_route_and_writes_nothing() {
    let cluster = one_node().start().await;
    let (node, default) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    default.set(json!({ "registration": true })).await;
    let admin = default.add_admin("ada").await.access_token;
    let applied = node.raft().await.unwrap().applied;
    let open = ["login", "register", "refresh", "password-reset", "password-reset/confirm", "verification"];

    for body in [&b"{"[..], b"7", b"[]", b"{} trailing", b"{\"\xff\": 1}", br#"{"colour": 1}"#] {
        let requests = open.map(|route| node.post(&format!("/v1/auth/{route}"))).into_iter().chain([
            node.post("/v1/auth/logout"),
            node.post("/v1/onboarding"),
            node.post("/v1/me/password").bearer(&admin),
            node.post("/v1/me/otp/confirm").bearer(&admin),
            node.delete("/v1/me/otp").bearer(&admin),
            default.by(&admin).request(Method::POST, "/users"),
            default.by(&admin).request(Method::POST, "/users/import"),
            default.by(&admin).request(Method::POST, "/impersonations"),
        ]);
        for request in requests {
            request.body("application/json", body).send().await.expect_problem(400);
        }
    }
    for junk in ["x", "%C3%A9", "a.b.c", &"A".repeat(4000)] {
        assert_problem(confirm_reset(node, junk, NEW_PASSWORD).send().await, 400, "invalid_link");
        assert_problem(node.get(&format!("/v1/onboarding/verify?token={junk}")).send().await, 400, "invalid_link");
        let refresh = node.post("/v1/auth/refresh").json(json!({ "refresh_token": junk }));
        assert_problem(refresh.send().await, 401, "invalid_grant");
        node.get("/v1/me").header("cookie", &format!("quorate_access={junk}")).send().await.expect_problem(401);
    }
    for field in ["identity", "password", "tenant"] {
        for junk in ["", "\0", &"x".repeat(100_000)] {
            assert_refused(default.login("ada", json!({ field: junk })).send().await);
        }
    }
    assert_refused(node.post("/v1/auth/refresh").send().await);
    node.get("/v1/onboarding/verify").send().await.expect_problem(400);

    assert_eq!(node.raft().await.unwrap().applied, applied);
}

#[track_caller]
fn assert_names(reply: Reply, cause: &str, request: &Value) {
    assert_eq!(fails_to_name(&reply, cause, request), None);
    reply.expect_problem(400);
}

/// What went wrong, unless the reply is a 400 that names `cause`.
fn fails_to_name(reply: &Reply, cause: &str, request: &Value) -> Option<String> {
    let named = reply.status == 400 && text(&reply.json["detail"]).contains(cause);
    (!named).then(|| format!("no {cause}: {:.100} gave {} {:.300}", request.to_string(), reply.status, reply.text))
}
