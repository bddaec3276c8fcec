//! The authorization code outlives a leader, and is spent once in the cluster.

use futures_util::future::join_all;
use quorate_actors::openid::{ADA, CALLBACK, Site, text};
use quorate_harness::{assert_members, refused};
use serde_json::json;

use crate::three_nodes;

#[tokio::test]
async fn each_step_lands_on_another_node_and_the_leader_dies_between_them() {
    let site = Site::start(three_nodes()).await;
    let app = site.tenant("acme").await.app("web", json!({ "require_consent": true })).await;
    let browser = site.browser();

    let form = browser.open(&app.authorize(json!({}))).await;
    site.replace_leader().await;
    let consent = browser.enter(&form, ADA).await;
    site.replace_leader().await;
    let back = browser.submit(&consent, &[("decision", "allow")]).await;
    back.leads_to(CALLBACK);
    site.replace_leader().await;
    let grant = app.redeem(&back).await;
    site.replace_leader().await;

    let claims = app.validate(&grant.access_token).await.unwrap();
    assert_members(&claims, json!({ "sub": "ada", "tenant_id": "acme", "client_id": "web" }));
    app.refresh(&grant.refresh_token).await.unwrap();
    assert!(browser.is_signed_in(&app).await);
    app.redemption(&back.code(), json!({})).send().await.expect_oauth_error(400, "invalid_grant");
}

#[tokio::test]
async fn a_code_is_spent_once_in_the_cluster_and_its_replay_revokes_what_came_from_it() {
    let site = Site::start(three_nodes()).await;
    let app = site.tenant("acme").await.app("web", json!({})).await;
    let browser = site.browser();
    let bystander = browser.sign_in(&app, ADA).await;

    for _ in 0..5 {
        let code = browser.open(&app.authorize(json!({}))).await.code();
        let outcomes = join_all((0..9).map(|_| app.redemption(&code, json!({})).outcome(200))).await;
        let (won, lost): (Vec<_>, Vec<_>) = outcomes.into_iter().partition(Result::is_ok);
        assert_eq!(lost, vec![refused("invalid_grant"); 8]);
        assert_eq!(app.validate(text(&won[0].as_ref().unwrap()["access_token"])).await, refused("revoked"));
    }

    let back = browser.open(&app.authorize(json!({}))).await;
    let first = app.redeem(&back).await;
    let second = app.refresh(&first.refresh_token).await.unwrap();
    app.redemption(&back.code(), json!({})).send().await.expect_oauth_error(400, "invalid_grant");

    assert_eq!(app.validate(&first.access_token).await, refused("revoked"));
    assert_eq!(app.validate(text(&second["access_token"])).await, refused("revoked"));
    assert_eq!(app.refresh(text(&second["refresh_token"])).await, refused("invalid_grant"));
    app.validate(&bystander.access_token).await.unwrap();
}
