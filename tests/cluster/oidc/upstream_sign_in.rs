//! Signing in at a provider while the leader changes.

use quorate_actors::openid::{ADA, Site, UPSTREAM_CLIENT, digest, person, text};
use quorate_harness::{ISSUER, assert_members};
use serde_json::json;

use crate::three_nodes;

#[tokio::test]
async fn one_provider_gets_the_browser_at_once_and_the_leader_may_die_meanwhile() {
    let site = Site::start(three_nodes()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    let (browser, callback) = (site.browser(), format!("{ISSUER}/oauth/callback"));

    let request = json!({ "login_hint": ADA, "max_age": "600", "prompt": "login", "nonce": "the app's" });
    let departure = browser.open(&app.authorize(request)).await;
    let asked = departure.leads_to(&upstream.url("/authorize")).query_pairs().into_owned().collect();
    let expected = json!({
        "response_type": "code", "client_id": UPSTREAM_CLIENT, "redirect_uri": callback,
        "scope": "openid profile email",
        "code_challenge_method": "S256", "login_hint": ADA, "max_age": "600", "prompt": "login",
    });
    assert_members(&asked, expected);
    assert_ne!(text(&asked["nonce"]), "the app's");
    site.replace_leader().await;
    let back = browser.open(&upstream.approve(&departure, person("ada", json!({})))).await;

    let identity = app.redeem(&back).await.identity();
    assert_members(&identity, json!({ "iss": ISSUER, "sub": "ada", "nonce": "the app's" }));
    let traded = upstream.take_call("/token").body;
    assert_members(
        &traded,
        json!({ "grant_type": "authorization_code", "code": "upstream-code", "redirect_uri": callback }),
    );
    assert_eq!(digest(text(&traded["code_verifier"]), 32), asked["code_challenge"]);
    assert!(!asked.to_string().contains(text(&traded["code_verifier"])));
    assert!(browser.is_signed_in(&app).await);
}
