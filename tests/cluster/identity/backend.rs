//! Tenants whose people are checked by the application's own backend.

use quorate_actors::openid::{ADA, Answer, GRACE, PASSWORD, Site, Stub, text};
use quorate_harness::{Method, assert_members, jwt, refused};
use serde_json::{Value, json};

use crate::{one_node, three_nodes};

const SECRET: &str = "secret-of-the-backend-0c44";

#[tokio::test]
async fn the_backend_decides_who_signs_in_and_its_additions_are_passed_on() {
    let (site, backend) = (Site::start(one_node()).await, Stub::start().await);
    let acme = site.tenant("acme").await;
    acme.use_backend(&backend, json!({ "secret": SECRET })).await;
    let additional = json!({ "plan": "gold", "seats": [1, 2] });
    backend.serve("/login", json!({ "sub": 42, "sid": 7, "_additional": additional }));

    let session = acme.auth("login", json!({ "identity": "kim", "password": "pw", "otp": "123456" })).await.expect(200);

    let call = backend.take_call("/login");
    assert_eq!((call.method, call.authorization), (Method::POST, Some(format!("Bearer {SECRET}"))));
    assert_eq!(call.body, json!({ "identity": "kim", "password": "pw", "otp": "123456" }));
    assert_eq!(session["_additional"], additional);
    let me = site.node(0).get("/v1/me").bearer(text(&session["access_token"])).send().await.expect(200);
    assert_members(&me, json!({ "subject": "42", "tenant_id": "acme", "user": null }));
    let refresh = site.node(0).post("/v1/auth/refresh").json(json!({ "refresh_token": session["refresh_token"] }));
    assert_eq!(jwt::claims(text(&refresh.send().await.expect(200)["access_token"]))["sub"], "42");
    assert_eq!(acme.list("/users").await.len(), 1);
    assert!(!acme.get("").await.text.contains(SECRET) && !site.node(0).log().contains(SECRET));

    acme.use_backend(&backend, json!({})).await;
    acme.log_in("kim").await.expect(200);
    let call = backend.take_call("/login");
    assert_eq!((call.authorization, call.body), (None, json!({ "identity": "kim", "password": PASSWORD })));
}

#[tokio::test]
async fn a_refusal_by_the_backend_is_a_verdict_and_anything_else_is_not() {
    let (site, backend) = (Site::start(one_node()).await, Stub::start().await);
    let acme = site.tenant("acme").await;
    acme.use_backend(&backend, json!({})).await;

    for (answer, status, code) in [
        (Answer::Json(500, json!({ "sub": "kim", "sid": "s" })), 503, "upstream_unavailable"),
        (Answer::Json(200, json!({ "sid": "s" })), 503, "upstream_unavailable"),
        (Answer::Json(200, json!({ "sub": "kim" })), 503, "upstream_unavailable"),
        (Answer::Json(401, json!({ "message": "no such user" })), 401, "invalid_credentials"),
        (Answer::Json(200, json!({ "sub": ["kim"], "sid": "s" })), 503, "upstream_unavailable"),
        (Answer::Json(200, json!({ "sub": "service:billing", "sid": "s" })), 503, "upstream_unavailable"),
        (Answer::Chunked("<html>".into()), 503, "upstream_unavailable"),
        (Answer::Json(422, json!(null)), 401, "invalid_credentials"),
    ] {
        backend.answer("/login", [answer]);
        let reply = acme.log_in("kim").await;
        assert_eq!(reply.expect_problem(status)["code"], code);
        assert!(!reply.text.contains("no such user"));
        backend.take_call("/login");
    }
    assert_eq!(acme.list("/sessions?subject=kim").await, [] as [Value; 0]);
}

#[tokio::test]
async fn a_registration_goes_to_the_backend_with_whatever_fields_it_has() {
    let (site, backend) = (Site::start(one_node()).await, Stub::start().await);
    let acme = site.tenant("acme").await;
    acme.use_backend(&backend, json!({})).await;
    let register = || acme.auth("register", json!({ "nick": "kim", "pin": 1234, "extras": [true], "cookies": false }));

    backend.answer("/register", [Answer::Json(201, json!({ "sub": "kim", "sid": "s", "_additional": "welcome" }))]);
    let session = register().await.expect(201);
    assert_eq!(backend.take_call("/register").body, json!({ "nick": "kim", "pin": 1234, "extras": [true] }));
    assert_eq!(session["_additional"], "welcome");
    assert_members(&jwt::claims(text(&session["access_token"])), json!({ "sub": "kim", "tenant_id": "acme" }));

    backend.answer("/register", [Answer::Json(409, json!({ "message": "that nick is taken" }))]);
    let problem = register().await.expect_problem(400);
    assert!(
        problem["code"] == "registration_refused" && problem.to_string().contains("that nick is taken"),
        "{problem}"
    );

    backend.answer("/register", [Answer::Json(502, json!(null))]);
    assert_eq!(register().await.expect_problem(503)["code"], "upstream_unavailable");
    assert_eq!(backend.take_calls("/register").len(), 2);

    acme.set(json!({ "registration": false })).await;
    register().await.expect_problem(403);
    assert!(backend.take_calls("/register").is_empty());
}

#[tokio::test]
async fn the_backend_ends_the_sessions_of_one_pair_in_its_own_tenant() {
    let (site, backend) = (Site::start(three_nodes()).await, Stub::start().await);
    let (acme, globex) = (site.tenant("acme").await, site.tenant("globex").await);
    let mut tokens = Vec::new();
    for (tenant, sub, sid) in [(&acme, 42, 7), (&acme, 42, 7), (&acme, 42, 8), (&acme, 43, 7), (&globex, 42, 7)] {
        tenant.use_backend(&backend, json!({})).await;
        backend.serve("/login", json!({ "sub": sub, "sid": sid }));
        tokens.push(tenant.log_in("kim").await.expect(200)["access_token"].take());
    }
    let end_as = |client| site.next_node().delete("/v1/subjects/42/sessions?sid=7").basic(&client).send();

    end_as(acme.app("web", json!({})).await.credentials()).await.expect_problem(403);
    let entitled = acme.app("server", json!({ "permissions": ["sessions"] })).await;
    assert_eq!(end_as(entitled.credentials()).await.expect(200)["revoked_count"], 2);

    for node in site.nodes() {
        let mut verdicts = Vec::new();
        for token in &tokens {
            let tenant = jwt::claims(text(token))["tenant_id"].take();
            verdicts.push(node.validate_with(json!({ "token": token, "tenant": tenant })).await.map(drop));
        }
        assert_eq!(verdicts, [refused("revoked"), refused("revoked"), Ok(()), Ok(()), Ok(())]);
    }
}

#[tokio::test]
async fn the_pages_ask_the_backend_too_and_ending_the_pair_signs_the_browser_out() {
    let (site, backend) = (Site::start(one_node()).await, Stub::start().await);
    let acme = site.tenant("acme").await;
    acme.use_backend(&backend, json!({})).await;
    let (app, browser) = (acme.app("web", json!({ "permissions": ["sessions"] })).await, site.browser());
    backend.answer("/login", [Answer::Json(401, json!({})), Answer::Json(200, json!({ "sub": "kim", "sid": "s" }))]);

    let retry = browser.enter(&browser.open(&app.authorize(json!({}))).await, "kim").await;
    assert!(!retry.alert().is_empty());
    let grant = app.redeem(&browser.enter(&retry, "kim").await).await;
    assert_eq!(grant.identity()["sub"], "kim");

    site.node(0).delete("/v1/subjects/kim/sessions?sid=s").basic(&app.credentials()).send().await.expect(200);
    assert_eq!(app.validate(&grant.access_token).await, refused("revoked"));
    assert!(!browser.is_signed_in(&app).await);
}

#[tokio::test]
async fn only_admins_keep_their_local_password_when_others_do_the_checking() {
    let (site, backend) = (Site::start(one_node()).await, Stub::start().await);
    let acme = site.tenant("acme").await;
    acme.user("grace", json!({ "roles": ["admin"] })).await;
    acme.use_backend(&backend, json!({})).await;
    backend.answer("/login", [Answer::Json(401, json!({}))]);
    let _upstream = acme.provider("idp", json!({})).await;

    for way in ["backend", "upstream"] {
        acme.set(json!({ "sign_in": way })).await;
        let session = acme.log_in(GRACE).await.expect(200);
        site.node(0).get("/v1/tenants/acme/users").bearer(text(&session["access_token"])).send().await.expect(200);
        assert_eq!(acme.log_in(ADA).await.expect_problem(401)["code"], "invalid_credentials", "under {way}");
    }
    // The admin's password stayed here.
    assert_eq!(backend.take_call("/login").body["identity"], ADA);
}

#[tokio::test]
async fn a_subject_of_the_backend_is_not_the_local_user_with_that_id() {
    let (site, backend) = (Site::start(one_node()).await, Stub::start().await);
    let acme = site.tenant("acme").await;
    acme.user("grace", json!({ "roles": ["admin"] })).await;
    acme.use_backend(&backend, json!({})).await;
    backend.serve("/login", json!({ "sub": "grace", "sid": "s" }));

    acme.log_in("someone-else").await.expect_problem(403);

    backend.serve("/login", json!({ "sub": "ada", "sid": "s" }));
    let session = acme.log_in("someone-else").await.expect(200);
    site.node(0).get("/v1/me/otp").bearer(text(&session["access_token"])).send().await.expect_problem(403);
}
