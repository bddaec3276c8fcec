//! Pushed authorization requests (RFC 9126), with the cases of its §7.

use std::time::Duration;

use quorate_actors::clock;
use quorate_actors::openid::{ADA, App, CALLBACK, Site, text};
use quorate_actors::signing::SigningKey;
use quorate_harness::ISSUER;
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn only_what_was_pushed_counts_and_it_gives_one_code_however_often_it_is_opened() {
    let site = Site::start(one_node()).await;
    let app = site.tenant("acme").await.app("web", json!({ "require_pushed_authorization_requests": true })).await;
    let browser = site.browser();
    assert_eq!(browser.open(&app.authorize(json!({}))).await.error(), "invalid_request");
    assert_eq!(browser.open(&app.authorize(json!({ "pushed": "a 9999999999999" }))).await.error(), "invalid_request");

    let link = app.pushed(json!({ "scope": "openid" })).await;
    let other_tab = browser.open(&link).await;
    let form = browser.open(&format!("{link}&scope=openid+email&redirect_uri=https://evil.test/&state=x")).await;
    let back = browser.enter(&form, ADA).await;

    back.leads_to(CALLBACK);
    assert_eq!(app.redeem(&back).await.identity()["email"], json!(null));
    for again in [browser.open(&link).await, browser.enter(&other_tab, ADA).await] {
        assert!(again.location().is_none() && again.alert().contains("has been used"));
    }
}

#[tokio::test]
async fn a_form_that_is_sent_twice_is_answered_twice_and_opens_one_session() {
    let site = Site::start(one_node()).await;
    let (app, browser) = (site.tenant("acme").await.app("web", json!({})).await, site.browser());
    let form = browser.open(&app.pushed(json!({})).await).await;

    let (lost, seen) = (browser.enter(&form, ADA).await, browser.enter(&form, ADA).await);

    app.redeem(&seen).await.identity();
    assert_eq!(app.redemption(&lost.code(), json!({})).send().await.expect(400)["error"], "invalid_grant");
}

#[tokio::test]
async fn a_consent_that_is_sent_again_minutes_later_gets_no_second_code() {
    let site = Site::start(one_node()).await;
    let (app, browser) =
        (site.tenant("acme").await.app("web", json!({ "require_consent": true })).await, site.browser());
    let consent = browser.enter(&browser.open(&app.pushed(json!({})).await).await, ADA).await;
    browser.submit(&consent, &[("decision", "allow")]).await.code();

    clock::advance(Duration::from_secs(120));

    assert!(browser.submit(&consent, &[("decision", "allow")]).await.alert().contains("has been used"));
}

#[tokio::test]
async fn a_request_uri_is_its_own_clients_for_a_short_time_and_under_todays_rules() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, _other, browser) = (acme.app("web", json!({})).await, acme.app("other", json!({})).await, site.browser());
    let link = app.pushed(json!({})).await;

    for wrong in
        [link.replace("client_id=web", "client_id=other"), link.replace("client_id=web", ""), format!("{link}A")]
    {
        browser.open(&wrong).await.assert_refused();
    }
    let form = browser.open(&link).await;
    clock::advance(Duration::from_secs(90));
    browser.open(&link).await.assert_refused();
    let form = browser.open(form.url.as_str()).await;
    assert!(browser.enter(&form, ADA).await.has_code(), "a person may take longer than the browser to arrive");

    let link = app.pushed(json!({})).await;
    acme.patch("/clients/web", json!({ "redirect_uris": ["https://app.test/new"] })).await.expect(200);
    browser.open(&link).await.assert_dead_end();
}

#[tokio::test]
async fn a_push_is_checked_as_a_request_is_and_its_client_is_told() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, spa) = (acme.app("web", json!({})).await, acme.public_app("spa", json!({})).await);

    for (changes, error) in [
        (json!({ "redirect_uri": "https://evil.test/" }), "invalid_request"),
        (json!({ "request_uri": "urn:ietf:params:oauth:request_uri:a" }), "invalid_request"),
        (json!({ "request": "a.b.c" }), "request_not_supported"),
        (json!({ "response_type": "token" }), "unsupported_response_type"),
        (json!({ "scope": "made_up" }), "invalid_scope"),
        (json!({ "resource": "another" }), "invalid_target"),
    ] {
        app.pushing(changes).send().await.expect_oauth_error(400, error);
    }
    let no_pkce = json!({ "code_challenge": null, "code_challenge_method": null });
    spa.pushing(no_pkce).send().await.expect_oauth_error(400, "invalid_request");
    for secret in [None, Some("wrong")] {
        App::new(&site, "web", secret).pushing(json!({})).send().await.expect_oauth_error(401, "invalid_client");
    }
}

#[tokio::test]
async fn a_pushed_request_survives_the_choice_of_a_way_to_sign_in_and_binds_its_code_to_its_proof() {
    let site = Site::start(one_node()).await;
    let (acme, browser, key) = (site.tenant("acme").await, site.browser(), SigningKey::generate());
    let app = acme.public_app("spa", json!({ "require_pushed_authorization_requests": true })).await;
    let _providers = (acme.provider("one", json!({})).await, acme.provider("two", json!({})).await);
    let proof = || key.proof("POST", &format!("{ISSUER}/oauth/par"), None, json!({}));
    let mismatch = app.pushing(json!({ "dpop_jkt": SigningKey::generate().thumbprint() })).header("dpop", &proof());
    mismatch.send().await.expect_oauth_error(400, "invalid_dpop_proof");

    let pushed = app.pushing(json!({})).header("dpop", &proof()).send().await.expect(201);
    let choice = browser.open(&app.opening(text(&pushed["request_uri"]))).await;
    let by_password = &choice.links(false)[0].1;
    site.browser().open(by_password).await.assert_refused();
    let code = browser.enter(&browser.open(by_password).await, ADA).await.code();

    app.redemption(&code, json!({})).send().await.expect_oauth_error(400, "invalid_grant");
    key.binding(site.node(0), app.redemption(&code, json!({}))).await.expect(200);
}
