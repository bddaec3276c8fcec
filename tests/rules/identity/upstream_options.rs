//! The options that say how a provider is found and spoken to.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use quorate_actors::openid::{Site, UPSTREAM_CLIENT, UPSTREAM_SECRET, Upstream, parameter, person, with};
use quorate_harness::assert_members;
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn discovery_is_fetched_once_from_under_the_issuer_or_from_where_it_is_said_to_be() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);

    for _ in 0..3 {
        upstream.vouch(&site.browser(), &app, person("ada", json!({}))).await.code();
    }
    assert_eq!((upstream.take_discoveries(), upstream.take_calls("/jwks").len()), (1, 1));

    upstream.serve("/moved", with(upstream.metadata(), json!({ "authorization_endpoint": upstream.url("/new") })));
    acme.patch("/providers/idp", json!({ "discovery_url": upstream.url("/moved") })).await.expect(200);
    site.browser().open(&app.authorize(json!({}))).await.leads_to(&upstream.url("/new"));
    assert_eq!(upstream.take_discoveries(), 0);
}

#[tokio::test]
async fn endpoints_that_are_set_need_no_discovery() {
    let (site, upstream) = (Site::start(one_node()).await, Upstream::start().await);
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({})).await;
    let endpoints = with(upstream.metadata(), json!({ "issuer": null }));
    acme.post("/providers", with(upstream.registration("idp"), endpoints)).await.expect(201);

    upstream.vouch(&site.browser(), &app, person("ada", json!({}))).await.code();
    app.exchanged(&upstream.token(person("ada", json!({})))).await;

    assert_eq!(upstream.take_discoveries(), 0);
}

#[tokio::test]
async fn a_discovery_document_of_another_issuer_or_with_a_script_for_an_endpoint_is_not_used() {
    let (site, stranger) = (Site::start(one_node()).await, Upstream::start().await);

    for (id, document) in [
        // OpenID Connect Discovery §4.3.
        ("mixed", stranger.metadata()),
        ("script", json!({ "authorization_endpoint": "javascript:alert(1)" })),
    ] {
        let tenant = site.tenant(id).await;
        let (app, upstream) = (tenant.app(id, json!({})).await, tenant.provider("idp", json!({})).await);
        upstream.advertise(document);

        let page = site.browser().open(&app.authorize(json!({}))).await;

        assert!(page.location().is_none_or(|next| next.host_str() == Some("app.test")), "{page:?}");
        assert!(upstream.take_discoveries() > 0);
    }
}

#[tokio::test]
async fn the_scopes_that_are_asked_for_can_be_chosen() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({})).await;
    let upstream = acme.provider("idp", json!({ "authorization_scopes": "openid groups" })).await;

    let asked = site.browser().open(&app.authorize(json!({}))).await.leads_to(&upstream.url("/authorize"));

    assert_eq!(parameter(&asked, "scope").as_deref(), Some("openid groups"));
}

#[tokio::test]
async fn quorate_authenticates_at_the_token_endpoint_in_the_way_that_is_set() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    let basic = |secret| Some(format!("Basic {}", STANDARD.encode(format!("{UPSTREAM_CLIENT}:{secret}"))));

    for (change, header, fields) in [
        (json!({}), basic(UPSTREAM_SECRET), json!({ "client_secret": null })),
        // RFC 6749 §2.3.1: the secret is form-encoded first.
        (json!({ "client_secret": "a:b+c%" }), basic("a%3Ab%2Bc%25"), json!({ "client_secret": null })),
        (
            json!({ "token_endpoint_auth_method": "client_secret_post" }),
            None,
            json!({ "client_id": UPSTREAM_CLIENT, "client_secret": "a:b+c%" }),
        ),
        (
            json!({ "token_endpoint_auth_method": "none" }),
            None,
            json!({ "client_id": UPSTREAM_CLIENT, "client_secret": null }),
        ),
    ] {
        acme.patch("/providers/idp", change).await.expect(200);
        upstream.vouch(&site.browser(), &app, person("ada", json!({}))).await.code();

        let call = upstream.take_call("/token");
        assert_eq!(call.authorization, header);
        assert_members(&call.body, fields);
    }
}

#[tokio::test]
async fn claims_come_from_the_id_token_or_from_userinfo_as_is_set() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    upstream.serve("/userinfo", person("ada", json!({ "groups": ["from-userinfo"] })));
    let full = person("ada", json!({ "groups": ["from-token"] }));
    let bare = with(full.clone(), json!({ "email": null, "email_verified": null }));

    for (source, claims, asks) in
        [("auto", &bare, true), ("auto", &full, false), ("userinfo", &full, true), ("id_token", &bare, false)]
    {
        acme.patch("/providers/idp", json!({ "claims_source": source })).await.expect(200);
        let grant = app.redeem(&upstream.vouch(&site.browser(), &app, claims.clone()).await).await;

        let group = if asks { "from-userinfo" } else { "from-token" };
        assert_members(&grant.identity(), json!({ "sub": "ada", "groups": [group] }));
        let shown: Vec<_> =
            upstream.take_calls("/userinfo").into_iter().filter_map(|call| call.authorization).collect();
        assert_eq!(shown, Vec::from_iter(asks.then_some("Bearer upstream-access")), "{source}");
    }
}

#[tokio::test]
async fn userinfo_about_another_subject_is_not_believed() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({})).await;
    let upstream = acme.provider("idp", json!({ "claims_source": "userinfo" })).await;
    upstream.serve("/userinfo", person("ada", json!({})));

    // OpenID Connect Core §5.3.2.
    upstream.vouch(&site.browser(), &app, person("kim", json!({}))).await.assert_refused();

    assert!(acme.list("/providers/idp/links").await.is_empty());
}
