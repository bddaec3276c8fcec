//! Clients whose id is the URL of their metadata document.

use std::time::Duration;

use quorate_actors::clock;
use quorate_actors::openid::{ADA, Answer, App, Browser, CALLBACK, Site, Stub, text, with};
use quorate_actors::policies::encoded;
use quorate_actors::signing::{JWT_BEARER, SigningKey};
use quorate_harness::{assert_members, jwt, refused};
use serde_json::{Value, json};

use super::registration::{MCP, open_tenant};
use crate::one_node;

const PATH: &str = "/agent.json";

fn document(host: &Stub, changes: Value) -> Value {
    let usual = json!({
        "client_id": host.url(PATH), "client_name": "An agent", "redirect_uris": [CALLBACK],
        "grant_types": ["authorization_code", "refresh_token", "urn:example:unknown"],
    });
    with(usual, changes)
}

async fn code_for(browser: &Browser<'_>, link: &str) -> String {
    let consent = browser.enter(&browser.open(link).await, ADA).await;
    assert!(consent.visible_text().contains("describes itself at 127.0.0.1"), "{}", consent.visible_text());
    browser.submit(&consent, &[("decision", "allow")]).await.code()
}

#[tokio::test]
async fn one_document_signs_people_in_to_the_tenant_of_each_resource() {
    let (site, host) = (Site::start(one_node()).await, Stub::start().await);
    host.serve(PATH, document(&host, json!({})));
    let (url, node, browser) = (host.url(PATH), site.node(0), site.browser());
    let agent = App::new(&site, &url, None);
    browser.open(&agent.authorize(json!({ "resource": MCP }))).await.assert_dead_end();
    assert_eq!(host.connections(), 0, "nothing is fetched until a tenant is open");
    open_tenant(&site, "default", MCP).await;
    let acme = open_tenant(&site, "acme", "https://acme.test/mcp").await;

    let mut all = Vec::new();
    for (tenant, resource) in [("default", MCP), ("acme", "https://acme.test/mcp")] {
        let code = code_for(&browser, &agent.authorize(json!({ "resource": resource, "scope": "openid tools" }))).await;
        let first = agent.redemption(&code, json!({})).send().await.expect(200);
        assert_eq!(jwt::claims(text(&first["id_token"]))["aud"], url);
        let tokens = agent.refresh(text(&first["refresh_token"])).await.unwrap();
        let question = json!({ "token": tokens["access_token"], "audience": resource });
        assert_members(
            &node.validate_with(question.clone()).await.unwrap(),
            json!({ "client_id": url, "tenant_id": tenant }),
        );
        all.push((tokens, question));
    }

    let path = format!("/clients/{}", encoded(&url));
    assert_members(
        &acme.get(&path).await.expect(200),
        json!({ "client_id": url, "tenant_id": "acme", "public": true }),
    );
    acme.delete(&path).await.expect(204);
    assert_eq!(node.validate_with(all[1].1.clone()).await, refused("revoked"));
    node.validate_with(all[0].1.clone()).await.unwrap();
    agent.post("/oauth/revoke", json!({ "token": all[0].0["refresh_token"] })).send().await.expect(200);
    assert_eq!(node.validate_with(all[0].1.clone()).await, refused("revoked"));
}

#[tokio::test]
async fn a_document_is_kept_for_five_minutes_and_then_followed() {
    let (site, host) = (Site::start(one_node()).await, Stub::start().await);
    let (default, browser) = (open_tenant(&site, "default", MCP).await, site.browser());
    let moved = document(&host, json!({ "redirect_uris": ["https://app.test/new"] }));
    host.answer(PATH, [document(&host, json!({})), moved].map(|document| Answer::Json(200, document)));
    let agent = App::new(&site, &host.url(PATH), None);

    for _ in 0..3 {
        browser.open(&agent.authorize(json!({}))).await.assert_asks_for("password");
    }
    assert_eq!((host.take_calls(PATH).len(), default.list("/audit?kind=client.register").await.len()), (1, 1));
    clock::advance(Duration::from_secs(301));
    browser.open(&agent.authorize(json!({}))).await.assert_dead_end();
    let to_new = agent.authorize(json!({ "redirect_uri": "https://app.test/new" }));
    let form = browser.open(&to_new).await;

    default.set(json!({ "client_registration": "token" })).await;
    browser.open(&to_new).await.assert_dead_end();
    browser.enter(&form, ADA).await.assert_dead_end();
}

#[tokio::test]
async fn a_document_that_is_not_its_own_public_and_small_makes_no_client() {
    let (site, host) = (Site::start(one_node()).await, Stub::start().await);
    let (default, browser) = (open_tenant(&site, "default", MCP).await, site.browser());
    let refusal = async |url: &str| {
        let page = browser.open(&App::new(&site, url, None).authorize(json!({}))).await;
        page.assert_dead_end();
        page.alert()
    };
    let saying = |changes| Answer::Json(200, document(&host, changes));
    host.serve("/elsewhere", document(&host, json!({})));

    for (answer, cause) in [
        (saying(json!({ "client_id": host.url("/another.json") })), "its own URL"),
        (saying(json!({ "client_secret": "anyone-can-read-it" })), "has a secret"),
        (saying(json!({ "token_endpoint_auth_method": "client_secret_basic" })), "token_endpoint_auth_method"),
        (saying(json!({ "redirect_uris": ["http://example.com/cb"] })), "not https"),
        (saying(json!({ "padding": "x".repeat(20_000) })), "16 KiB"),
        (Answer::Redirect(302, host.url("/elsewhere")), "redirect"),
        (Answer::Json(404, document(&host, json!({}))), "not a JSON object"),
        (Answer::Text("text/html", "<p>".into()), "not a JSON object"),
    ] {
        host.answer(PATH, [answer]);
        clock::advance(Duration::from_secs(301));
        let alerts = [refusal(&host.url(PATH)).await, refusal(&host.url(PATH)).await];
        assert!(alerts.iter().all(|alert| alert.contains(cause)), "no {cause} in {alerts:?}");
        assert_eq!(host.take_calls(PATH).len(), 1, "{cause}");
    }
    let with_user = host.url(PATH).replace("://", "://user@");
    let unfit = ["/", "/a/../agent.json", "/agent.json#a", "/agent.json default"].map(|path| host.url(path));
    for url in unfit.into_iter().chain([with_user, host.url(PATH).replace("127.0.0.1", "127.0.0.2")]) {
        assert!(refusal(&url).await.contains("public https URL"), "{url}");
    }
    assert!(host.take_calls(PATH).is_empty() && host.take_calls("/elsewhere").is_empty());
    assert!(default.list("/audit?kind=client.register").await.is_empty());
}

#[tokio::test]
async fn a_document_with_keys_must_sign_its_requests_and_may_push_them() {
    let (site, host, key) = (Site::start(one_node()).await, Stub::start().await, SigningKey::generate());
    open_tenant(&site, "acme", MCP).await;
    let signing = json!({ "token_endpoint_auth_method": "private_key_jwt", "jwks_uri": host.url("/keys") });
    host.serve(PATH, document(&host, signing));
    host.serve("/keys", key.jwks());
    let (url, browser) = (host.url(PATH), site.browser());
    let agent = App::new(&site, &url, None);
    let signed = || json!({ "client_assertion_type": JWT_BEARER, "client_assertion": key.assertion(&url, json!({})) });

    agent.pushing(json!({ "resource": MCP })).send().await.expect_oauth_error(401, "invalid_client");
    let code = code_for(&browser, &agent.pushed(with(signed(), json!({ "resource": MCP }))).await).await;

    agent.redemption(&code, json!({})).send().await.expect_oauth_error(401, "invalid_client");
    agent.redemption(&code, signed()).send().await.expect(200);
}
