//! The forms that authorization and sign-out requests take in the field.

use quorate_actors::openid::{ADA, CALLBACK, GRACE, SIGNED_OUT, STATE, Site, forged, parameter};
use quorate_harness::{ISSUER, Method};
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn a_hint_gets_a_code_only_for_the_person_whom_it_names() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    acme.user("grace", json!({})).await;
    let (app, adas, graces) = (acme.app("web", json!({})).await, site.browser(), site.browser());
    let hint = adas.sign_in(&app, ADA).await.id_token;
    graces.sign_in(&app, GRACE).await;
    let elsewhere =
        site.browser().sign_in(&site.tenant("globex").await.app("far", json!({})).await, ADA).await.id_token;
    let silently = |hint: &str| app.authorize(json!({ "prompt": "none", "id_token_hint": hint }));

    assert!(adas.open(&silently(&hint)).await.has_code());
    assert_eq!(graces.open(&silently(&hint)).await.error(), "login_required");
    for other in [&forged(&hint, json!({ "iat": 1 })), &elsewhere, "nonsense"] {
        assert_eq!(adas.open(&silently(other)).await.error(), "login_required");
    }

    let form = graces.open(&app.authorize(json!({ "id_token_hint": hint }))).await;
    assert!(form.input("ticket").len() < hint.len());
    assert_eq!(graces.enter(&form, GRACE).await.error(), "login_required");
    assert!(graces.enter(&form, ADA).await.has_code());
}

#[tokio::test]
async fn the_response_comes_as_a_form_or_a_fragment_if_that_is_asked_for() {
    let site = Site::start(one_node()).await;
    let app = site.tenant("acme").await.app("web", json!({ "redirect_uris": [CALLBACK, "app.test:/cb"] })).await;
    let browser = site.browser();

    let refusal = browser.open(&app.authorize(json!({ "response_mode": "form_post", "prompt": "none" }))).await;
    assert_eq!(refusal.input("error"), "login_required");
    let page = browser.enter(&browser.open(&app.authorize(json!({ "response_mode": "form_post" }))).await, ADA).await;
    assert_eq!([page.action().as_str(), &page.input("state"), &page.input("iss")], [CALLBACK, STATE, ISSUER]);
    assert_eq!(
        (page.all("form")[0].attributes["method"].as_str(), page.reply.header("cache-control")),
        ("post", "no-store")
    );
    app.redemption(&page.input("code"), json!({})).send().await.expect(200);

    let mut back = browser.open(&app.authorize(json!({ "response_mode": "fragment" }))).await.location().unwrap();
    let fragment = back.fragment().unwrap().to_owned();
    assert_eq!(back.query(), None);
    back.set_query(Some(&fragment));
    app.redemption(&parameter(&back, "code").unwrap(), json!({})).send().await.expect(200);

    for bad in [
        json!({ "response_mode": "web_message" }),
        json!({ "response_mode": "form_post", "redirect_uri": "app.test:/cb" }),
    ] {
        assert_eq!(browser.open(&app.authorize(bad)).await.error(), "invalid_request");
    }
}

#[tokio::test]
async fn a_plain_oauth_request_may_leave_out_the_only_redirect() {
    let site = Site::start(one_node()).await;
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    let app = acme.app("web", json!({})).await;
    let plain = app.authorize(json!({ "redirect_uri": null, "scope": "email" }));
    let redeem = |code: &str, uri: Option<&str>| app.redemption(code, json!({ "redirect_uri": uri })).send();

    let back = browser.enter(&browser.open(&plain).await, ADA).await;
    back.leads_to(CALLBACK);
    redeem(&back.code(), Some("https://app.test/other")).await.expect_oauth_error(400, "invalid_grant");
    redeem(&back.code(), None).await.expect(200);
    redeem(&browser.open(&plain).await.code(), Some(CALLBACK)).await.expect(200);

    let named = browser.open(&app.authorize(json!({ "scope": "email" }))).await;
    redeem(&named.code(), None).await.expect_oauth_error(400, "invalid_request");
    browser.open(&app.authorize(json!({ "redirect_uri": null }))).await.assert_dead_end();
    acme.patch("/clients/web", json!({ "redirect_uris": [CALLBACK, SIGNED_OUT] })).await.expect(200);
    browser.open(&plain).await.assert_dead_end();
}

#[tokio::test]
async fn a_client_can_be_set_to_ask_for_consent_each_time() {
    let site = Site::start(one_node()).await;
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    let app = acme.public_app("cli", json!({ "require_consent": true, "remember_consent": false })).await;
    let mut question = browser.enter(&browser.open(&app.authorize(json!({}))).await, ADA).await;

    for _ in 0..2 {
        assert!(question.visible_text().contains("Keep access while you are away"));
        assert!(browser.submit(&question, &[("decision", "allow")]).await.has_code());
        question = browser.open(&app.authorize(json!({}))).await;
    }
    assert_eq!(browser.open(&app.authorize(json!({ "prompt": "none" }))).await.error(), "consent_required");
    acme.patch("/clients/cli", json!({ "require_consent": false })).await.expect_problem(400);
}

#[tokio::test]
async fn an_admin_is_warned_of_a_redirect_that_is_unsafe_and_it_still_works() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let safe = [CALLBACK, "http://localhost/cb", "http://127.0.0.1:8000/cb", "http://[::1]/cb", "app.test:/cb"];
    let app = acme.app("web", json!({ "redirect_uris": safe })).await;
    assert_eq!(acme.get("/clients/web").await.expect(200).get("warnings"), None);

    let unsafe_ones = ["http://example.test/cb", "http://localhost.example.test/cb", "https://app.test/cb?state=1"];
    let changed = acme.patch("/clients/web", json!({ "redirect_uris": unsafe_ones })).await.expect(200);

    assert!((0..3).all(|at| changed["warnings"][at].as_str().unwrap().contains(unsafe_ones[at])), "{changed}");
    let browser = site.browser();
    let form = browser.open(&app.authorize(json!({ "redirect_uri": unsafe_ones[0] }))).await;
    browser.enter(&form, ADA).await.leads_to(unsafe_ones[0]);
}

#[tokio::test]
async fn a_silent_request_is_answered_at_its_redirect_even_in_a_suspended_tenant() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({})).await;
    acme.call(Method::POST, "/suspend", None).await.expect(200);

    assert_eq!(site.browser().open(&app.authorize(json!({ "prompt": "none" }))).await.error(), "access_denied");
    assert_eq!(site.browser().open(&app.authorize(json!({}))).await.reply.status, 403);
}

#[tokio::test]
async fn the_hint_of_a_sign_in_that_is_over_does_not_end_a_later_one_unasked() {
    let site = Site::start(one_node()).await;
    let (app, browser) = (site.tenant("acme").await.app("web", json!({})).await, site.browser());
    let first = browser.sign_in(&app, ADA).await;
    let sign_out = app.logout(json!({ "id_token_hint": first.id_token }));
    // Many libraries revoke before they redirect.
    app.post("/oauth/revoke", json!({ "token": first.refresh_token })).send().await.expect(200);
    browser.open(&sign_out).await.leads_to(SIGNED_OUT);
    browser.sign_in(&app, ADA).await;

    browser.open(&sign_out).await.assert_asks_for("ticket");

    assert!(browser.is_signed_in(&app).await);
}

#[tokio::test]
async fn a_challenge_names_an_error_only_if_there_was_a_token_and_two_tokens_are_refused() {
    let site = Site::start(one_node()).await;
    let token = site.browser().sign_in(&site.tenant("acme").await.app("web", json!({})).await, ADA).await.access_token;

    for path in ["/oauth/userinfo", "/v1/forward-auth", "/v1/me"] {
        assert_eq!(site.node(0).get(path).send().await.header("www-authenticate"), r#"Bearer realm="quorate""#);
        let refusal = site.node(0).get(path).bearer("nonsense").send().await;
        assert!(refusal.header("www-authenticate").contains("invalid_token"));
    }
    let both = |in_form| site.node(0).post("/oauth/userinfo").bearer(&token).form(&[("access_token", in_form)]).send();
    both(token.as_str()).await.expect(200);
    both("another").await.expect_oauth_error(400, "invalid_request");
}
