//! Signing out of a session that began at a provider.

use std::time::Duration;

use quorate_actors::clock;
use quorate_actors::openid::{ADA, Answer, SIGNED_OUT, Site, person};
use quorate_harness::refused;
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn a_provider_that_is_down_or_gone_does_not_stop_the_sign_out() {
    let site = Site::start(one_node().flag("--outbound-timeout", "1s")).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    acme.patch("/providers/idp", json!({ "revocation_endpoint": upstream.url("/revoke") })).await.expect(200);

    for outage in [Some(Answer::Json(500, json!({}))), Some(Answer::Silence), None] {
        let browser = site.browser();
        let grant = app.redeem(&upstream.vouch(&browser, &app, person("ada", json!({}))).await).await;
        match outage {
            Some(answer) => upstream.answer("/revoke", [answer]),
            None => assert_eq!(acme.delete("/providers/idp").await.status, 204),
        }

        browser.open(&app.logout(json!({ "id_token_hint": grant.id_token }))).await.leads_to(SIGNED_OUT);

        assert_eq!(app.validate(&grant.access_token).await, refused("revoked"));
    }
    assert!(!upstream.take_calls("/revoke").is_empty());
}

#[tokio::test]
async fn a_local_sign_in_ends_without_the_provider() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    upstream.advertise(json!({ "end_session_endpoint": upstream.url("/end") }));
    let browser = site.browser();
    let form = browser.open(&app.authorize(json!({ "local_login": "1" }))).await;
    let grant = app.redeem(&browser.enter(&form, ADA).await).await;

    browser.open(&app.logout(json!({ "id_token_hint": grant.id_token }))).await.leads_to(SIGNED_OUT);

    assert_eq!(upstream.connections(), 0);
}

#[tokio::test]
async fn a_second_click_that_cancels_the_way_to_the_provider_leads_there_again() {
    let site = Site::start(one_node()).await;
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    upstream.advertise(json!({ "end_session_endpoint": upstream.url("/end") }));
    upstream.vouch(&browser, &app, person("ada", json!({}))).await.code();
    let question = browser.open(&app.logout(json!({}))).await;

    for _ in 0..2 {
        browser.submit(&question, &[]).await.leads_to(&upstream.url("/end"));
    }
    assert!(!browser.is_signed_in(&app).await);
    clock::advance(Duration::from_secs(61));
    browser.submit(&question, &[]).await.leads_to(SIGNED_OUT);
}
