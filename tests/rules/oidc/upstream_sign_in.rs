//! Signing in at a provider, in the browser.

use quorate_actors::clock::now;
use quorate_actors::openid::{ADA, Answer, GRACE, Site, Upstream, parameter, person};
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn several_providers_show_a_chooser_that_also_offers_the_form() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({})).await;
    let staff = acme.provider("a", json!({ "name": "Staff" })).await;
    let partners = acme.provider("b", json!({ "name": "Partners" })).await;
    let _not_offered = [
        acme.provider("disabled", json!({ "enabled": false })).await,
        acme.provider("exchange-only", json!({ "client_id": null, "client_secret": null, "audiences": ["x"] })).await,
        site.tenant("globex").await.provider("foreign", json!({})).await,
    ];

    for (name, upstream) in [("Staff", &staff), ("Partners", &partners)] {
        let browser = site.browser();
        let choices = browser.open(&app.authorize(json!({}))).await.links(true);
        assert_eq!(choices.len(), 2, "{choices:?}");
        let departure = browser.open(&choices.iter().find(|(label, _)| label.contains(name)).unwrap().1).await;
        let back = browser.open(&upstream.approve(&departure, person("ada", json!({})))).await;
        assert_eq!(app.redeem(&back).await.identity()["sub"], "ada");
    }

    let browser = site.browser();
    assert!(!browser.is_signed_in(&app).await);
    let form = browser.open(&browser.open(&app.authorize(json!({}))).await.links(false)[0].1).await;
    browser.enter(&form, ADA).await.code();
}

#[tokio::test]
async fn local_login_forces_the_form_which_under_upstream_is_for_admins_alone() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    acme.user("grace", json!({ "roles": ["admin"] })).await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    let passes_the_form = async |identity| {
        let browser = site.browser();
        let form = browser.open(&app.authorize(json!({ "local_login": "1" }))).await;
        browser.enter(&form, identity).await.has_code()
    };

    assert!(passes_the_form(ADA).await);

    acme.set(json!({ "sign_in": "upstream" })).await;
    assert_eq!([passes_the_form(ADA).await, passes_the_form(GRACE).await], [false, true]);
    upstream.vouch(&site.browser(), &app, person("ada", json!({}))).await.code();
}

#[tokio::test]
async fn an_id_token_that_is_not_for_this_sign_in_is_refused() {
    let (site, stranger) = (Site::start(one_node()).await, Upstream::start().await);
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({})).await;
    let (upstream, browser) = (acme.provider("idp", json!({ "audiences": ["mobile"] })).await, site.browser());

    for flaw in [
        json!({ "nonce": "of another sign-in" }),
        json!({ "nonce": null }),
        json!({ "iss": stranger.issuer() }),
        json!({ "aud": "someone-else" }),
        // `audiences` is for exchanges alone.
        json!({ "aud": "mobile" }),
        json!({ "iat": now() - 900, "exp": now() - 600 }),
    ] {
        let page = upstream.vouch(&browser, &app, person("ada", flaw.clone())).await;
        assert!(!page.has_code(), "{flaw}");
        page.assert_refused();
    }

    assert!(!browser.is_signed_in(&app).await);
    assert!(acme.list("/providers/idp/links").await.is_empty());
}

#[tokio::test]
async fn a_callback_counts_only_in_the_browser_that_left_and_from_the_provider_it_left_for() {
    let (site, stranger) = (Site::start(one_node()).await, Upstream::start().await);
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    let (browser, visitor) = (site.browser(), site.browser());
    visitor.open(&app.authorize(json!({}))).await;
    let callback = upstream.approve(&browser.open(&app.authorize(json!({}))).await, person("ada", json!({})));

    for other in [&site.browser(), &visitor] {
        other.open(&callback).await.assert_refused();
        assert!(!other.is_signed_in(&app).await);
    }
    browser.clone().open(&callback.replace("state=", "state=x")).await.assert_refused();
    // RFC 9207 §2.4.
    let (without_iss, _) = callback.split_once("&iss=").unwrap();
    browser.clone().open(&format!("{without_iss}&iss={}", stranger.issuer())).await.assert_refused();
    assert!(upstream.take_calls("/token").is_empty());

    browser.open(&callback).await.code();
}

#[tokio::test]
async fn a_provider_that_declines_fails_or_is_switched_off_signs_nobody_in() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    let browser = site.browser();
    let depart = async || browser.open(&app.authorize(json!({}))).await;

    let declined = browser.open(&upstream.send_back(&depart().await, ("error", "access_denied"))).await;
    assert_eq!(declined.error(), "access_denied");

    let callback = upstream.approve(&depart().await, person("ada", json!({})));
    upstream.answer("/token", [Answer::Json(400, json!({ "error": "invalid_grant" }))]);
    browser.open(&callback).await.assert_refused();
    upstream.take_call("/token");

    let callback = upstream.approve(&depart().await, person("ada", json!({})));
    upstream.answer("/token", [Answer::Json(500, json!({}))]);
    let failed = browser.open(&callback).await;
    let error = failed.location().and_then(|back| parameter(&back, "error"));
    assert!(failed.reply.status == 503 || error.as_deref() == Some("temporarily_unavailable"), "{failed:?}");
    upstream.take_call("/token");

    let callback = upstream.approve(&depart().await, person("ada", json!({})));
    acme.patch("/providers/idp", json!({ "enabled": false })).await.expect(200);
    browser.open(&callback).await.assert_refused();
    app.cannot_exchange(&upstream.token(person("ada", json!({}))), "disabled").await;
    depart().await.assert_asks_for("password");
}
