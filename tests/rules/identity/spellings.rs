//! One password, address or username, however it is typed or encoded.

use quorate_actors::limits::allowed;
use quorate_actors::mail::mailed_links;
use quorate_actors::tenant::{NEW_PASSWORD, Tenant, email};
use quorate_harness::{Request, eventually, refused};
use serde_json::json;

use crate::blueprints::with_mail::one_node;

const COMPOSED: &str = "un caf\u{e9} \u{d55c} noir";
const DECOMPOSED: &str = "un cafe\u{301} \u{1112}\u{1161}\u{11ab} noir";
const ZOE: [&str; 4] = [
    "zo\u{eb}@b\u{fc}cher.example",
    "zoe\u{308}@bu\u{308}cher.example",
    "ZO\u{cb}@xn--bcher-kva.example",
    "\u{200b}Zoe\u{308}@B\u{dc}CHER.example ",
];

#[tokio::test]
async fn a_password_signs_in_in_either_unicode_form() {
    let cluster = one_node().start().await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);

    for (name, set, typed) in
        [("ada", COMPOSED, DECOMPOSED), ("ben", DECOMPOSED, COMPOSED), ("cai", "Tokyo 2020", "Ｔｏｋｙｏ　２０２０")]
    {
        acme.add_user_with(name, json!({ "password": set })).await;
        let operator = json!({ "username": name, "password": set });
        node.post("/v1/admin/operators").bearer(cluster.operator().await).json(operator).send().await.expect(201);

        for password in [set, typed] {
            acme.try_sign_in(name, json!({ "password": password })).await.unwrap();
            node.post("/v1/admin/login")
                .json(json!({ "username": name, "password": password }))
                .send()
                .await
                .expect(200);
        }
        let unaccented = json!({ "password": "un cafe \u{d55c} noir" });
        assert_eq!(acme.try_sign_in(name, unaccented).await, refused("invalid_credentials"));
        let session = acme.try_sign_in(name, json!({ "password": set })).await.unwrap();
        let change = json!({ "current_password": typed, "password": NEW_PASSWORD });
        node.post("/v1/me/password").bearer(&session.access_token).json(change).send().await.expect(204);
    }
}

#[tokio::test]
async fn a_user_is_found_by_every_spelling_and_nobody_else_can_have_one() {
    let cluster = one_node().start().await;
    for (id, stored) in ["one", "two", "three"].into_iter().zip(ZOE) {
        let acme = Tenant::create(&cluster, id).await;
        acme.set(json!({ "registration": true })).await;
        let zoe = acme.add_user_with("zoe", json!({ "email": stored, "username": "Zoe\u{308}" })).await;
        acme.add_user("other").await;

        for (field, name) in ZOE.map(|name| ("email", name)).into_iter().chain([("username", "zo\u{eb}")]) {
            acme.try_sign_in("", json!({ "identity": name })).await.unwrap();
            let mut twin = json!({ "email": email("twin") });
            twin[field] = name.into();
            acme.post("/users", twin.clone()).await.expect_problem(409);
            acme.post("/users/import", json!({ "users": [twin] })).await.expect_problem(409);
            acme.register("twin", twin.clone()).send().await.expect_problem(409);
            acme.patch("/users/other", twin).await.expect_problem(409);
        }
        assert_eq!(acme.list("/users?email=zoe%CC%88@xn--bcher-kva.example").await, [zoe]);

        acme.patch("/users/zoe", json!({ "email": email("moved") })).await.expect(200);
        assert_eq!(acme.try_sign_in("", json!({ "identity": ZOE[3] })).await, refused("invalid_credentials"));
        let twins = json!({ "users": [{ "email": ZOE[1] }, { "email": ZOE[2] }] });
        acme.post("/users/import", twins).await.expect_problem(409);
        acme.post("/users", json!({ "email": ZOE[1] })).await.expect(201);
    }
}

#[tokio::test]
async fn a_reset_that_is_asked_for_in_another_spelling_goes_to_the_stored_address() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user("ada").await;

    acme.auth("password-reset", json!({ "identity": "\u{200e}ADA@ｅxample.com" })).send().await.expect(202);

    eventually("the mail is sent", async || mailed_links(acme.node).pop()).await;
    assert!(acme.node.mail().contains(&email("ada")));
}

#[tokio::test]
async fn every_spelling_counts_against_one_limit_whether_or_not_there_is_such_a_user() {
    let cluster = one_node().flag("--trusted-proxy", "127.0.0.0/8").flag("--sign-in-limit", 3).start().await;
    let (with, without) = (Tenant::create(&cluster, "with").await, Tenant::create(&cluster, "without").await);
    with.add_user_with("zoe", json!({ "email": ZOE[0] })).await;

    for (network, tenant) in [("192.0.2", with), ("198.51.100", without)] {
        let from = |n: usize, request: Request| request.header("x-forwarded-for", &format!("{network}.{n}"));
        let guess = |n| from(n, tenant.login("", json!({ "identity": ZOE[n % 4], "password": "a wrong guess" })));
        assert_eq!(allowed(guess).await, 3);
        assert_eq!(allowed(|n| from(n, tenant.auth("password-reset", json!({ "identity": ZOE[n % 4] })))).await, 3);
    }

    with.post("/users/import", json!({ "users": [{ "username": "one" }, { "username": "two" }] })).await.expect(201);
    for (name, first) in [("one", 0), ("two", 100)] {
        let guess = |n| {
            with.login("", json!({ "identity": name })).header("x-forwarded-for", &format!("203.0.113.{}", first + n))
        };
        assert_eq!(allowed(guess).await, 3, "people with no address each have their own");
    }
}

#[tokio::test]
async fn registering_a_taken_address_in_another_spelling_does_not_tell_that_it_is_taken() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.set(json!({ "registration": true, "require_verified_email": true })).await;
    let before = [acme.add_user_with("zoe", json!({ "email": ZOE[0] })).await];

    acme.register("", json!({ "email": ZOE[1] })).send().await.expect(202);

    assert_eq!(acme.list("/users").await, before);
}

#[tokio::test]
async fn a_lookalike_is_another_mailbox() {
    let cluster = one_node().start().await;
    let acme = Tenant::create(&cluster, "acme").await;
    acme.add_user("kate").await;

    for name in ["\u{212a}ate", "ｋate", "k\u{430}te"] {
        assert_eq!(acme.try_sign_in(name, json!({})).await, refused("invalid_credentials"));
        acme.post("/users", json!({ "email": email(name) })).await.expect(201);
    }
}
