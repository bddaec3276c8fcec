//! A user's free attributes, and the claims that a client makes of those, of roles and of groups.

use quorate_actors::openid::{ADA, Site, text};
use quorate_harness::{assert_members, jwt};
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn each_mapping_fills_its_claim_where_it_says_and_follows_the_user() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let attributes = json!({ "desk": "night", "badge": 9_007_199_254_740_993_u64, "salary": 1 });
    let ada = json!({ "attributes": attributes, "roles": ["editor", "intern"], "groups": ["news"] });
    assert_eq!(acme.patch("/users/ada", ada).await.expect(200)["attributes"], attributes);
    let mappings = json!([
        { "claim": "https://shop.test/desk", "from": "attributes.desk" },
        { "claim": ["realm_access", "roles"], "from": "roles", "values": { "editor": "EDIT" } },
        { "claim": "teams", "from": "groups", "in": ["userinfo"] },
        { "claim": "badge", "from": "attributes.badge", "scope": "email" },
        { "claim": "floor", "from": "attributes.floor" },
    ]);
    let (app, browser) = (acme.app("web", json!({ "claim_mappings": mappings })).await, site.browser());

    let tokens = browser.sign_in(&app, ADA).await;

    let userinfo = site.next_node().get("/oauth/userinfo").bearer(&tokens.access_token).send().await.expect(200);
    let everywhere = json!({ "https://shop.test/desk": "night", "realm_access": { "roles": ["EDIT"] }, "badge": attributes["badge"] });
    for (claims, teams) in [
        (jwt::claims(&tokens.access_token), json!(null)),
        (tokens.identity(), json!(null)),
        (userinfo, json!(["news"])),
    ] {
        assert_members(&claims, everywhere.clone());
        assert_eq!((&claims["teams"], claims.get("floor")), (&teams, None), "{claims}");
        assert!(!claims.to_string().contains("salary"), "{claims}");
    }
    let narrow = app.redeem(&browser.open(&app.authorize(json!({ "scope": "openid" }))).await).await;
    assert_eq!(jwt::claims(&narrow.access_token).get("badge"), None);

    acme.patch("/users/ada", json!({ "attributes": { "floor": 3 } })).await.expect(200);
    let refreshed = jwt::claims(text(&app.refresh(&tokens.refresh_token).await.unwrap()["access_token"]));
    assert_eq!((&refreshed["floor"], refreshed.get("badge")), (&json!(3), None));
}

#[tokio::test]
async fn no_mapping_reaches_a_claim_that_verifiers_trust() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    acme.app("web", json!({})).await;
    let map = async |mapping| acme.patch("/clients/web", json!({ "claim_mappings": [mapping] })).await;

    for claim in ["sub", "iss", "aud", "exp", "tenant_id", "scope", "sid", "cnf", "act", "policy", "quorate_shares", ""]
    {
        map(json!({ "claim": claim, "from": "attributes.desk" })).await.expect_problem(400);
        map(json!({ "claim": [claim, "within"], "from": "roles" })).await.expect_problem(400);
    }
    for from in ["password", "attributes", "attributes."] {
        map(json!({ "claim": "desk", "from": from })).await.expect_problem(400);
    }
}

#[tokio::test]
async fn attributes_are_a_bounded_object_that_only_admins_set() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    acme.patch("/users/ada", json!({ "attributes": { "plan": "free" } })).await.expect(200);
    let ada = acme.log_in(ADA).await.expect(200);
    acme.set(json!({ "registration": true })).await;

    for bad in [json!(["a"]), json!("a"), json!({ "note": "x".repeat(9000) })] {
        acme.patch("/users/ada", json!({ "attributes": bad })).await.expect_problem(400);
    }
    let gold = json!({ "plan": "gold" });
    let own = site.next_node().patch("/v1/me").bearer(text(&ada["access_token"]));
    assert_ne!(own.json(json!({ "attributes": gold })).send().await.status, 200);
    let stranger = json!({ "email": "eve@example.test", "password": "a-long-enough-password", "attributes": gold });
    acme.auth("register", stranger).await;

    acme.patch("/users/ada", json!({ "name": "Ada" })).await.expect(200);
    assert_eq!(acme.get("/users/ada").await.expect(200)["attributes"], json!({ "plan": "free" }));
    assert!(!acme.get("/users").await.text.contains("gold"));
}
