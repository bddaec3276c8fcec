//! What the tokens of a code and of its refreshes say.

use std::time::Duration;

use quorate_actors::clock;
use quorate_actors::openid::{ADA, Site, digest, text, with};
use quorate_actors::policies::check;
use quorate_harness::{assert_members, jwt};
use serde_json::{Value, json};

use crate::one_node;

fn refresh(token: &Value, more: Value) -> Value {
    with(json!({ "grant_type": "refresh_token", "refresh_token": token }), more)
}

#[tokio::test]
async fn a_refresh_has_an_id_token_with_the_first_sub_and_auth_time_and_todays_claims() {
    let site = Site::start(one_node().flag("--browser-session-ttl", "1m")).await;
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    acme.patch("/users/ada", json!({ "groups": ["staff", "ops"] })).await.expect(200);
    let app = acme.public_app("kubectl", json!({ "token_profile": { "sub": "email" } })).await;
    let form = browser.open(&app.authorize(json!({ "nonce": "once" }))).await;
    let grant = app.redeem(&browser.enter(&form, ADA).await).await;
    clock::advance(Duration::from_secs(600));
    site.node(0).post("/v1/admin/sweep").bearer(site.operator().await).send().await.expect(200);
    acme.patch("/users/ada", json!({ "groups": ["staff"], "email": "new@example.test" })).await.expect(200);

    let renewed = app.refresh(&grant.refresh_token).await.unwrap();

    let (first, claims) = (grant.identity(), jwt::claims(text(&renewed["id_token"])));
    for claim in ["iss", "sub", "aud", "azp", "auth_time", "sid"] {
        assert!(claims[claim] == first[claim] && !first[claim].is_null(), "{claim}: {claims}");
    }
    let at_hash = digest(text(&renewed["access_token"]), 16);
    assert_members(
        &claims,
        json!({ "groups": ["staff"], "email": "new@example.test", "iat": clock::now(), "at_hash": at_hash }),
    );
    assert_eq!(claims.get("nonce"), None);
    let narrowed = app.post("/oauth/token", refresh(&renewed["refresh_token"], json!({ "scope": "email" })));
    assert_eq!(narrowed.send().await.expect(200).get("id_token"), None);
}

#[tokio::test]
async fn scopes_that_are_not_known_are_passed_over_and_the_reply_says_which_count() {
    let site = Site::start(one_node()).await;
    let (app, browser) = (site.tenant("acme").await.app("web", json!({})).await, site.browser());
    let asked = json!({ "scope": "openid profile made_up" });
    let back = browser.enter(&browser.open(&app.authorize(asked.clone())).await, ADA).await;

    let grant = app.redemption(&back.code(), json!({})).send().await.expect(200);

    assert_eq!(grant["scope"], "openid profile");
    for wider in ["openid email", "made_up"] {
        let request = app.post("/oauth/token", refresh(&grant["refresh_token"], json!({ "scope": wider })));
        request.send().await.expect_oauth_error(400, "invalid_scope");
    }
    let renewed = app.post("/oauth/token", refresh(&grant["refresh_token"], asked)).send().await.expect(200);
    assert_eq!(renewed["scope"], "openid profile");
}

#[tokio::test]
async fn resource_narrows_an_access_token_within_what_the_person_was_asked_for() {
    let site = Site::start(one_node()).await;
    let (app, browser) =
        (site.tenant("acme").await.app("web", json!({ "audiences": ["a", "b", "c"] })).await, site.browser());
    let request = format!("{}&resource=a&resource=b", app.authorize(json!({})));
    let code = browser.enter(&browser.open(&request).await, ADA).await.code();
    let audience = |reply: &Value| jwt::claims(text(&reply["access_token"]))["aud"].clone();

    for unknown in ["c", "https://other.test"] {
        app.redemption(&code, json!({ "resource": unknown })).send().await.expect_oauth_error(400, "invalid_target");
    }
    let mut grant = app.redemption(&code, json!({ "resource": "b" })).send().await.expect(200);
    assert_eq!(audience(&grant), "b");

    for (resource, expected) in [(json!("a"), json!("a")), (json!(null), json!(["a", "b"]))] {
        let renew =
            |resource| app.post("/oauth/token", refresh(&grant["refresh_token"], json!({ "resource": resource })));
        renew(json!("c")).send().await.expect_oauth_error(400, "invalid_target");
        grant = renew(resource).send().await.expect(200);
        assert_eq!(audience(&grant), expected);
    }
}

#[tokio::test]
async fn groups_that_do_not_fit_in_a_token_are_left_out_marked_and_still_count() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let groups: Vec<_> = (0..200).map(|n| format!("{n:08}-1f6c-4a52-9d3e-7b0c5a8e2f41")).collect();
    acme.patch("/users/ada", json!({ "groups": groups, "roles": ["editor"] })).await.expect(200);
    let app = acme.app("web", json!({ "claim_mappings": [{ "claim": "teams", "from": "groups" }] })).await;

    let grant = site.browser().sign_in(&app, ADA).await;

    let renewed = app.refresh(&grant.refresh_token).await.unwrap();
    for token in [&grant.access_token, &grant.id_token, text(&renewed["access_token"]), text(&renewed["id_token"])] {
        let claims = jwt::claims(token);
        assert_members(&claims, json!({ "groups_omitted": true, "email": ADA }));
        assert!(claims.get("groups").is_none() && claims.get("teams").is_none());
    }
    assert_members(&jwt::claims(&grant.access_token), json!({ "roles": ["editor"], "teams_omitted": true }));
    let (node, token) = (site.node(0), &grant.access_token);
    assert_eq!(node.get("/oauth/userinfo").bearer(token).send().await.expect(200)["groups"], json!(groups));
    let question = json!({ "group": groups[199], "audience": "web" });
    assert_eq!(check(node, token, question).send().await.expect(200)["allowed"], true);
    let passed = node.get(&format!("/v1/forward-auth?audience=web&group={}", groups[0])).bearer(token).send().await;
    assert_eq!(passed.header("x-auth-groups-omitted"), "true");
    acme.auth("login", json!({ "identity": ADA, "password": quorate_actors::openid::PASSWORD, "cookies": true }))
        .await
        .expect(200);
}

#[tokio::test]
async fn roles_and_groups_follow_the_scope_for_a_client_that_is_set_so() {
    let site = Site::start(one_node()).await;
    let (acme, browser) = (site.tenant("acme").await, site.browser());
    acme.patch("/users/ada", json!({ "groups": ["staff"], "roles": ["editor"] })).await.expect(200);
    let app = acme.app("web", json!({ "scopes": ["profile", "roles", "groups"] })).await;
    browser.sign_in(&app, ADA).await;

    for (follows, scope, expected) in [
        (false, "openid", [true, true, true, false]),
        (true, "openid", [false, false, false, false]),
        (true, "openid roles", [true, false, false, false]),
        (true, "openid groups", [false, true, true, true]),
        (true, "openid profile", [false, true, true, true]),
    ] {
        acme.patch("/clients/web", json!({ "claims_follow_scope": follows })).await.expect(200);
        let grant = app.redeem(&browser.open(&app.authorize(json!({ "scope": scope }))).await).await;
        let (access, identity) = (jwt::claims(&grant.access_token), grant.identity());
        let shown = [&access["roles"], &access["groups"], &access["permission_level"], &identity["groups"]];
        assert_eq!(shown.map(|claim| !claim.is_null()), expected, "{follows} with {scope}");
    }
}

#[tokio::test]
async fn a_client_can_be_held_to_introspecting_what_is_meant_for_it() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let web = acme.app("web", json!({ "audiences": ["orders"], "introspect_own_only": true })).await;
    let token = site.browser().sign_in(&web, ADA).await.access_token;

    let orders = acme.app("orders", json!({ "introspect_own_only": true })).await;
    let [held, free] = [acme.app("a", json!({ "introspect_own_only": true })).await, acme.app("b", json!({})).await];
    for (client, active) in [(web, true), (orders, true), (held, false), (free, true)] {
        assert_eq!(
            client.post("/oauth/introspect", json!({ "token": token })).send().await.expect(200)["active"],
            active
        );
    }
}
