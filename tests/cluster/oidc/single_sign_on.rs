//! The browser session holds on every node, for every client of one tenant.

use quorate_actors::openid::{ADA, Site};
use serde_json::json;

use crate::three_nodes;

#[tokio::test]
async fn one_sign_in_serves_the_tenants_other_clients_and_no_other_tenant() {
    let site = Site::start(three_nodes()).await;
    let (acme, globex) = (site.tenant("acme").await, site.tenant("globex").await);
    let [web, wiki] = [acme.app("web", json!({})).await, acme.app("wiki", json!({})).await];
    let (far, browser) = (globex.app("far", json!({})).await, site.browser());
    let first = browser.sign_in(&web, ADA).await.identity();

    let second = wiki.redeem(&browser.open(&wiki.authorize(json!({}))).await).await.identity();
    assert_eq!([&second["sub"], &second["auth_time"]], [&first["sub"], &first["auth_time"]]);
    assert!(!site.browser().is_signed_in(&wiki).await);

    // The other tenant has a user with the same id and address.
    assert!(!browser.is_signed_in(&far).await);
    let abroad = browser.sign_in(&far, ADA).await;
    assert_eq!(abroad.identity()["tenant_id"], "globex");
    assert!(browser.is_signed_in(&web).await);

    browser.open(&far.logout(json!({ "id_token_hint": abroad.id_token }))).await;
    assert_eq!([browser.is_signed_in(&web).await, browser.is_signed_in(&far).await], [true, false]);
}
