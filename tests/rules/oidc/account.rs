//! The account page: who may do what on it, and forms that come twice or late.

use std::time::Duration;

use quorate_actors::clock;
use quorate_actors::openid::{ADA, GRACE, PASSWORD, Site, parameter, person, text};
use quorate_harness::refused;
use serde_json::json;

use crate::one_node;

const MINUTE: Duration = Duration::from_secs(60);

#[tokio::test]
async fn an_old_sign_in_sees_the_page_and_must_sign_in_again_to_make_a_credential() {
    let site = Site::start(one_node()).await;
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    browser.enter_account("acme", ADA).await;
    clock::advance(11 * MINUTE);
    let overview = browser.account("acme").await;

    for task in ["Create a key", "Add a passkey", "Set up"] {
        browser.open(&overview.link(task)).await.assert_asks_for("password");
        let mut form = overview.form("Sign out");
        form.action = overview.link(task).parse().unwrap();
        browser.send(&form, &[("name", "sly")]).await.assert_asks_for("password");
    }
    assert!(acme.list("/api-keys").await.is_empty());

    let form = browser.enter(&browser.open(&overview.link("Create a key")).await, ADA).await;
    clock::advance(15 * MINUTE);
    browser.submit(&form, &[("name", "slow typist")]).await.assert_says("Keep this key now");
}

#[tokio::test]
async fn a_provider_is_asked_again_and_so_is_the_authenticator_that_it_skipped() {
    let site = Site::start(one_node()).await;
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    upstream.vouch(&browser, &app, person("ada", json!({}))).await.code();
    let (code, _) = acme.enrol(ADA).await;

    let departure = browser.open(&browser.account("acme").await.link("Turn off")).await;
    let asked = browser.open(&upstream.approve(&departure, person("ada", json!({})))).await;
    let confirm = browser.submit(&asked, &[("otp", &code)]).await;
    browser.submit(&confirm, &[]).await.assert_says("Your authenticator is off");
}

#[tokio::test]
async fn a_device_that_was_signed_out_is_not_let_back_in_by_its_providers_session() {
    let site = Site::start(one_node()).await;
    let (acme, phone, desk) = (site.tenant("acme").await, site.browser(), site.browser());
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    let prompt = async || parameter(&phone.open(&app.authorize(json!({}))).await.location().unwrap(), "prompt");
    assert_eq!(prompt().await, None);
    for browser in [&phone, &desk] {
        upstream.vouch(browser, &app, person("ada", json!({}))).await.code();
    }

    desk.send(&desk.account("acme").await.form("Sign out the others"), &[]).await;

    assert_eq!(prompt().await.as_deref(), Some("login"));
}

#[tokio::test]
async fn a_form_that_is_sent_again_revives_neither_a_revoked_key_nor_a_spent_code() {
    let site = Site::start(one_node()).await;
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    let (code, _) = acme.enrol(ADA).await;
    let overview = browser.submit(&browser.enter_account("acme", ADA).await, &[("otp", &code)]).await;

    let form = browser.open(&overview.link("Create a key")).await;
    let key = browser.submit(&form, &[("name", "cron")]).await.all("code").remove(0).text;
    acme.delete(&format!("/api-keys/{}", acme.list("/api-keys").await[0]["id"].as_str().unwrap())).await.expect(204);
    assert!(!browser.submit(&form, &[("name", "cron")]).await.reply.text.contains(&key));
    assert!(!browser.submit(&form, &[("name", "another")]).await.reply.text.contains(&key));
    assert!(site.node(0).validate_with(json!({ "token": key, "tenant": "acme" })).await.is_err());

    let form = browser.open(&overview.link("New recovery codes")).await;
    let spent = browser.submit(&form, &[]).await.all("code").remove(0).text;
    let log_in =
        async || acme.auth("login", json!({ "identity": ADA, "password": PASSWORD, "otp": spent })).await.status;
    assert_eq!(log_in().await, 200);
    for other_entries in [&[][..], &[("name", "x")]] {
        browser.submit(&form, other_entries).await;
        assert_eq!(log_in().await, 401);
    }
}

#[tokio::test]
async fn a_form_is_good_only_in_its_own_browser_and_for_half_an_hour() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    acme.user("grace", json!({})).await;
    let (app, ada, phone, grace) = (acme.app("web", json!({})).await, site.browser(), site.browser(), site.browser());
    let on_phone = phone.sign_in(&app, ADA).await.access_token;
    let ending = ada.enter_account("acme", ADA).await.form("Sign out Unknown device");
    let graces = grace.enter_account("acme", GRACE).await.form("Sign out");

    phone.send(&ending, &[]).await.assert_refused();
    grace.send(&ending, &[("ticket", &graces.ticket)]).await;
    app.validate(&on_phone).await.unwrap();
    clock::advance(31 * MINUTE);
    assert!(ada.send(&ending, &[]).await.alert().contains("nothing was changed"));
    assert!(phone.is_signed_in(&app).await);

    ada.send(&ada.account("acme").await.form("Sign out the others"), &[]).await;
    assert!(!phone.is_signed_in(&app).await && ada.is_signed_in(&app).await && grace.is_signed_in(&app).await);
}

#[tokio::test]
async fn a_browser_is_one_device_across_its_sign_ins_and_signing_out_ends_everyones_applications_in_it() {
    let site = Site::start(one_node().flag("--access-token-ttl", "3d")).await;
    let acme = site.tenant("acme").await;
    acme.user("grace", json!({})).await;
    let (first, second) = (acme.app("first", json!({})).await, acme.app("second", json!({})).await);
    let (shared, other) = (site.browser(), site.browser());
    let (graces, elsewhere) = (shared.sign_in(&first, GRACE).await, other.sign_in(&first, ADA).await);
    clock::advance(25 * 60 * MINUTE);
    let adas = shared.sign_in(&first, ADA).await;
    clock::advance(25 * 60 * MINUTE);
    shared.sign_in(&second, ADA).await;
    shared.account("acme").await.assert_says("Signed in to first, second");

    clock::advance(21 * 60 * MINUTE);
    shared.submit(&shared.open(&second.logout(json!({}))).await, &[]).await;

    for ended in [graces, adas] {
        assert_eq!(first.validate(&ended.access_token).await, refused("revoked"));
    }
    first.validate(&elsewhere.access_token).await.unwrap();
}

#[tokio::test]
async fn another_persons_hint_does_not_end_a_browsers_applications_unasked() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    acme.user("grace", json!({})).await;
    let (app, browser) = (acme.app("web", json!({})).await, site.browser());
    let own = browser.sign_in(&app, ADA).await;
    clock::advance(25 * 60 * MINUTE);
    let hint = site.browser().sign_in(&app, GRACE).await.id_token;

    browser.open(&app.logout(json!({ "id_token_hint": hint }))).await.assert_says("Sign out?");

    app.refresh(&own.refresh_token).await.unwrap();
}

#[tokio::test]
async fn consent_to_a_client_whose_tokens_were_revoked_can_still_be_withdrawn() {
    let site = Site::start(one_node()).await;
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    let app = acme.app("web", json!({ "require_consent": true })).await;
    let consent = browser.enter(&browser.open(&app.authorize(json!({}))).await, ADA).await;
    browser.submit(&consent, &[("decision", "allow")]).await.code();
    assert!(acme.post("/clients/web/revoke", json!({})).await.status < 300);
    let tokens = app.redeem(&browser.open(&app.authorize(json!({}))).await).await;
    let kept = browser.open(&app.authorize(json!({}))).await;

    browser.send(&browser.account("acme").await.form("Remove access web"), &[]).await;

    assert_eq!(app.redemption(&kept.code(), json!({})).send().await.expect(400)["error"], "invalid_grant");
    assert_eq!(app.validate(&tokens.access_token).await, refused("revoked"));
    assert_eq!(browser.open(&app.authorize(json!({ "prompt": "none" }))).await.error(), "consent_required");
}

#[tokio::test]
async fn signing_the_others_out_records_the_end_of_each_impersonation() {
    let site = Site::start(one_node()).await;
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    acme.user("grace", json!({ "roles": ["admin"] })).await;
    let admin = acme.log_in(GRACE).await.expect(200);
    acme.log_in(ADA).await.expect(200);
    for reason in ["one", "another"] {
        let start = site.node(0).post("/v1/tenants/acme/impersonations").bearer(text(&admin["access_token"]));
        start.json(json!({ "user_id": "ada", "reason": reason })).send().await.expect(201);
    }

    browser.send(&browser.enter_account("acme", ADA).await.form("Sign out the others"), &[]).await;

    assert_eq!(acme.list("/audit?kind=impersonation.end").await.len(), 2);
}
