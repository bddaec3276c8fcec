//! Which origins' scripts may read the replies of the OAuth routes.

use quorate_actors::openid::{ADA, CALLBACK, Site};
use quorate_harness::{Method, Reply};
use serde_json::json;

use crate::one_node;

const OF_THE_REDIRECT: &str = "https://app.test";
const LISTED: &str = "https://listed.test";
const UNKNOWN: &str = "https://other.test";

#[tokio::test]
async fn only_a_clients_own_origins_may_read_its_replies() {
    let site = Site::start(one_node()).await;
    let app = site.tenant("acme").await.public_app("spa", json!({ "allowed_origins": [LISTED] })).await;
    let browser = site.browser();
    browser.sign_in(&app, ADA).await;

    let refused = [UNKNOWN, "http://app.test", "https://app.test:8443", "null"];
    for origin in [OF_THE_REDIRECT, LISTED].into_iter().chain(refused) {
        let grant = app.redeem(&browser.open(&app.authorize(json!({}))).await).await;
        let code = browser.open(&app.authorize(json!({}))).await.code();
        for request in [
            app.redemption(&code, json!({})),
            app.redemption("made-up", json!({})),
            site.node(0).get("/oauth/userinfo").bearer(&grant.access_token),
            app.post("/oauth/revoke", json!({ "token": grant.refresh_token })),
        ] {
            let reply = request.header("origin", origin).send().await;
            assert_eq!(reader(&reply), (!refused.contains(&origin)).then_some(origin), "{origin}: {reply:?}");
            assert!(!reply.headers.contains_key("access-control-allow-credentials"));
            assert!(refused.contains(&origin) || reply.header("vary").to_lowercase().contains("origin"));
        }
    }
}

#[tokio::test]
async fn a_preflight_opens_the_three_routes_and_not_the_pages() {
    let site = Site::start(one_node()).await;
    site.tenant("acme").await.public_app("spa", json!({ "allowed_origins": [LISTED] })).await;
    let preflight = |path, method, origin| {
        let request = site.node(0).request(Method::OPTIONS, path).header("origin", origin);
        let request = request.header("access-control-request-method", method);
        request.header("access-control-request-headers", "authorization").send()
    };

    for (path, method) in [("/oauth/token", "POST"), ("/oauth/revoke", "POST"), ("/oauth/userinfo", "GET")] {
        for origin in [OF_THE_REDIRECT, LISTED] {
            let reply = preflight(path, method, origin).await;
            assert!(matches!(reply.status, 200 | 204), "{reply:?}");
            assert_eq!(reader(&reply), Some(origin));
            assert!(reply.header("access-control-allow-headers").to_lowercase().contains("authorization"));
        }
        assert_eq!(reader(&preflight(path, method, UNKNOWN).await), None);
    }
    for path in ["/oauth/authorize", "/oauth/logout"] {
        assert_eq!(reader(&preflight(path, "POST", LISTED).await), None, "{path}");
    }
}

#[tokio::test]
async fn a_browser_app_can_read_discovery_and_the_keys() {
    let site = Site::start(one_node()).await;
    site.tenant("acme").await.public_app("spa", json!({})).await;

    for path in ["/.well-known/openid-configuration", "/.well-known/jwks.json"] {
        let reply = site.node(0).get(path).header("origin", OF_THE_REDIRECT).send().await;
        assert!(matches!(reader(&reply), Some("*" | OF_THE_REDIRECT)), "{path}: {:?}", reply.headers);
    }
}

#[tokio::test]
async fn an_origin_that_only_another_tenant_lists_may_not_read_a_reply() {
    let site = Site::start(one_node()).await;
    let app = site.tenant("acme").await.public_app("spa", json!({})).await;
    site.tenant("globex").await.public_app("far", json!({ "allowed_origins": [LISTED] })).await;
    let grant = site.browser().sign_in(&app, ADA).await;

    for request in [
        site.node(0).get("/oauth/userinfo").bearer(&grant.access_token),
        app.post("/oauth/token", json!({ "grant_type": "refresh_token", "refresh_token": grant.refresh_token })),
    ] {
        assert_eq!(reader(&request.header("origin", LISTED).send().await), None);
    }
}

#[tokio::test]
async fn an_ordinary_clients_origin_does_not_open_the_admin_routes() {
    let site = Site::start(one_node()).await;
    site.tenant("acme").await.public_app("spa", json!({ "allowed_origins": [LISTED] })).await;

    for path in ["/v1/tenants/acme/users", "/v1/admin/login"] {
        let preflight = site.node(0).request(Method::OPTIONS, path).header("origin", LISTED);
        assert_eq!(reader(&preflight.header("access-control-request-method", "POST").send().await), None, "{path}");
    }
}

#[tokio::test]
async fn an_apps_shell_an_extension_and_a_loopback_page_may_call_from_their_own_origins() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let listed = ["capacitor://localhost", "chrome-extension://abcdefgh", "http://localhost:3000"];
    let redirects = [CALLBACK, "tauri://localhost/cb", "http://127.0.0.1/cb"];
    let app = acme.public_app("spa", json!({ "allowed_origins": listed, "redirect_uris": redirects })).await;
    let token = site.browser().sign_in(&app, ADA).await.access_token;

    let refused = ["ionic://localhost", "chrome-extension://other", "http://localhost:3001", "file://", "null"];
    for origin in listed.into_iter().chain(["tauri://localhost", "http://127.0.0.1:51004"]).chain(refused) {
        let reply = site.node(0).get("/oauth/userinfo").bearer(&token).header("origin", origin).send().await;
        assert_eq!(reader(&reply), (!refused.contains(&origin)).then_some(origin));
    }
    for origin in ["null", "file://", "*", "capacitor://localhost/", "app:", "javascript:alert(1)"] {
        acme.patch("/clients/spa", json!({ "allowed_origins": [origin] })).await.expect_problem(400);
    }
}

#[tokio::test]
async fn a_preflight_allows_the_headers_that_a_library_adds_also_at_the_public_documents() {
    let site = Site::start(one_node()).await;
    site.tenant("acme").await.public_app("spa", json!({})).await;
    let added = "authorization,traceparent,x-client-sku,x-requested-with";

    for (path, origin, allowed) in [
        ("/oauth/token", OF_THE_REDIRECT, OF_THE_REDIRECT),
        ("/.well-known/openid-configuration", UNKNOWN, "*"),
        ("/.well-known/jwks.json", UNKNOWN, "*"),
    ] {
        let request = site.node(0).request(Method::OPTIONS, path).header("origin", origin);
        let request = request.header("access-control-request-private-network", "true");
        let reply = request.header("access-control-request-headers", added).send().await;
        assert_eq!(
            (reply.status, reader(&reply), reply.header("access-control-allow-headers")),
            (204, Some(allowed), added)
        );
        assert_eq!(reply.header("access-control-allow-private-network"), "true");
    }
}

fn reader(reply: &Reply) -> Option<&str> {
    reply.headers.get("access-control-allow-origin").map(|origin| origin.to_str().unwrap())
}
