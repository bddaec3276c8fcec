//! The pages take a one-time code or a passkey's signature once in the cluster.

use quorate_actors::openid::{ADA, PASSWORD, Passkey, Site};
use serde_json::json;

use crate::three_nodes;

#[tokio::test]
async fn a_user_with_totp_needs_a_code_which_works_once_in_the_cluster() {
    let site = Site::start(three_nodes()).await;
    let acme = site.tenant("acme").await;
    let ((code, recovery), app) = (acme.enrol(ADA).await, acme.app("web", json!({})).await);

    for code in [code, recovery] {
        let (browser, watcher) = (site.browser(), site.browser());
        let question = browser.enter(&browser.open(&app.authorize(json!({}))).await, ADA).await;
        question.assert_asks_for("otp");
        assert!(!question.reply.text.contains(PASSWORD));
        assert!(!browser.is_signed_in(&app).await);

        let again = browser.submit(&question, &[("otp", "12345")]).await;
        assert!(!again.alert().is_empty());
        assert_eq!(app.redeem(&browser.submit(&again, &[("otp", &code)]).await).await.identity()["sub"], "ada");

        let question = watcher.enter(&watcher.open(&app.authorize(json!({}))).await, ADA).await;
        assert!(!watcher.submit(&question, &[("otp", &code)]).await.alert().is_empty());
        assert!(!watcher.is_signed_in(&app).await);
    }
}

#[tokio::test]
async fn two_clicks_that_reach_two_nodes_at_once_both_succeed_and_open_one_session() {
    let site = Site::start(three_nodes()).await;
    let acme = site.tenant("acme").await;
    let ((code, recovery), app) = (acme.enrol(ADA).await, acme.app("web", json!({})).await);

    for code in [code, recovery] {
        let before = acme.list("/sessions?subject=ada").await.len();
        let first = site.browser();
        let question = first.enter(&first.open(&app.authorize(json!({}))).await, ADA).await;
        let (second, fields) = (first.clone(), [("otp", code.as_str())]);

        let (one, other) = tokio::join!(first.submit(&question, &fields), second.submit(&question, &fields));

        assert!(one.has_code() && other.has_code(), "{one:?} {other:?}");
        assert!(first.is_signed_in(&app).await && second.is_signed_in(&app).await);
        assert_eq!(acme.list("/sessions?subject=ada").await.len(), before + 1);
    }
}

#[tokio::test]
async fn a_passkey_outlasts_a_leader_and_its_signature_and_its_removal_hold_on_every_node() {
    let site = Site::start(three_nodes()).await;
    let (acme, browser, passkey) = (site.tenant("acme").await, site.browser(), Passkey::generate());
    let app = acme.app("web", json!({})).await;
    browser.enter_account("acme", ADA).await;
    browser.add_passkey("acme", &passkey).await;
    let page = browser.open(&app.authorize(json!({ "prompt": "login" }))).await;
    let answer = passkey.answer(&page);
    Passkey::send(&browser, &page, &answer).await.code();
    browser.submit(&browser.open(&app.logout(json!({}))).await, &[]).await;

    site.replace_leader().await;

    for _ in 0..3 {
        Passkey::send(&browser, &page, &answer).await.assert_refused();
    }
    passkey.use_at(&browser, &browser.open(&app.authorize(json!({}))).await).await.code();
    let page = browser.open(&app.authorize(json!({ "prompt": "login" }))).await;
    acme.delete("/users/ada/passkeys").await.expect(204);
    for _ in 0..3 {
        passkey.use_at(&browser, &page).await.assert_refused();
    }
}
