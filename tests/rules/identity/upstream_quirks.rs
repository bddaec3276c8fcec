//! Providers that bend the standard in how they are found and spoken to.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use quorate_actors::openid::{Answer, Site, Stub, UPSTREAM_CLIENT, Upstream, parameter, person, with};
use quorate_harness::assert_members;
use serde_json::{Value, json};

use crate::one_node;

const DISCOVERY: &str = "/.well-known/openid-configuration";

#[tokio::test]
async fn a_slash_at_the_end_of_the_issuer_makes_no_difference_but_between_two_providers() {
    let (site, upstream) = (Site::start(one_node()).await, Upstream::start().await);
    let acme = site.tenant("acme").await;
    let (app, slashed) = (acme.app("web", json!({})).await, upstream.url("/"));
    upstream.advertise(json!({ "issuer": slashed }));
    acme.post("/providers", upstream.registration("idp")).await.expect(201);
    let ada = person("ada", json!({ "iss": slashed }));

    upstream.vouch(&site.browser(), &app, ada.clone()).await.code();
    app.exchanged(&upstream.token(ada.clone())).await;

    let twin = with(upstream.registration("twin"), json!({ "issuer_url": slashed, "enabled": false }));
    acme.post("/providers", twin).await.expect(201);
    app.cannot_exchange(&upstream.token(ada), "its own provider is switched off").await;
}

#[tokio::test]
async fn discovery_follows_a_few_redirects_and_keys_only_those_within_their_origin() {
    let (site, elsewhere) = (Site::start(one_node()).await, Stub::start().await);
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({})).await;
    let (upstream, looping) = (acme.provider("idp", json!({})).await, acme.provider("loop", json!({})).await);
    upstream.answer(DISCOVERY, [Answer::Redirect(301, elsewhere.url("/a"))]);
    elsewhere.answer("/a", [Answer::Redirect(308, "/b".into())]);
    let metadata = with(upstream.metadata(), json!({ "jwks_uri": upstream.url("/keys") }));
    elsewhere.answer("/b", [Answer::Text("application/octet-stream", format!("\u{feff}{metadata}"))]);
    upstream.answer("/keys", [Answer::Redirect(302, "jwks".into())]);
    looping.answer(DISCOVERY, [Answer::Redirect(302, DISCOVERY.into())]);

    app.exchanged(&upstream.token(person("ada", json!({})))).await;

    app.exchange(&looping.token(person("ada", json!({}))), json!({})).await.expect(503);
    assert_eq!(looping.take_discoveries(), 4);
}

#[tokio::test]
async fn the_browser_goes_to_the_issuer_and_quorate_to_the_internal_url() {
    let site = Site::start(one_node()).await;
    // The document names the public URL, or the one that it was asked at.
    for (id, names_itself) in [("fixed", false), ("dynamic", true)] {
        let (tenant, public, internal) = (site.tenant(id).await, Upstream::start().await, Upstream::start().await);
        let app = tenant.app(id, json!({})).await;
        internal.advertise(if names_itself { json!({}) } else { public.metadata() });
        let fields = with(public.registration("idp"), json!({ "internal_url": internal.issuer() }));
        tenant.post("/providers", fields).await.expect(201);

        let browser = site.browser();
        let departure = browser.open(&app.authorize(json!({}))).await;
        let nonce = parameter(&departure.leads_to(&public.url("/authorize")), "nonce");
        internal.serve("/token", json!({ "id_token": public.token(person("ada", json!({ "nonce": nonce }))) }));
        browser.open(&public.send_back(&departure, ("code", "c"))).await.code();

        app.exchanged(&internal.token(person("ada", json!({})))).await;
        assert_eq!(public.connections(), 0);
    }
}

#[tokio::test]
async fn any_plain_oauth_provider_works_from_its_user_endpoint_and_may_answer_with_a_form() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, Upstream::start().await);
    let fields = json!({
        "protocol": "oauth2", "authorization_scopes": "", "authorization_endpoint": upstream.url("/authorize"),
        "token_endpoint": upstream.url("/token"), "userinfo_endpoint": upstream.url("/me"),
        "claim_names": { "subject": "data.id", "name": "data.name" },
    });
    acme.post("/providers", with(upstream.registration("idp"), fields)).await.expect(201);
    let form = |text: &str| Answer::Text("application/x-www-form-urlencoded", text.into());
    let (kim, granted) = (json!({ "data": { "id": 9, "name": "Kim" } }), "access_token=a%2Bb&expires_in=60\n");

    for (token, user, status) in [
        (form("error=bad_verification_code"), Answer::Json(200, kim.clone()), 400),
        (Answer::Json(200, json!({ "error": { "code": 100 } })), Answer::Json(200, kim.clone()), 400),
        (Answer::Json(429, json!({})), Answer::Json(200, kim.clone()), 503),
        (form(granted), Answer::Json(200, with(kim.clone(), json!({ "error": "invalid_auth" }))), 400),
        (form(granted), Answer::Json(429, json!({})), 503),
        (form(granted), Answer::Json(200, kim), 303),
    ] {
        upstream.answer("/token", [token]);
        upstream.answer("/me", [user]);
        let browser = site.browser();
        let departure = browser.open(&app.authorize(json!({}))).await;
        assert_eq!(parameter(&departure.location().unwrap(), "scope"), None);
        assert_eq!(browser.open(&upstream.send_back(&departure, ("code", "c"))).await.reply.status, status);
        assert_eq!(acme.list("/providers/idp/links").await.len(), usize::from(status == 303));
    }
    assert_eq!(upstream.take_calls("/me")[0].authorization.as_deref(), Some("Bearer a+b"));
    assert_eq!(upstream.take_discoveries(), 0);
}

#[tokio::test]
async fn a_secret_is_sent_again_as_it_is_to_a_provider_that_does_not_decode_it() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({})).await;
    let (upstream, browser) = (acme.provider("idp", json!({ "client_secret": "a+b/c=~" })).await, site.browser());
    let departure = browser.open(&app.authorize(json!({}))).await;
    let id_token =
        upstream.token(person("ada", json!({ "nonce": parameter(&departure.location().unwrap(), "nonce") })));
    let raw = format!("Basic {}", STANDARD.encode(format!("{UPSTREAM_CLIENT}:a+b/c=~")));
    upstream.decide("/token", move |call| match call.authorization.as_ref() == Some(&raw) {
        true => Answer::Json(200, json!({ "id_token": id_token, "refresh_token": null, "expires_in": "60" })),
        false => Answer::Json(401, json!({ "error": "invalid_client" })),
    });

    browser.open(&upstream.send_back(&departure, ("code", "c"))).await.code();

    assert_eq!(upstream.take_calls("/token").len(), 2);
}

#[tokio::test]
async fn what_a_provider_refuses_is_left_out_and_what_it_wants_is_added() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    let extra = json!({ "acr_values": "mfa high+", "prompt": "consent" });

    for (fields, expected) in [
        (json!({ "authorization_parameters": extra }), json!({ "acr_values": "mfa high+", "prompt": "login" })),
        (json!({ "login_prompt": "omit", "pkce": false }), json!({ "prompt": "consent", "code_challenge": null })),
        (
            json!({ "pkce": true, "nonce": false, "authorization_parameters": {} }),
            json!({ "prompt": null, "nonce": null }),
        ),
    ] {
        acme.patch("/providers/idp", fields).await.expect(200);
        let browser = site.browser();
        let departure = browser.open(&app.authorize(json!({ "prompt": "login" }))).await;
        let request: Value = departure.location().unwrap().query_pairs().into_owned().collect();
        assert_members(&request, expected);

        browser.open(&upstream.approve(&departure, person("ada", json!({})))).await.code();
        assert_eq!(upstream.take_call("/token").body["code_verifier"].is_null(), request["code_challenge"].is_null());
    }
}

#[tokio::test]
async fn a_short_state_serves_several_tabs_of_the_browser_that_left_and_no_other() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) =
        (acme.app("web", json!({})).await, acme.provider("idp", json!({ "short_state": true })).await);
    let (browser, mut tabs) = (site.browser(), Vec::new());
    for _ in 0..10 {
        let departure = browser.open(&app.authorize(json!({}))).await;
        assert_eq!(parameter(&departure.location().unwrap(), "state").unwrap().len(), 32);
        assert!(departure.reply.headers.get_all("set-cookie").iter().all(|cookie| cookie.len() <= 4096));
        tabs.push(departure);
    }
    let back = |tab: usize| upstream.approve(&tabs[tab], person("ada", json!({})));

    site.browser().open(&back(9)).await.assert_refused();
    browser.open(&back(0)).await.assert_refused();
    for tab in [7, 9] {
        browser.open(&back(tab)).await.code();
    }
}
