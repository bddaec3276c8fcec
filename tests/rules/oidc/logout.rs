//! Signing out at the request of a client.

use quorate_actors::clock::clock_passes;
use quorate_actors::openid::{ADA, CALLBACK, GRACE, SIGNED_OUT, STATE, Site, forged, parameter, unsigned};
use quorate_harness::{ISSUER, refused};
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn signing_out_also_ends_what_came_before_the_person_signed_in_again() {
    let site = Site::start(one_node()).await;
    let (app, browser) = (site.tenant("acme").await.app("web", json!({})).await, site.browser());
    let earlier = browser.sign_in(&app, ADA).await;
    let form = browser.open(&app.authorize(json!({ "prompt": "login" }))).await;
    let later = app.redeem(&browser.enter(&form, ADA).await).await;

    browser.open(&app.logout(json!({ "id_token_hint": later.id_token }))).await.leads_to(SIGNED_OUT);

    assert_eq!(app.validate(&earlier.access_token).await, refused("revoked"));
}

#[tokio::test]
async fn an_expired_hint_will_do_in_a_post_that_leads_to_a_sign_in_redirect() {
    let site = Site::start(one_node()).await;
    let app = site.tenant("acme").await.app("web", json!({ "access_token_ttl": 1 })).await;
    let browser = site.browser();
    let grant = browser.sign_in(&app, ADA).await;
    clock_passes(grant.identity()["exp"].as_u64().unwrap()).await;

    let request = app.logout(json!({ "id_token_hint": grant.id_token, "post_logout_redirect_uri": CALLBACK }));
    browser.open_by_post(&request).await.leads_to(CALLBACK);

    assert!(!browser.is_signed_in(&app).await);
}

#[tokio::test]
async fn without_a_hint_for_the_person_a_page_asks_first() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    acme.user("grace", json!({})).await;
    let (app, browser) = (acme.app("web", json!({})).await, site.browser());
    let graces = site.browser().sign_in(&app, GRACE).await;

    for hint in [None, Some(&graces.id_token)] {
        let grant = browser.sign_in(&app, ADA).await;
        let question = browser.open(&app.logout(json!({ "id_token_hint": hint }))).await;
        site.browser().submit(&question, &[]).await.assert_refused();
        app.validate(&grant.access_token).await.unwrap();

        let out = browser.submit(&question, &[]).await;
        assert_eq!(parameter(&out.leads_to(SIGNED_OUT), "state").as_deref(), Some(STATE));
        assert_eq!(app.validate(&grant.access_token).await, refused("revoked"));
    }
}

#[tokio::test]
async fn a_hint_for_someone_else_does_not_sign_them_out() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    acme.user("grace", json!({})).await;
    let (app, adas, graces) = (acme.app("web", json!({})).await, site.browser(), site.browser());
    adas.sign_in(&app, ADA).await;
    let grant = graces.sign_in(&app, GRACE).await;

    let question = adas.open(&app.logout(json!({ "id_token_hint": grant.id_token }))).await;
    adas.submit(&question, &[]).await.leads_to(SIGNED_OUT);

    app.validate(&grant.access_token).await.unwrap();
    assert!(graces.is_signed_in(&app).await);
}

#[tokio::test]
async fn a_sign_out_with_no_parameters_asks_and_then_ends_on_a_page() {
    let site = Site::start(one_node()).await;
    let (app, browser) = (site.tenant("acme").await.app("web", json!({})).await, site.browser());
    browser.sign_in(&app, ADA).await;

    let question = browser.open(&format!("{ISSUER}/oauth/logout")).await;
    assert!(browser.is_signed_in(&app).await);
    browser.submit(&question, &[]).await.reply.expect(200);

    assert!(!browser.is_signed_in(&app).await);
}

#[tokio::test]
async fn a_hint_that_is_no_id_token_of_the_tenant_ends_nothing() {
    let site = Site::start(one_node()).await;
    let (app, browser) = (site.tenant("acme").await.app("web", json!({})).await, site.browser());
    let grant = browser.sign_in(&app, ADA).await;
    let far = site.tenant("globex").await.app("far", json!({})).await;
    let namesakes = site.browser().sign_in(&far, ADA).await.id_token;

    let altered = forged(&grant.id_token, json!({ "nonce": "added" }));
    for hint in [&altered, &unsigned(&grant.id_token), &grant.access_token, &namesakes, "nonsense"] {
        let page = browser.open(&app.logout(json!({ "id_token_hint": hint }))).await;
        assert!(matches!(page.reply.status, 200 | 400), "{hint}: {:?}", page.reply);
        assert!(browser.is_signed_in(&app).await, "{hint}");
    }
}

#[tokio::test]
async fn a_hint_whose_session_has_ended_does_not_end_a_later_sign_in_in_its_browser() {
    let site = Site::start(one_node()).await;
    let (app, browser) = (site.tenant("acme").await.app("web", json!({})).await, site.browser());
    let old = app.logout(json!({ "id_token_hint": browser.sign_in(&app, ADA).await.id_token }));
    browser.open(&old).await.leads_to(SIGNED_OUT);
    let later = browser.sign_in(&app, ADA).await;

    site.browser().open(&old).await;

    app.validate(&later.access_token).await.unwrap();
    assert!(browser.is_signed_in(&app).await);
}
