//! The browser session, which signs a person in to every client of one tenant.

use quorate_actors::openid::{ADA, PASSWORD, Site, text};
use quorate_harness::{jwt, refused};
use serde_json::json;

use crate::{as_time_passes, one_node};

#[tokio::test]
async fn a_form_signs_in_only_the_users_of_its_clients_tenant() {
    let site = Site::start(one_node()).await;
    let (app, browser) = (site.tenant("acme").await.app("web", json!({})).await, site.browser());
    site.tenant("globex").await.user("hank", json!({})).await;

    let again = browser.enter(&browser.open(&app.authorize(json!({}))).await, "hank@example.test").await;

    assert!(!again.alert().is_empty());
    assert!(!browser.is_signed_in(&app).await);
}

#[tokio::test]
async fn a_tenant_that_is_made_again_inherits_no_browser_session() {
    let site = Site::start(one_node()).await;
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    browser.sign_in(&acme.app("web", json!({})).await, ADA).await;

    acme.delete("").await.expect(204);
    let namesake = site.tenant("acme").await.app("web", json!({})).await;

    assert!(!browser.is_signed_in(&namesake).await);
}

#[tokio::test]
async fn ending_the_browser_session_from_the_list_ends_those_that_came_from_it() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, browser) = (acme.app("web", json!({})).await, site.browser());
    let grant = browser.sign_in(&app, ADA).await;
    let derived = jwt::claims(&grant.access_token)["sid"].take();

    let mut sessions = acme.list("/sessions?subject=ada").await;
    sessions.retain(|session| session["session_id"] != derived);
    assert_eq!(sessions.len(), 1, "{sessions:?}");
    acme.delete(&format!("/sessions/{}", text(&sessions[0]["session_id"]))).await.expect(204);

    assert_eq!(app.validate(&grant.access_token).await, refused("revoked"));
    assert!(!browser.is_signed_in(&app).await);
}

#[tokio::test]
async fn a_new_password_ends_the_browser_session() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, browser) = (acme.app("web", json!({})).await, site.browser());
    browser.sign_in(&app, ADA).await;

    acme.patch("/users/ada", json!({ "password": format!("new-{PASSWORD}") })).await.expect(200);

    assert!(!browser.is_signed_in(&app).await);
}

#[tokio::test]
async fn the_cookie_is_hidden_from_scripts_and_its_session_lasts_as_long_as_is_set() {
    let site = Site::start(one_node().flag("--browser-session-ttl", "3s")).await;
    let (app, browser) = (site.tenant("acme").await.app("web", json!({})).await, site.browser());

    let form = browser.open(&app.authorize(json!({}))).await;
    let back = browser.enter(&form, ADA).await;
    assert!(browser.is_signed_in(&app).await);

    let cookies: Vec<_> = [&form, &back].iter().flat_map(|page| page.reply.headers.get_all("set-cookie")).collect();
    assert!(!cookies.is_empty());
    for cookie in cookies {
        let attributes: Vec<_> = cookie.to_str().unwrap().split("; ").collect();
        assert!(["HttpOnly", "SameSite=Lax", "Secure"].iter().all(|flag| attributes.contains(flag)), "{cookie:?}");
    }
    // This browser keeps its cookies for ever, so it is the server that ends the session.
    as_time_passes("the browser session expires", async || (!browser.is_signed_in(&app).await).then_some(())).await;
}
