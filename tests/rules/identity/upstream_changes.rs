//! What the next sign-in does with a name or address that has changed at the provider.

use quorate_actors::openid::{App, Site, Tenant, Upstream, person, text};
use quorate_harness::assert_members;
use serde_json::{Value, json};

use crate::one_node;

#[tokio::test]
async fn a_new_name_username_and_address_show_at_the_next_sign_in() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    let after = async |claims| user_after(&acme, &app, &upstream, "kim", claims).await;
    let id = after(json!({ "name": "Kim Lee", "preferred_username": "lee" })).await["id"].take();
    acme.patch(&format!("/users/{}", text(&id)), json!({ "roles": ["editor"] })).await.expect(200);

    let married = json!({ "name": "Kim Park", "preferred_username": "park", "email": "park@example.test" });
    let expected =
        json!({ "id": id, "name": "Kim Park", "username": "park", "email": "park@example.test", "roles": ["editor"] });
    assert_members(&after(married).await, expected.clone());
    assert_members(&after(json!({ "email": null })).await, expected.clone());
    assert_members(&after(json!({ "preferred_username": "countess", "email": "ada@example.test" })).await, expected);

    let expected = json!({ "name": "Kim", "username": "kim", "email": "kim@example.test" });
    assert_members(&after(json!({ "name": "Kim", "preferred_username": "kim" })).await, expected);
}

#[tokio::test]
async fn what_an_admin_wrote_or_a_password_account_has_stays() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    let after = async |who, claims| user_after(&acme, &app, &upstream, who, claims).await;
    let id = after("kim", json!({ "name": "kim", "preferred_username": "kim" })).await["id"].take();
    let edited = json!({ "name": "Dr Kim Lee", "email": "lee@example.test" });
    acme.patch(&format!("/users/{}", text(&id)), edited.clone()).await.expect(200);
    acme.user("grace", json!({ "name": "Grace", "password": null })).await;
    after("grace", json!({})).await;
    after("ada", json!({ "name": "Ada Lovelace" })).await;

    for name in ["one", "two"] {
        let changed = || json!({ "name": name, "email": format!("{name}@example.test") });
        assert_members(&after("kim", changed()).await, edited.clone());
        assert_members(&after("ada", changed()).await, json!({ "name": "Ada Lovelace", "email": "ada@example.test" }));
        assert_eq!(after("grace", json!({ "name": name })).await["name"], "Grace");
    }
}

#[tokio::test]
async fn an_unverified_address_replaces_only_one_that_was_never_proven() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);

    for (given, verified, expected, proven) in [
        ("a", false, "a", false),
        ("b", false, "b", false),
        ("b", true, "b", true),
        ("c", false, "b", true),
        ("c", true, "c", true),
    ] {
        let claims = json!({ "email": format!("{given}@corp.test"), "email_verified": verified });
        let user = user_after(&acme, &app, &upstream, "kim", claims).await;
        assert_members(&user, json!({ "email": format!("{expected}@corp.test"), "email_verified": proven }));
    }
}

#[tokio::test]
async fn another_spelling_of_an_address_or_username_makes_no_second_user() {
    let site = Site::start(one_node()).await;
    let acme = site.tenant("acme").await;
    let (app, upstream) = (acme.app("web", json!({})).await, acme.provider("idp", json!({})).await);
    let after = async |who, claims| user_after(&acme, &app, &upstream, who, claims).await;
    acme.user("zoe", json!({ "email": "zo\u{eb}@example.test", "username": "zo\u{eb}", "password": null })).await;
    acme.user("max", json!({ "email": "max@b\u{fc}cher.test" })).await;
    let (decomposed, encoded) = ("zoe\u{308}@example.test", "max@xn--bcher-kva.test");

    let unverified = person("zoe", json!({ "email": decomposed, "email_verified": false }));
    app.cannot_exchange(&upstream.token(unverified), "it is Zoë's address").await;
    for _ in 0..2 {
        assert_members(
            &after("zoe", json!({ "email": decomposed })).await,
            json!({ "id": "zoe", "email": "zo\u{eb}@example.test" }),
        );
        assert_eq!(after("max", json!({ "email": encoded })).await["id"], "max");
    }

    after("kim", json!({})).await;
    let kim = after("kim", json!({ "email": encoded, "preferred_username": "zoe\u{308}" })).await;
    assert_members(&kim, json!({ "email": "kim@example.test", "username": null }));
}

async fn user_after(tenant: &Tenant<'_>, app: &App<'_>, upstream: &Upstream, who: &str, claims: Value) -> Value {
    let id_token = json!({ "subject_token_type": "urn:ietf:params:oauth:token-type:id_token" });
    let reply = app.exchange(&upstream.token(person(who, claims)), id_token).await.expect(200);
    let id = quorate_harness::jwt::claims(text(&reply["access_token"]))["sub"].take();
    tenant.get(&format!("/users/{}", text(&id))).await.expect(200)
}
