//! A tenant's users: their records and their claims.

use quorate_actors::clock::tick;
use quorate_actors::operator::{column, text, time};
use quorate_actors::tenant::{Tenant, email, refresh};
use quorate_harness::{assert_members, jwt, refused};
use serde_json::json;

use crate::blueprints::with_mail::one_node;

#[tokio::test]
async fn an_admin_makes_lists_changes_and_deletes_users() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let admin = acme.add_admin("zoe").await;
    let acme = acme.by(&admin.access_token);

    let bare = acme.post("/users", json!({ "email": email("bare") })).await.expect(201);
    let gus = acme.add_user_with("gus", json!({ "name": "Gus", "groups": ["billing"] })).await;

    let expected = json!({
        "id": bare["id"], "tenant_id": "acme", "email": email("bare"), "email_verified": false, "username": null,
        "email_unproven": false,
        "name": null, "roles": [], "groups": [], "attributes": {}, "locked": false, "password": null, "otp": false,
        "passkeys": 0,
        "created_at": bare["created_at"], "updated_at": bare["created_at"], "etag": bare["etag"],
    });
    assert_eq!(bare, expected);
    assert_eq!(text(&bare["id"]).split('-').map(str::len).collect::<Vec<_>>(), [8, 4, 4, 4, 12]);
    assert_eq!(gus["password"], "argon2id");
    let first = acme.get("/users?limit=2").await.expect(200);
    assert_eq!(first["items"], json!([bare, gus]));
    assert_eq!(column(&acme.list(&format!("/users?cursor={}", text(&first["next"]))).await, "id"), ["zoe"]);

    tick();
    let changed = acme.patch("/users/gus", json!({ "username": "gus", "roles": ["editor"] })).await.expect(200);
    assert_members(&changed, json!({ "username": "gus", "roles": ["editor"], "name": "Gus", "groups": ["billing"] }));
    assert!(time(&changed["updated_at"]) >= time(&gus["updated_at"]));
    assert_eq!(acme.get("/users/gus").await.expect(200), changed);

    acme.delete("/users/gus").await.expect(204);
    acme.get("/users/gus").await.expect_problem(404);
    acme.delete("/users/gus").await.expect_problem(404);
}

#[tokio::test]
async fn addresses_and_usernames_match_whatever_their_case_and_surrounding_spaces() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user_with("ada", json!({ "email": " Ada@Example.COM ", "username": "Countess" })).await;
    acme.add_user_with("eva", json!({ "email": "ÉVA@example.com" })).await;

    for identity in ["ada@example.com", "ADA@EXAMPLE.COM", "\tada@example.com \n", "countess", " COUNTESS "] {
        let session = acme.try_sign_in("", json!({ "identity": identity })).await.expect(identity);
        assert_eq!(jwt::claims(&session.access_token)["sub"], "ada");
    }
    acme.sign_in("éva").await;
    assert_eq!(column(&acme.list("/users?email=%20ADA@example.com").await, "id"), ["ada"]);
    assert_eq!(json!(acme.list("/users?email=nobody@example.com").await), json!([]));
    for taken in [json!({ "email": "aDa@example.com " }), json!({ "email": email("new"), "username": " countesS" })] {
        acme.post("/users", taken.clone()).await.expect_problem(409);
        acme.patch("/users/eva", taken).await.expect_problem(409);
    }

    acme.patch("/users/ada", json!({ "email": email("moved"), "username": "moved" })).await.expect(200);
    assert_eq!(acme.try_sign_in("ada", json!({})).await, refused("invalid_credentials"));
    acme.sign_in("MOVED").await;
    acme.add_user_with("heir", json!({ "email": email("ada"), "username": "countess" })).await;
    Tenant::create(&cluster, "other").await.add_user("ada").await;
}

#[tokio::test]
async fn a_change_of_roles_groups_or_levels_reaches_the_claims_at_the_next_refresh() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user_with("ada", json!({ "name": "Ada", "username": "countess", "roles": ["editor"] })).await;
    let mut session = acme.sign_in("ada").await;
    let expected = json!({
        "sub": "ada", "user_id": "ada", "tenant_id": "acme", "email": email("ada"), "name": "Ada",
        "preferred_username": "countess", "roles": ["editor"], "groups": [], "permission_level": "client",
    });
    assert_members(&acme.validate(&session.access_token).await.unwrap(), expected);

    for (groups, level) in [
        (json!(["billing"]), "billing"),
        (json!(["billing", "/technicians"]), "technician"),
        (json!(["technicians", "/admins"]), "admin"),
        (json!(["/team/admins"]), "client"),
    ] {
        acme.patch("/users/ada", json!({ "groups": groups, "roles": [] })).await.expect(200);
        session = refresh(acme.node, &session).await.unwrap();
        let expected = json!({ "groups": groups, "roles": [], "permission_level": level });
        assert_members(&jwt::claims(&session.access_token), expected);
        acme.by(&session.access_token).get("/users").await.expect_problem(403);
    }
    for (settings, level) in [
        (json!({ "default_permission_level": "guest" }), "guest"),
        (json!({ "permission_levels": [{ "group": "/team/admins", "level": "lead" }] }), "lead"),
    ] {
        acme.set(settings).await;
        session = refresh(acme.node, &session).await.unwrap();
        assert_eq!(jwt::claims(&session.access_token)["permission_level"], level);
    }
}
