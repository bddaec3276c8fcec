//! Users who come from another system with their ids and their password hashes.

use quorate_actors::tenant::{BCRYPT, OLD_PASSWORD, PASSWORD, Tenant, email, refresh};
use quorate_harness::{assert_members, jwt};
use serde_json::{Value, json};

use crate::blueprints::with_mail::one_node;

#[tokio::test]
async fn a_numeric_id_stays_a_number_and_a_string_of_digits_a_string() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let ids = [json!(0), json!(42), json!(9_007_199_254_740_993_u64), json!("43"), json!("007")];
    let name = |id: &Value| id.to_string().replace('"', "");
    let users = ids.each_ref().map(|id| json!({ "id": id, "email": email(&name(id)), "password_hash": BCRYPT[1] }));

    assert_eq!(acme.post("/users/import", json!({ "users": users })).await.expect(201), json!({ "imported": 5 }));

    for id in &ids {
        assert_eq!(acme.get(&format!("/users/{}", name(id))).await.expect(200)["id"], *id);
        let first = acme.try_sign_in(&name(id), json!({ "password": OLD_PASSWORD })).await.unwrap();
        for session in [refresh(acme.node, &first).await.unwrap(), first] {
            assert_members(&jwt::claims(&session.access_token), json!({ "user_id": id, "sub": name(id) }));
        }
    }
    // Both would be the subject "42".
    acme.post("/users", json!({ "id": "42", "email": email("twin") })).await.expect_problem(409);
}

#[tokio::test]
async fn an_import_is_all_or_none_and_takes_a_thousand() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    let before = [acme.add_user_with("ada", json!({ "username": "countess" })).await];
    let user = |id: usize| json!({ "id": id, "email": email(&id.to_string()), "password_hash": BCRYPT[0] });

    for (last, status) in [
        (json!({ "email": " ADA@example.com" }), 409),
        (json!({ "email": email("new"), "id": "ada" }), 409),
        (json!({ "email": email("new"), "username": "Countess" }), 409),
        (json!({ "email": email("new"), "id": 1 }), 409),
        (json!({ "email": "1@EXAMPLE.com" }), 409),
        (json!({ "email": "not an address" }), 400),
        (json!({ "email": email("new"), "password": PASSWORD }), 400),
        (json!({ "email": email("new"), "password_hash": BCRYPT[0].replace("$04$", "$15$") }), 400),
    ] {
        let reply = acme.post("/users/import", json!({ "users": [user(1), user(2), last] })).await;
        assert_eq!(reply.status, status, "{last} gave {}", reply.text);
    }
    let users: Vec<_> = (0..=1000).map(user).collect();
    acme.post("/users/import", json!({ "users": users })).await.expect_problem(400);
    assert_eq!(acme.list("/users").await, before);

    assert_eq!(acme.post("/users/import", json!({ "users": users[1..] })).await.expect(201)["imported"], 1000);
    acme.try_sign_in("1000", json!({ "password": OLD_PASSWORD })).await.unwrap();
}
