//! HEX IAM's routes for users, tenants and their settings.

use quorate_actors::Deployment;
use quorate_actors::compat::{Hex, enveloped, hex_error, root, site};
use quorate_actors::operator::column;
use quorate_harness::{Method, assert_members, jwt};
use serde_json::json;

use crate::one_node;

#[tokio::test]
async fn an_admin_pages_and_searches_the_users_of_their_own_tenant() {
    let site = site(one_node()).await;
    let root = root(&site).await;
    site.tenant("globex").await.user("ivan", json!({})).await;

    for (query, ids, total) in
        [("", &["ada", "root"][..], 2), ("/?page=2&page_size=1", &["root"], 2), ("/?search=LOVELACE", &["ada"], 1)]
    {
        let page = enveloped(root.call(Method::GET, &format!("/users{query}")).await, 200);
        assert_eq!(column(page["users"].as_array().unwrap(), "id"), ids, "{query}");
        assert_eq!(page["pagination"]["total_items"], total);
    }
    let ada = enveloped(root.call(Method::GET, "/users/ada").await, 200);
    assert_members(&ada, json!({ "first_name": "Ada", "last_name": "Lovelace", "role": "user", "is_active": true }));
    hex_error(root.call(Method::GET, "/users/ivan").await, 404, "NOT_FOUND");
    for query in ["page=0", "page_size=x", "page_size=5000"] {
        let reply = root.call(Method::GET, &format!("/users/?{query}")).await;
        assert!(reply.status == 422 && reply.text.contains(query.split('=').next().unwrap()), "{}", reply.text);
    }
    assert_eq!(Hex::sign_in(&site, "acme", "ada").await.call(Method::GET, "/users/").await.status, 403);
}

#[tokio::test]
async fn an_admin_sees_their_own_tenant_and_only_an_operator_the_others() {
    let site = site(one_node()).await;
    let root = root(&site).await;
    let operator = Hex { site: &site, token: site.operator_token().await.to_owned() };
    site.tenant("globex").await;

    assert_members(&enveloped(root.call(Method::GET, "/tenants/me").await, 200), json!({ "id": "acme" }));
    for (method, path) in [(Method::GET, "/"), (Method::GET, "/globex"), (Method::POST, "/globex/deactivate")] {
        assert!(matches!(root.call(method, &format!("/tenants{path}")).await.status, 401 | 403), "{path}");
    }

    let found = enveloped(operator.call(Method::GET, "/tenants/?search=GLOB").await, 200);
    assert_eq!(column(found.as_array().unwrap(), "id"), ["globex"]);
    for (act, is_active) in [("deactivate", false), ("deactivate", false), ("activate", true)] {
        enveloped(operator.call(Method::POST, &format!("/tenants/acme/{act}")).await, 200);
        assert_eq!(enveloped(operator.call(Method::GET, "/tenants/acme").await, 200)["is_active"], is_active);
    }
    assert_eq!(root.call(Method::GET, "/tenants/me").await.status, 401);
}

#[tokio::test]
async fn a_setting_is_changed_only_if_that_has_an_effect() {
    let site = site(one_node()).await;
    let root = root(&site).await;
    let put =
        async |section: &str, body| root.send(Method::PUT, &format!("/tenants/me/settings/{section}"), body).await;

    assert_eq!(enveloped(put("tokens", json!({ "access_token_ttl": 120 })).await, 200)["access_token_ttl"], 120);
    let branding = json!({ "branding": { "company_name": "Acme Ltd" } });
    enveloped(root.send(Method::PATCH, "/tenants/me/settings", branding).await, 200);
    let refused = put("password-policy", json!({ "min_length": 20 })).await;

    assert!(refused.status == 422 && refused.text.contains("min_length"), "{}", refused.text);
    let claims = jwt::claims(&Hex::sign_in(&site, "acme", "ada").await.token);
    assert_eq!(claims["exp"].as_u64().unwrap() - claims["iat"].as_u64().unwrap(), 120);
    let tenant = enveloped(root.call(Method::GET, "/tenants/me").await, 200);
    assert_eq!(
        (&tenant["name"], &tenant["settings"]["password_policy"]["min_length"]),
        (&json!("Acme Ltd"), &json!(8))
    );
}
