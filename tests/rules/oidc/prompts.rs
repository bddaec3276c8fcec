//! When a person is asked to sign in again, or for consent.

use quorate_actors::clock::clock_passes;
use quorate_actors::openid::{ADA, GRACE, Site};
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn prompt_none_shows_no_page_and_says_what_is_missing() {
    let site = Site::start(one_node()).await;
    let app = site.tenant("acme").await.app("web", json!({ "require_consent": true })).await;
    let (browser, silent) = (site.browser(), app.authorize(json!({ "prompt": "none" })));

    assert_eq!(browser.open(&silent).await.error(), "login_required");
    let consent = browser.enter(&browser.open(&app.authorize(json!({}))).await, ADA).await;
    assert_eq!(browser.open(&silent).await.error(), "consent_required");
    browser.submit(&consent, &[("decision", "allow")]).await.code();
    assert_eq!(app.redeem(&browser.open(&silent).await).await.identity()["sub"], "ada");
}

#[tokio::test]
async fn prompt_login_and_select_account_ask_for_a_new_sign_in() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    acme.user("grace", json!({})).await;
    let (app, browser) = (acme.app("web", json!({})).await, site.browser());
    browser.sign_in(&app, ADA).await;

    for (prompt, identity, subject) in [("login", ADA, "ada"), ("select_account", GRACE, "grace")] {
        let form = browser.open(&app.authorize(json!({ "prompt": prompt }))).await;
        assert_eq!(app.redeem(&browser.enter(&form, identity).await).await.identity()["sub"], subject);
    }

    assert_eq!(app.redeem(&browser.open(&app.authorize(json!({}))).await).await.identity()["sub"], "grace");
}

#[tokio::test]
async fn max_age_asks_again_only_once_the_sign_in_is_older() {
    let site = Site::start(one_node()).await;
    let (app, browser) = (site.tenant("acme").await.app("web", json!({})).await, site.browser());
    let signed_in_at = browser.sign_in(&app, ADA).await.identity()["auth_time"].as_u64().unwrap();
    clock_passes(signed_in_at + 2).await;

    let recent_enough = browser.open(&app.authorize(json!({ "max_age": "3600" }))).await;
    assert_eq!(app.redeem(&recent_enough).await.identity()["auth_time"], signed_in_at);
    let silent = browser.open(&app.authorize(json!({ "max_age": "1", "prompt": "none" }))).await;
    assert_eq!(silent.error(), "login_required");

    for max_age in ["1", "0"] {
        let form = browser.open(&app.authorize(json!({ "max_age": max_age }))).await;
        let renewed = app.redeem(&browser.enter(&form, ADA).await).await.identity();
        assert!(renewed["auth_time"].as_u64().unwrap() > signed_in_at, "{renewed}");
    }
}

#[tokio::test]
async fn a_login_hint_fills_in_the_form_and_asks_again_if_it_names_someone_else() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    acme.user("grace", json!({})).await;
    let (app, browser) = (acme.app("web", json!({})).await, site.browser());
    let hinting = async |hint: &str| browser.open(&app.authorize(json!({ "login_hint": hint }))).await;

    let form = hinting(ADA).await;
    assert_eq!(form.input("identity"), ADA);
    browser.enter(&form, ADA).await.code();

    for same in [ADA, "ADA@example.test", "countess"] {
        assert!(hinting(same).await.has_code(), "{same} is who is signed in");
    }
    assert_eq!(hinting(GRACE).await.input("identity"), GRACE);
    let silent = browser.open(&app.authorize(json!({ "login_hint": GRACE, "prompt": "none" }))).await;
    assert_eq!(silent.error(), "login_required");
}

#[tokio::test]
async fn consent_is_remembered_for_each_user_client_and_scope() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    acme.user("grace", json!({})).await;
    let app = acme.app("web", json!({ "require_consent": null })).await;
    let wiki = acme.app("wiki", json!({ "require_consent": null })).await;
    let (browser, for_email) = (site.browser(), app.authorize(json!({ "scope": "openid email" })));

    let consent = browser.enter(&browser.open(&for_email).await, ADA).await;
    assert_eq!(browser.submit(&consent, &[("decision", "deny")]).await.error(), "access_denied");
    let consent = browser.open(&for_email).await;
    consent.assert_asks_for("decision");
    browser.submit(&consent, &[("decision", "allow")]).await.code();

    browser.open(&for_email).await.code();
    browser.open(&app.authorize(json!({ "scope": "openid" }))).await.code();
    let (laptop, graces) = (site.browser(), site.browser());
    laptop.enter(&laptop.open(&for_email).await, ADA).await.code();

    graces.enter(&graces.open(&for_email).await, GRACE).await.assert_asks_for("decision");
    browser.open(&wiki.authorize(json!({ "scope": "openid email" }))).await.assert_asks_for("decision");
    browser.open(&app.authorize(json!({ "scope": "openid", "prompt": "consent" }))).await.assert_asks_for("decision");

    let wider = browser.open(&app.authorize(json!({ "scope": "openid profile" }))).await;
    browser.submit(&wider, &[("decision", "allow")]).await.code();
    browser.open(&app.authorize(json!({ "scope": "openid profile email" }))).await.code();
}

#[tokio::test]
async fn a_client_that_is_made_again_inherits_no_consent() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, browser) = (acme.app("web", json!({ "require_consent": true })).await, site.browser());
    let consent = browser.enter(&browser.open(&app.authorize(json!({}))).await, ADA).await;
    browser.submit(&consent, &[("decision", "allow")]).await.code();

    acme.delete("/clients/web").await.expect(204);
    let namesake = acme.app("web", json!({ "require_consent": true })).await;

    browser.open(&namesake.authorize(json!({}))).await.assert_asks_for("decision");
}

#[tokio::test]
async fn consent_given_as_one_user_is_not_taken_for_the_next() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    acme.user("grace", json!({})).await;
    let (app, browser) = (acme.app("web", json!({ "require_consent": true })).await, site.browser());
    let adas_consent = browser.enter(&browser.open(&app.authorize(json!({}))).await, ADA).await;
    browser.enter(&browser.open(&app.authorize(json!({ "prompt": "login" }))).await, GRACE).await;

    browser.submit(&adas_consent, &[("decision", "allow")]).await;

    assert_eq!(browser.open(&app.authorize(json!({ "prompt": "none" }))).await.error(), "consent_required");
}
