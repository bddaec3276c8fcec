//! Creating an account in the browser, and a tenant's look.

use std::time::Duration;

use quorate_actors::openid::{ADA, Answer, PASSWORD, Site, Stub, person};
use quorate_actors::{Launch, Server, clock};
use quorate_harness::eventually;
use serde_json::json;

use crate::one_node;

const NEW: &str = "new@example.test";

#[tokio::test]
async fn prompt_create_shows_the_form_even_to_someone_signed_in_and_only_where_people_may_register() {
    let site = Site::start(one_node()).await;
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    let app = acme.app("web", json!({})).await;
    let request = app.authorize(json!({ "prompt": "create", "login_hint": NEW }));
    assert_eq!(browser.open(&request).await.error(), "invalid_request");
    browser.sign_in(&app, ADA).await;

    acme.set(json!({ "registration": true })).await;
    let form = browser.open(&request).await;
    assert_eq!(form.input("email"), NEW);
    let back = browser.submit(&form, &[("email", NEW), ("password", PASSWORD)]).await;
    assert_eq!(app.redeem(&back).await.identity()["email"], NEW);

    acme.set(json!({ "registration": false })).await;
    browser.submit(&form, &[("email", "late@example.test"), ("password", PASSWORD)]).await.assert_refused();
}

#[tokio::test]
async fn a_taken_address_is_told_only_to_its_mailbox_where_addresses_must_be_verified() {
    let site = Site::start(one_node().with_onboarding()).await;
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    acme.set(json!({ "registration": true })).await;
    let form = browser.open(&acme.app("web", json!({})).await.authorize(json!({ "prompt": "create" }))).await;
    let sign_up = async |email| browser.submit(&form, &[("email", email), ("password", "some other password")]).await;
    assert!(sign_up(ADA).await.alert().contains("already"));

    acme.set(json!({ "require_verified_email": true })).await;
    clock::advance(Duration::from_secs(60));
    let (taken, free) = (sign_up(ADA).await, sign_up(NEW).await);

    assert_eq!((taken.reply.status, taken.visible_text().replace(ADA, NEW)), (200, free.visible_text()));
    let told = async || site.node(0).mail().contains("Subject: You already have an account").then_some(());
    eventually("the owner is told", told).await;
    acme.log_in(ADA).await.expect(200);
}

#[tokio::test]
async fn a_tenants_backend_takes_the_form_and_its_refusal_is_shown() {
    let site = Site::start(one_node()).await;
    let (acme, browser, backend) = (site.tenant("acme").await, site.browser(), Stub::start().await);
    acme.use_backend(&backend, json!({})).await;
    let app = acme.app("web", json!({})).await;
    let form = browser.open(&app.authorize(json!({ "prompt": "create" }))).await;

    backend.answer("/register", [Answer::Json(422, json!({ "message": "staff only" }))]);
    let again = browser.submit(&form, &[("email", NEW), ("password", PASSWORD)]).await;
    assert_eq!(again.alert(), "Staff only.");
    backend.serve("/register", json!({ "sub": "7", "sid": "1" }));
    let back = browser.submit(&again, &[("email", NEW), ("password", PASSWORD)]).await;
    assert_eq!(app.redeem(&back).await.identity()["sub"], "7");
}

#[tokio::test]
async fn a_logo_must_be_an_image_and_a_colour_a_colour() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let too_large = format!("data:image/gif;base64,R0lGODlh{}", "AAAA".repeat(22_000));
    let logos = ["https://example.test/logo.png", "data:text/html;base64,PGI+", "data:image/png;base64,!", &too_large];
    let colors = ["red", "#12345", "#fff;}", "", "#ééé"];
    for (name, value) in logos.map(|it| ("logo", it)).into_iter().chain(colors.map(|it| ("color", it))) {
        let problem = acme.patch("", json!({ "settings": { name: value } })).await.expect_problem(400);
        assert!(problem["detail"].as_str().unwrap().starts_with(&format!("settings.{name}")), "{problem}");
    }

    acme.set(json!({ "logo": "data:image/png;base64,R0lG\nODlh", "color": "#0A7" })).await;
    assert_eq!(acme.get("").await.expect(200)["settings"]["logo"], "data:image/gif;base64,R0lGODlh");
    let request = acme.app("web", json!({})).await.authorize(json!({}));
    assert!(site.browser().open(&request).await.reply.text.contains("--fill: #00aa77"));
    acme.patch("", json!({ "settings": { "logo": null, "color": null } })).await.expect(200);
    assert!(site.browser().open(&request).await.all("img").is_empty());
}

#[tokio::test]
async fn going_from_sign_up_back_to_sign_in_keeps_the_provider_and_the_form() {
    let site = Site::start(one_node()).await;
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    acme.set(json!({ "registration": true, "show_password_form": true })).await;

    let sign_up = browser.open(&browser.open(&app.authorize(json!({}))).await.link("Create account")).await;
    let sign_in = browser.open(&sign_up.link("Sign in")).await;

    sign_in.assert_asks_for("password");
    let departure = browser.open(&sign_in.links(true)[0].1).await;
    browser.open(&upstream.approve(&departure, person("ada", json!({})))).await.code();
}
