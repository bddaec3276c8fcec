//! The pages take a one-time code once in the cluster.

use quorate_actors::openid::{ADA, PASSWORD, Site};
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
