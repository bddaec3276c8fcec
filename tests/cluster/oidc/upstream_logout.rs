//! Signing out of a session that began at a provider, across nodes.

use quorate_actors::openid::{SIGNED_OUT, STATE, Site, parameter, person, text};
use quorate_harness::{ISSUER, eventually, jwt, refused};
use serde_json::json;
use url::Url;

use crate::three_nodes;

#[tokio::test]
async fn signing_out_revokes_the_providers_tokens_and_passes_through_its_end_session_endpoint() {
    let site = Site::start(three_nodes()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    let (revoke, end) = (upstream.url("/revoke"), upstream.url("/end"));
    upstream.advertise(json!({ "revocation_endpoint": revoke, "end_session_endpoint": end }));
    upstream.serve("/revoke", json!({}));
    let browser = site.browser();
    let grant = app.redeem(&upstream.vouch(&browser, &app, person("ada", json!({}))).await).await;

    let there = browser.open(&app.logout(json!({ "id_token_hint": grant.id_token }))).await.leads_to(&end);

    // The session is over whether or not the browser comes back.
    assert_eq!(app.validate(&grant.access_token).await, refused("revoked"));
    let mut revoked = Vec::new();
    eventually("both of the provider's tokens are revoked", async || {
        revoked.extend(upstream.take_calls("/revoke"));
        (revoked.len() == 2).then_some(())
    })
    .await;
    assert!(revoked.iter().all(|call| call.authorization.as_ref().is_some_and(|value| value.starts_with("Basic "))));
    let mut tokens: Vec<_> = revoked.iter().map(|call| text(&call.body["token"])).collect();
    tokens.sort_unstable();
    assert_eq!(tokens, ["upstream-access", "upstream-refresh"]);

    let [hint, target, state] =
        ["id_token_hint", "post_logout_redirect_uri", "state"].map(|name| parameter(&there, name).unwrap());
    assert_eq!(jwt::claims(&hint)["iss"], upstream.issuer());
    assert_eq!(target, format!("{ISSUER}/oauth/logout/callback"));
    let returning = |state: &str| String::from(Url::parse_with_params(&target, [("state", state)]).unwrap());
    assert_eq!(browser.open(&returning("https://other.test/")).await.location(), None);
    let out = browser.open(&returning(&state)).await;
    assert_eq!(parameter(&out.leads_to(SIGNED_OUT), "state").as_deref(), Some(STATE));

    for file in site.node(0).files() {
        let stored = String::from_utf8_lossy(&std::fs::read(&file).unwrap_or_default()).into_owned();
        assert!(!stored.contains("upstream-refresh"), "the provider's token is in {file:?}");
    }
}
