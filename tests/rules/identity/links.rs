//! Which local user a provider's subject becomes.

use quorate_actors::openid::{ADA, PASSWORD, Site, person, text};
use quorate_harness::{Method, assert_members, jwt};
use serde_json::{Value, json};

use crate::one_node;

#[tokio::test]
async fn a_verified_address_makes_the_link_and_from_then_on_the_subject_decides() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    acme.user("grace", json!({})).await;
    let app = acme.app("web", json!({})).await;
    let upstream = acme.provider("idp", json!({ "default_role": "guest" })).await;

    let first = app.exchanged(&upstream.token(person("ada", json!({ "email": "ADA@Example.test" })))).await;
    assert_members(&first, json!({ "sub": "ada", "roles": [] }));
    let renamed = upstream.token(person("ada", json!({ "email": "grace@example.test" })));
    assert_eq!(app.exchanged(&renamed).await["sub"], "ada");

    acme.call(Method::POST, "/users/ada/lock", None).await.expect(200);
    app.cannot_exchange(&renamed, "the user is locked").await;
    acme.delete("/users/ada").await.expect(204);
    assert!(acme.list("/providers/idp/links").await.is_empty());
}

#[tokio::test]
async fn an_unverified_address_makes_no_link_unless_the_provider_is_trusted_that_far() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);

    for verified in [json!(false), json!(null), json!("false")] {
        let claims = person("ada", json!({ "email_verified": verified }));
        app.cannot_exchange(&upstream.token(claims.clone()), "unverified").await;
        upstream.vouch(&site.browser(), &app, claims).await.assert_refused();
    }
    assert!(acme.list("/providers/idp/links").await.is_empty());
    assert_eq!(acme.list("/users").await.len(), 1);

    acme.patch("/providers/idp", json!({ "link_by_email_verified_only": false })).await.expect(200);
    assert_eq!(app.exchanged(&upstream.token(person("ada", json!({ "email_verified": false })))).await["sub"], "ada");
}

#[tokio::test]
async fn an_address_that_one_provider_never_verified_does_not_capture_its_owner_at_another() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let app = acme.app("web", json!({})).await;
    let [lax, strict] = [acme.provider("lax", json!({})).await, acme.provider("strict", json!({})).await];

    let squatter = app.exchange(&lax.token(person("kim", json!({ "email_verified": false }))), json!({})).await;
    let owner = app.exchange(&strict.token(person("kim", json!({}))), json!({})).await;

    let subjects = [squatter, owner].map(|reply| Some(jwt::claims(reply.json["access_token"].as_str()?)["sub"].take()));
    assert_ne!(subjects[0], subjects[1]);
}

#[tokio::test]
async fn some_users_can_be_linked_only_by_hand() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    acme.enrol(ADA).await;
    acme.set(json!({ "registration": true })).await;
    acme.auth("register", json!({ "email": "kim@example.test", "password": PASSWORD })).await.expect(201);
    acme.user("grace", json!({})).await;
    app.exchanged(&upstream.token(person("grace", json!({ "sub": "her-first-account" })))).await;

    for (name, why) in [("ada", "has TOTP"), ("kim", "never verified the address"), ("grace", "is linked already")] {
        app.cannot_exchange(&upstream.token(person(name, json!({}))), why).await;
    }
    assert_eq!(acme.list("/providers/idp/links").await.len(), 1);

    acme.post("/providers/idp/links", json!({ "subject": "up-ada", "user_id": "ada" })).await.expect(201);
    assert_eq!(app.exchanged(&upstream.token(person("ada", json!({})))).await["sub"], "ada");
}

#[tokio::test]
async fn without_auto_link_only_existing_links_sign_in() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    acme.user("grace", json!({})).await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({ "auto_link": false })).await);
    let subject = "corp|ada/1";
    let token = upstream.token(person("ada", json!({ "sub": subject })));
    let link = |user: &str| acme.post("/providers/idp/links", json!({ "subject": subject, "user_id": user }));

    app.cannot_exchange(&token, "not linked").await;
    app.cannot_exchange(&upstream.token(person("kim", json!({}))), "a newcomer").await;
    assert_eq!(acme.list("/users").await.len(), 2);

    assert_members(&link("ada").await.expect(201), json!({ "subject": subject, "user_id": "ada" }));
    link("grace").await.expect_problem(409);
    assert_eq!(app.exchanged(&token).await["sub"], "ada");

    acme.delete("/providers/idp/links/corp%7Cada%2F1").await.expect(204);
    acme.delete("/providers/idp/links/corp%7Cada%2F1").await.expect_problem(404);
    app.cannot_exchange(&token, "unlinked").await;
}

#[tokio::test]
async fn links_never_cross_tenants() {
    let site = Site::start(one_node()).await;
    let (acme, globex) = (site.tenant("acme").await, site.tenant("globex").await);
    acme.user("grace", json!({})).await;
    let [web, far] = [acme.app("web", json!({})).await, globex.app("far", json!({})).await];
    let upstream = acme.provider("idp", json!({})).await;
    let token = upstream.token(person("grace", json!({})));
    assert_members(&web.exchanged(&token).await, json!({ "sub": "grace", "tenant_id": "acme" }));

    far.cannot_exchange(&token, "the provider is another tenant's").await;
    globex.get("/providers/idp/links").await.expect_problem(404);

    globex.post("/providers", upstream.registration("idp")).await.expect(201);
    assert!(globex.list("/providers/idp/links").await.is_empty());
    let by_hand = globex.post("/providers/idp/links", json!({ "subject": "up-grace", "user_id": "grace" })).await;
    assert!(matches!(by_hand.status, 400 | 404), "{by_hand:?}");
    let abroad = far.exchanged(&token).await;
    assert!(abroad["tenant_id"] == "globex" && abroad["sub"] != "grace", "{abroad}");

    globex.delete("/providers/idp").await.expect(204);
    assert_eq!(acme.list("/providers/idp/links").await[0]["user_id"], "grace");
}

#[tokio::test]
async fn the_providers_groups_join_the_users_own_and_set_the_permission_level() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    acme.patch("/users/ada", json!({ "groups": ["local"] })).await.expect(200);
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    let member_of = |groups: &Value| upstream.token(person("ada", json!({ "groups": groups })));

    for (groups, level) in [
        (json!(["billing", "/admins"]), "admin"),
        (json!(["billing", "technicians"]), "technician"),
        (json!(["/billing"]), "billing"),
        (json!(["/sales/admins", "admins-to-be"]), "client"),
        (json!([]), "client"),
    ] {
        assert_eq!(app.exchanged(&member_of(&groups)).await["permission_level"], level, "{groups}");
        assert_eq!(acme.list("/providers/idp/links").await[0]["groups"], groups);
    }

    let table = json!([{ "group": "/ops", "level": "operator" }, { "group": "local", "level": "resident" }]);
    acme.set(json!({ "permission_levels": table })).await;
    assert_eq!(app.exchanged(&member_of(&json!(["admins"]))).await["permission_level"], "resident");
    let session = app.exchange(&member_of(&json!(["ops"])), json!({})).await.expect(200);
    let refreshed = app.refresh(text(&session["refresh_token"])).await.unwrap();
    let mut claims = jwt::claims(text(&refreshed["access_token"]));
    claims["groups"].as_array_mut().unwrap().sort_by_key(Value::to_string);
    assert_members(&claims, json!({ "groups": ["local", "ops"], "permission_level": "operator" }));
    assert_eq!(acme.get("/users/ada").await.expect(200)["groups"], json!(["local"]));
}
