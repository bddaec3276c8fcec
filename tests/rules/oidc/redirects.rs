//! Where a browser may be sent. No test here follows a redirect.

use quorate_actors::openid::{ADA, CALLBACK, SIGNED_OUT, Site, parameter};
use serde_json::json;

use crate::one_node;

/// Each is close to [`CALLBACK`].
const UNREGISTERED: [&str; 13] = [
    "https://other.test/callback",
    "https://app.test/callback/",
    "https://app.test/callback/../other",
    "https://app.test/Callback",
    "https://app.test/callback?next=1",
    "https://app.test/callback#part",
    "https://app.test:8443/callback",
    "https://app.test.other.test/callback",
    "https://app.test@other.test/callback",
    "http://app.test/callback",
    "//app.test/callback",
    "https://app.test/callback\r\nx-injected: 1",
    "javascript:alert(1)",
];

#[tokio::test]
async fn authorization_never_follows_an_unregistered_redirect() {
    let site = Site::start(one_node()).await;
    let app = site.tenant("acme").await.app("web", json!({})).await;
    let (anonymous, signed_in) = (site.browser(), site.browser());
    signed_in.sign_in(&app, ADA).await;

    for browser in [&anonymous, &signed_in] {
        for uri in UNREGISTERED.into_iter().chain([SIGNED_OUT]) {
            for request in [
                json!({ "redirect_uri": uri }),
                json!({ "redirect_uri": uri, "prompt": "none" }),
                json!({ "redirect_uri": uri, "response_type": "token" }),
            ] {
                browser.open(&app.authorize(request)).await.assert_dead_end();
            }
        }
        for client in [json!("unknown"), json!("quorate:acme"), json!(null)] {
            browser.open(&app.authorize(json!({ "client_id": client }))).await.assert_dead_end();
        }
        let twice = app.authorize(json!({})) + "&redirect_uri=https://other.test/callback";
        browser.open(&twice).await.assert_dead_end();
    }
}

#[tokio::test]
async fn a_redirect_that_is_withdrawn_while_the_form_is_open_is_not_followed() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, browser) = (acme.app("web", json!({})).await, site.browser());
    let form = browser.open(&app.authorize(json!({}))).await;

    acme.patch("/clients/web", json!({ "redirect_uris": ["https://app.test/new"] })).await.expect(200);

    browser.enter(&form, ADA).await.assert_dead_end();
}

#[tokio::test]
async fn a_sign_out_with_an_unregistered_redirect_leads_nowhere_and_ends_nothing() {
    let site = Site::start(one_node()).await;
    let (acme, wikis) = (site.tenant("acme").await, "https://wiki.test/signed-out");
    let (app, browser) = (acme.app("web", json!({})).await, site.browser());
    acme.app("wiki", json!({ "post_logout_redirect_uris": [wikis] })).await;
    let grant = browser.sign_in(&app, ADA).await;

    for uri in UNREGISTERED.into_iter().chain([wikis]) {
        let by_hint = json!({ "post_logout_redirect_uri": uri, "id_token_hint": grant.id_token, "client_id": null });
        browser.open(&app.logout(by_hint)).await.assert_dead_end();
        browser.open(&app.logout(json!({ "post_logout_redirect_uri": uri }))).await.assert_dead_end();
    }
    let two_clients =
        json!({ "post_logout_redirect_uri": wikis, "id_token_hint": grant.id_token, "client_id": "wiki" });
    browser.open(&app.logout(two_clients)).await.assert_dead_end();
    browser.open(&app.logout(json!({ "client_id": null }))).await.assert_dead_end();

    app.validate(&grant.access_token).await.unwrap();
    assert!(browser.is_signed_in(&app).await);
}

#[tokio::test]
async fn a_native_app_may_listen_on_any_loopback_port_and_all_else_must_match() {
    let site = Site::start(one_node()).await;
    let registered = ["http://127.0.0.1/cb", "http://[::1]/cb", "http://localhost:8000/cb", "https://127.0.0.1/tls"];
    let acme = site.tenant("acme").await;
    let app = acme.public_app("native", json!({ "redirect_uris": registered })).await;
    let browser = site.browser();
    browser.sign_in(&acme.app("web", json!({})).await, ADA).await;
    let ask = async |uri: &str| browser.open(&app.authorize(json!({ "redirect_uri": uri }))).await;

    for uri in ["http://127.0.0.1:49152/cb", "http://[::1]:50000/cb", "http://localhost:50001/cb", registered[0]] {
        let back = ask(uri).await;
        back.leads_to(uri);
        app.redemption(&back.code(), json!({ "redirect_uri": uri })).send().await.expect(200);
    }
    for uri in [
        "http://127.0.0.1:49152/other",
        "http://127.0.0.1:49152/cb?next=1",
        "http://127.0.0.2:49152/cb",
        "http://127.0.0.1:49152@other.test/cb",
        "http://user@127.0.0.1:49152/cb",
        "http://localhost.other.test:49152/cb",
        "https://127.0.0.1:49152/cb",
        "https://127.0.0.1:49152/tls",
    ] {
        ask(uri).await.assert_dead_end();
    }

    let code = ask("http://127.0.0.1:49152/cb").await.code();
    let other_port = app.redemption(&code, json!({ "redirect_uri": "http://127.0.0.1:49153/cb" }));
    other_port.send().await.expect_oauth_error(400, "invalid_grant");
}

#[tokio::test]
async fn a_registered_redirect_keeps_its_own_query() {
    let site = Site::start(one_node()).await;
    let uri = format!("{CALLBACK}?shop=7");
    let (app, browser) =
        (site.tenant("acme").await.app("web", json!({ "redirect_uris": [uri] })).await, site.browser());

    let back = browser.enter(&browser.open(&app.authorize(json!({ "redirect_uri": uri }))).await, ADA).await;

    assert_eq!(parameter(&back.leads_to(CALLBACK), "shop").as_deref(), Some("7"));
    app.redemption(&back.code(), json!({ "redirect_uri": uri })).send().await.expect(200);
}
