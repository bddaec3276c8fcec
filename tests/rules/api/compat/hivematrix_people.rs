//! What HiveMatrix needs of the people who come from its Keycloak, which any provider can be told to do.

use quorate_actors::openid::{Site, Upstream, person, text};
use quorate_actors::tenant::Tenant;
use quorate_harness::jwt;
use serde_json::json;

use crate::blueprints::with_loopback;
use crate::one_node;

#[tokio::test]
async fn a_username_is_kept_as_it_is_only_where_the_provider_says_so() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    let username_of = async |name: &str, username: &str| {
        let token = upstream.token(person(name, json!({ "preferred_username": username })));
        app.exchanged(&token).await["preferred_username"].clone()
    };
    assert_eq!(username_of("bob", "Bob@Example.test").await, json!(null));

    acme.patch("/providers/idp", json!({ "keep_usernames": true })).await.expect(200);

    // The last is Ada's, who signs in with it.
    for (name, username) in [("bob", "Bob@Example.test"), ("cy", "CY"), ("di", "CY"), ("eve", "countess")] {
        assert_eq!(username_of(name, username).await, username);
    }
    assert_eq!(jwt::claims(text(&acme.log_in("countess").await.expect(200)["access_token"]))["sub"], "ada");
}

#[tokio::test]
async fn someone_who_is_made_again_gets_in_as_a_new_user_with_none_of_the_old_ones_rights() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    let bob = |subject: &str| upstream.token(person("bob", json!({ "sub": subject })));
    let before = app.exchange(&bob("first"), json!({})).await.expect(200);
    let old = jwt::claims(text(&before["access_token"]))["sub"].clone();
    acme.patch(&format!("/users/{}", text(&old)), json!({ "roles": ["admin"] })).await.expect(200);
    assert_ne!(app.exchange(&bob("second"), json!({})).await.status, 200);

    acme.patch("/providers/idp", json!({ "allow_recreated_users": true })).await.expect(200);

    let after = app.exchanged(&bob("second")).await;
    assert_eq!(after["email"], "bob@example.test");
    assert!(after["sub"] != old && !after["roles"].to_string().contains("admin"), "{after}");
    assert!(!acme.get(&format!("/users/{}", text(&old))).await.text.contains("bob@"));

    // Ada has a password, so her account goes on, and only a verified address leads to it.
    let ada = |subject: &str, verified: bool| {
        upstream.token(person("ada", json!({ "sub": subject, "email_verified": verified })))
    };
    assert_eq!(app.exchanged(&ada("third", true)).await["sub"], "ada");
    assert_ne!(app.exchange(&ada("fourth", false), json!({})).await.status, 200);
    assert_eq!(app.exchanged(&ada("fourth", true)).await["sub"], "ada");
}

#[tokio::test]
async fn people_behind_one_address_each_have_their_own_limit_on_exchanges() {
    let blueprint = with_loopback::one_node().flag("--compat", "hivematrix").flag("--callback-limit", 3);
    let (cluster, upstream) = (blueprint.start().await, Upstream::start().await);
    let default = Tenant::named(&cluster, "default").await;
    default.post("/providers", upstream.registration("keycloak")).await.expect(201);
    default.add_client("hivematrix", json!({ "grant_types": [quorate_actors::openid::EXCHANGE] })).await;
    let exchange = async |token: &str| {
        cluster.node(0).post("/api/token/exchange").json(json!({ "access_token": token })).send().await.status
    };
    let token_of = |name: &str| upstream.token(person(name, json!({})));

    for name in ["a", "b", "c", "d", "e", "a", "a"] {
        assert_eq!(exchange(&token_of(name)).await, 200, "{name}");
    }
    assert_eq!([exchange(&token_of("a")).await, exchange(&token_of("b")).await], [429, 200]);

    let mut guesses = Vec::new();
    for name in ["v", "w", "x", "y"] {
        guesses.push(exchange(&quorate_actors::openid::forged(&token_of("b"), json!({ "sub": name }))).await);
    }
    assert_eq!(guesses, [401, 401, 401, 429]);
}
