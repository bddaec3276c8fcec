//! A tenant's own admins cannot leave it with none.

use quorate_actors::tenant::{Tenant, assert_problem};
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn an_admin_gives_up_the_role_only_while_another_who_is_not_locked_has_it() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let session = acme.add_admin("ada").await;
    let ada = acme.by(&session.access_token);
    let resign = async || ada.patch("/users/ada", json!({ "roles": ["editor"] })).await;
    Tenant::create(&cluster, "other").await.add_admin("zoe").await;

    assert_problem(resign().await, 409, "protected");
    ada.patch("/users/ada", json!({ "name": "Ada", "roles": ["editor", "admin"] })).await.expect(200);
    for name in ["gone", "demoted", "locked"] {
        acme.add_user_with(name, json!({ "roles": ["admin"] })).await;
    }
    ada.delete("/users/gone").await.expect(204);
    ada.patch("/users/demoted", json!({ "roles": [] })).await.expect(200);
    ada.act("/users/locked/lock").await.expect(200);
    assert_problem(resign().await, 409, "protected");

    ada.act("/users/locked/unlock").await.expect(200);
    resign().await.expect(200);
    acme.patch("/users/locked", json!({ "roles": [] })).await.expect(200);
}

#[tokio::test]
async fn nor_can_the_last_admin_rename_the_role_that_makes_them_one() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.set(json!({ "admin_role": "OWNER" })).await;
    acme.add_user_with("ada", json!({ "roles": ["OWNER"] })).await;
    acme.add_user_with("bob", json!({ "roles": ["OWNER"] })).await;
    let session = acme.sign_in("ada").await;
    let ada = acme.by(&session.access_token);

    for role in [json!(null), json!("CHIEF")] {
        assert_problem(ada.patch("", json!({ "settings": { "admin_role": role } })).await, 409, "protected");
    }
    ada.patch("", json!({ "name": "Acme" })).await.expect(200);
    ada.patch("/users/bob", json!({ "roles": ["CHIEF"] })).await.expect(200);
    assert_problem(ada.patch("/users/ada", json!({ "roles": ["CHIEF"] })).await, 409, "protected");

    ada.patch("", json!({ "settings": { "admin_role": "CHIEF" } })).await.expect(200);
    acme.set(json!({ "admin_role": null })).await;
}
