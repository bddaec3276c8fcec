//! Whom a tenant can have Quorate call. Every URL here leads to a server that its test has started.

use quorate_actors::openid::{Answer, Site, Stub, person};
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn a_loopback_literal_is_refused_when_it_is_set_however_it_is_spelled() {
    let (site, server) = (Site::start_guarded(one_node()).await, Stub::start().await);
    let acme = site.tenant("acme").await;

    for host in ["127.0.0.1", "127.1", "2130706433", "0x7f.0.0.1", "0177.0.0.1", "[::1]", "[::ffff:127.0.0.1]"] {
        for scheme in ["http", "https"] {
            let url = server.url("/").replace("http://127.0.0.1", &format!("{scheme}://{host}"));
            let backend = json!({ "settings": { "sign_in": "backend", "backend": { "login_url": url } } });
            assert_eq!(acme.patch("", backend.clone()).await.status, 400, "{url}");
            let new_tenant = site.node(0).post("/v1/tenants").bearer(site.operator().await).json(backend);
            assert_eq!(new_tenant.send().await.status, 400, "{url}");
            assert_eq!(acme.post("/providers", json!({ "issuer_url": url })).await.status, 400, "{url}");
        }
    }

    assert_eq!(server.connections(), 0);
}

#[tokio::test]
async fn every_url_of_a_backend_or_provider_is_checked_even_one_that_is_discovered() {
    let (site, closed) = (Site::start(one_node()).await, Stub::start().await);
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    // Only IPv4 loopback is allowed.
    let url = closed.url("/").replace("127.0.0.1", "[::1]");

    let backend = json!({ "login_url": upstream.url("/login"), "register_url": url });
    acme.patch("", json!({ "settings": { "backend": backend } })).await.expect_problem(400);
    for field in [
        "discovery_url",
        "token_endpoint",
        "userinfo_endpoint",
        "jwks_uri",
        "revocation_endpoint",
        "internal_url",
        "emails_endpoint",
        "groups_endpoint",
    ] {
        assert_eq!(acme.patch("/providers/idp", json!({ field: url })).await.status, 400, "{field}");
    }
    upstream.advertise(json!({ "jwks_uri": url }));
    app.exchange(&upstream.token(person("ada", json!({}))), json!({})).await.expect(503);
    let moved = acme.provider("moved", json!({})).await;
    moved.answer("/.well-known/openid-configuration", [Answer::Redirect(302, url.clone())]);
    app.exchange(&moved.token(person("ada", json!({}))), json!({})).await.expect(503);
    for preset in ["github", "apple"] {
        acme.post("/providers", json!({ "preset": preset, "issuer_url": url })).await.expect_problem(400);
    }

    assert_eq!(closed.connections(), 0);
}
