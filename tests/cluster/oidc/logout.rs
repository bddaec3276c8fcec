//! Signing out at the request of a client holds on every node.

use quorate_actors::openid::{ADA, SIGNED_OUT, STATE, Site, parameter};
use quorate_harness::refused;
use serde_json::json;

use crate::three_nodes;

#[tokio::test]
async fn signing_out_ends_all_that_came_from_this_browser_and_nothing_else() {
    let site = Site::start(three_nodes()).await;
    let acme = site.tenant("acme").await;
    let [web, wiki] = [acme.app("web", json!({})).await, acme.app("wiki", json!({})).await];
    let (browser, phone) = (site.browser(), site.browser());
    let (at_web, on_phone) = (browser.sign_in(&web, ADA).await, phone.sign_in(&web, ADA).await);
    let at_wiki = wiki.redeem(&browser.open(&wiki.authorize(json!({}))).await).await;
    let unspent = browser.open(&web.authorize(json!({}))).await.code();
    let copied_cookies = browser.clone();

    let out = browser.open(&web.logout(json!({ "id_token_hint": at_web.id_token, "client_id": null }))).await;

    assert_eq!(parameter(&out.leads_to(SIGNED_OUT), "state").as_deref(), Some(STATE));
    for (app, grant) in [(&web, &at_web), (&wiki, &at_wiki)] {
        assert_eq!(app.validate(&grant.access_token).await, refused("revoked"));
        assert_eq!(app.refresh(&grant.refresh_token).await, refused("invalid_grant"));
    }
    web.redemption(&unspent, json!({})).send().await.expect_oauth_error(400, "invalid_grant");
    assert!(!copied_cookies.is_signed_in(&web).await);
    web.validate(&on_phone.access_token).await.unwrap();
    assert!(phone.is_signed_in(&web).await);

    browser.open(&web.logout(json!({ "id_token_hint": at_web.id_token }))).await.leads_to(SIGNED_OUT);
}
