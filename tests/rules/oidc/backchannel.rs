//! Telling a client that one of its sessions has ended.

use std::collections::BTreeSet;
use std::time::Duration;

use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use quorate_actors::clock;
use quorate_actors::openid::{ADA, Site, Tenant, text, with};
use quorate_actors::stand_in::StandIn;
use quorate_harness::{ISSUER, Method, assert_members, eventually, jwt, refused};
use serde_json::{Value, json};

use crate::{Cluster, one_node};

fn telling(receiver: &StandIn, changes: Value) -> Value {
    with(json!({ "backchannel_logout_uri": receiver.url("/logout") }), changes)
}

/// The claims of the logout token in the receiver's call of this number, from 1.
async fn logout(receiver: &StandIn, number: usize) -> Value {
    jwt::claims(receiver.called(number).await[number - 1].logout_token())
}

async fn sweep(site: &Site<Cluster>) {
    site.node(0).post("/v1/admin/sweep").bearer(site.operator().await).send().await.expect(200);
}

async fn settled(tenant: &Tenant<'_>, client: &str) -> Value {
    let shown = async || tenant.get(&format!("/clients/{client}")).await.expect(200)["logouts"].clone();
    eventually("no logout is pending", async || Some(shown().await).filter(|it| it["pending"] == false)).await
}

#[tokio::test]
async fn a_logout_token_names_the_session_as_its_id_token_did_and_is_good_for_nothing_else() {
    let (site, receiver) = (Site::start(one_node()).await, StandIn::start().await);
    let acme = site.tenant("acme").await;
    let app = acme.app("web", telling(&receiver, json!({ "token_profile": { "sub": "email" } }))).await;
    let grant = site.browser().sign_in(&app, ADA).await;

    acme.delete("/users/ada").await.expect(204);

    let call = receiver.called(1).await.remove(0);
    assert_eq!(call.header("content-type"), "application/x-www-form-urlencoded");
    let (token, keys) = (call.logout_token(), serde_json::from_value::<JwkSet>(site.node(0).jwks().await).unwrap());
    let key = DecodingKey::from_jwk(keys.find(text(&jwt::header(token)["kid"])).unwrap()).unwrap();
    let mut rules = Validation::new(Algorithm::RS256);
    rules.set_issuer(&[ISSUER]);
    rules.set_audience(&["web"]);
    let claims = jsonwebtoken::decode::<Value>(token, &key, &rules).unwrap().claims;
    let events = json!({ "http://schemas.openid.net/event/backchannel-logout": {} });
    assert_members(&claims, json!({ "sub": ADA, "sid": grant.identity()["sid"], "events": events }));
    assert!(claims.get("nonce").is_none() && claims["jti"].is_string() && jwt::header(token)["typ"] == "logout+jwt");
    assert_eq!(app.validate(token).await, refused("wrong_type"));
    site.browser().open(&app.logout(json!({ "id_token_hint": token }))).await.assert_dead_end();
    let metadata = site.node(0).get("/.well-known/openid-configuration").send().await.expect(200);
    assert_members(
        &metadata,
        json!({ "backchannel_logout_supported": true, "backchannel_logout_session_supported": true }),
    );
}

#[tokio::test]
async fn it_is_sent_however_the_session_ends() {
    let (site, receiver) = (Site::start(one_node()).await, StandIn::start().await);
    let ways =
        "revoked replayed signed-out listed everywhere locked password suspended client-deleted tenant-deleted expired";

    for (number, way) in (1..).zip(ways.split(' ')) {
        let (tenant, browser) = (site.tenant(way).await, site.browser());
        let app = tenant.app(way, telling(&receiver, json!({ "refresh_token_ttl": 60, "access_token_ttl": 60 }))).await;
        let grant = browser.sign_in(&app, ADA).await;
        let sid = text(&grant.identity()["sid"]).to_owned();
        match way {
            "revoked" => drop(app.post("/oauth/revoke", json!({ "token": grant.access_token })).send().await),
            "replayed" => drop([app.refresh(&grant.refresh_token).await, app.refresh(&grant.refresh_token).await]),
            "signed-out" => drop(browser.open(&app.logout(json!({ "id_token_hint": grant.id_token }))).await),
            "listed" => drop(tenant.delete(&format!("/sessions/{sid}")).await),
            "everywhere" => drop(tenant.delete("/sessions?subject=ada").await),
            "locked" => drop(tenant.call(Method::POST, "/users/ada/lock", None).await),
            "password" => drop(tenant.patch("/users/ada", json!({ "password": "another-long-password" })).await),
            "suspended" => drop(tenant.call(Method::POST, "/suspend", None).await),
            "client-deleted" => drop(tenant.delete(&format!("/clients/{way}")).await),
            "tenant-deleted" => drop(tenant.delete("").await),
            _ => clock::advance(Duration::from_secs(120)),
        }
        sweep(&site).await;

        assert_members(&logout(&receiver, number).await, json!({ "aud": way, "sid": sid, "sub": "ada" }));
    }
}

#[tokio::test]
async fn a_client_hears_only_of_its_own_sessions_that_had_an_id_token() {
    let (site, receiver) = (Site::start(one_node()).await, StandIn::start().await);
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    let [web, other] = [acme.app("web", telling(&receiver, json!({}))).await, acme.app("other", json!({})).await];
    browser.sign_in(&other, ADA).await;
    let plain = browser.open(&web.authorize(json!({ "scope": "email" }))).await;
    web.redemption(&plain.code(), json!({})).send().await.expect(200);
    let grant = web.redeem(&browser.open(&web.authorize(json!({}))).await).await;

    acme.delete("/sessions?subject=ada").await.expect(200);

    assert_eq!(settled(&acme, "web").await["missed"], 0);
    assert_eq!((receiver.calls().len(), &logout(&receiver, 1).await["sid"]), (1, &grant.identity()["sid"]));
    assert_eq!(json!(acme.list("/webhooks").await), json!([]));
}

#[tokio::test]
async fn a_client_without_refresh_tokens_is_still_told_after_its_access_token_has_expired() {
    let (site, receiver) = (Site::start(one_node()).await, StandIn::start().await);
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    let app = acme.app("web", telling(&receiver, json!({ "grant_types": ["authorization_code"] }))).await;
    let back = browser.enter(&browser.open(&app.authorize(json!({}))).await, ADA).await;
    let grant = app.redemption(&back.code(), json!({})).send().await.expect(200);
    clock::advance(Duration::from_secs(1800));
    sweep(&site).await;
    settled(&acme, "web").await;
    assert!(receiver.calls().is_empty() && grant.get("refresh_token").is_none());

    acme.call(Method::POST, "/users/ada/lock", None).await.expect(200);

    assert_eq!(logout(&receiver, 1).await["sid"], grant["session_id"]);
}

#[tokio::test]
async fn a_failure_is_retried_at_the_uri_that_the_client_has_by_then_and_a_400_is_not() {
    let site = Site::start(one_node()).await;
    let (acme, (broken, mended)) = (site.tenant("acme").await, tokio::join!(StandIn::start(), StandIn::start()));
    let app = acme.app("web", telling(&broken, json!({}))).await;
    let end_one = async || {
        let grant = site.browser().sign_in(&app, ADA).await;
        app.post("/oauth/revoke", json!({ "token": grant.access_token })).send().await.expect(200);
        grant.identity()["sid"].clone()
    };
    broken.answer(400, json!({}));
    end_one().await;
    assert_eq!((settled(&acme, "web").await["missed"].as_u64(), broken.calls().len()), (Some(1), 1));

    broken.answer(410, json!({}));
    let sid = end_one().await;
    let failed = logout(&broken, 2).await;
    acme.patch("/clients/web", telling(&mended, json!({}))).await.expect(200);

    let retried = logout(&mended, 1).await;
    assert!(failed["sid"] == sid && retried["sid"] == sid && retried["jti"] != failed["jti"]);
    assert_eq!(settled(&acme, "web").await["missed"], 1);
}

#[tokio::test]
async fn tokens_that_the_client_keeps_refusing_hold_up_no_other() {
    let (site, receiver) = (Site::start(one_node()).await, StandIn::start().await);
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    let app = acme.app("web", telling(&receiver, json!({}))).await;
    browser.sign_in(&app, ADA).await;
    for _ in 1..40 {
        app.redeem(&browser.open(&app.authorize(json!({}))).await).await;
    }
    receiver.answer(404, json!({}));

    acme.call(Method::POST, "/users/ada/lock", None).await.expect(200);

    let sessions = |status| {
        let calls = receiver.calls().into_iter().filter(|call| call.answered == status);
        calls.map(|call| jwt::claims(call.logout_token())["sid"].to_string()).collect::<BTreeSet<_>>().len()
    };
    eventually("each has been tried", async || (sessions(404) == 40).then_some(())).await;
    receiver.answer(200, json!({}));
    assert_eq!((settled(&acme, "web").await["missed"].as_u64(), sessions(200)), (Some(0), 40));
}

#[tokio::test]
async fn one_tenants_clients_that_hang_hold_up_no_other_tenants() {
    let (site, receiver) = (Site::start(one_node().flag("--outbound-timeout", "5m")).await, StandIn::start().await);
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let hanging = json!({ "backchannel_logout_uri": format!("http://{}/", silent.local_addr().unwrap()) });
    let (noisy, quiet, browser) = (site.tenant("noisy").await, site.tenant("quiet").await, site.browser());
    browser.sign_in(&noisy.app("first", json!({})).await, ADA).await;
    for number in 0..70 {
        let app = noisy.app(&format!("app{number}"), hanging.clone()).await;
        app.redeem(&browser.open(&app.authorize(json!({}))).await).await;
    }
    browser.sign_in(&quiet.app("web", telling(&receiver, json!({}))).await, ADA).await;

    for tenant in [noisy, quiet] {
        tenant.call(Method::POST, "/users/ada/lock", None).await.expect(200);
    }

    assert_eq!(logout(&receiver, 1).await["tenant_id"], "quiet");
}

#[tokio::test]
async fn a_shared_client_is_told_of_each_tenants_sessions() {
    let (site, receiver) = (Site::start(one_node()).await, StandIn::start().await);
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    let shared = json!({ "tenants": ["acme"], "token_profile": { "sub": "qualified" } });
    let app = site.default_tenant().app("shop", telling(&receiver, shared)).await;
    app.redeem(&browser.enter(&browser.open(&app.authorize(json!({ "tenant": "acme" }))).await, ADA).await).await;

    acme.call(Method::POST, "/users/ada/lock", None).await.expect(200);

    assert_members(&logout(&receiver, 1).await, json!({ "sub": "acme/ada", "tenant_id": "acme" }));
}

#[tokio::test]
async fn the_uri_must_be_one_that_may_be_called_of_a_client_that_signs_people_in() {
    let site = Site::start_guarded(one_node()).await;
    let acme = site.tenant("acme").await;
    acme.app("web", json!({ "backchannel_logout_uri": "https://app.test/logout" })).await;

    for uri in ["http://127.0.0.1:9/logout", "http://app.test/logout", "https://app.test/#logout", "logout"] {
        acme.patch("/clients/web", json!({ "backchannel_logout_uri": uri })).await.expect_problem(400);
    }
    acme.patch("/clients/web", json!({ "grant_types": ["client_credentials"] })).await.expect_problem(400);
    let cleared = acme.patch("/clients/web", json!({ "backchannel_logout_uri": null })).await.expect(200);
    assert!(cleared["backchannel_logout_uri"].is_null() && cleared.get("logouts").is_none());
}
