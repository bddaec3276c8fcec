//! Tenants whose people are checked by the application's own backend.

use quorate_actors::openid::{ADA, Answer, GRACE, Site, Stub, text};
use quorate_harness::{assert_members, jwt, refused};
use serde_json::{Value, json};

use crate::one_node;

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
