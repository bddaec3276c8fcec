//! `quorate tenants`.

use std::fs;

use quorate_harness::{Credentials, assert_members, refused};
use serde_json::json;

use super::row;
use crate::one_node;

#[tokio::test]
async fn a_tenant_is_created_suspended_resumed_and_deleted() {
    let cluster = one_node().flag("--page-size", 2).flag("--max-page-size", 2).start().await;
    let (node, admin) = (cluster.node(0), cluster.admin(cluster.node(0)).await);

    let created = admin.json("tenants create shop --name Shop").await;
    assert_members(&created, json!({ "id": "shop", "name": "Shop", "state": "active" }));
    assert!(admin.json("tenants create --name Generated").await["id"].is_string());
    admin.refuses("tenants create shop", &["409"]).await;
    assert_eq!(row(&admin.text("tenants list").await, "shop")[1..3], ["Shop", "active"]);
    assert_eq!(admin.json("tenants list").await.as_array().unwrap().len(), 3);

    let till: Credentials = serde_json::from_value(admin.json("clients create till --tenant shop").await).unwrap();
    let token = json!({ "token": node.acting_as(&till).client_token().await.unwrap(), "tenant": "shop" });
    node.validate_with(token.clone()).await.unwrap();
    assert_eq!(row(&admin.text("tenants suspend shop --yes").await, "state")[1], "suspended");
    assert_eq!(admin.json("tenants resume shop").await["state"], "active");
    assert_eq!(node.validate_with(token).await, refused("revoked"));
    admin.refuses("tenants resume shop", &["409"]).await;

    assert_eq!(admin.json("tenants delete shop --yes").await, json!({ "deleted": "shop" }));
    admin.refuses("tenants show shop", &["404"]).await;
    admin.refuses("tenants delete default --yes", &["409"]).await;
}

#[tokio::test]
async fn a_change_touches_only_the_settings_that_are_given() {
    // The backend is only named, and never called.
    let cluster = one_node().flag("--outbound-allow", "127.0.0.1/32").start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    let settings = async |flags: &str| admin.json(&format!("tenants change shop {flags}")).await["settings"].clone();

    admin.text("tenants create shop --registration true --replay-ends-all-sessions yes").await;
    admin.text("tenants change shop --permission-level cn=ops,dc=shop=admin --permission-level till=billing").await;
    assert_members(
        &settings("--registration false --require-verified-email true --default-permission-level guest").await,
        json!({
            "registration": false,
            "require_verified_email": true,
            "replay_ends_all_sessions": true,
            "default_permission_level": "guest",
            "permission_levels": [{ "group": "cn=ops,dc=shop", "level": "admin" }, { "group": "till", "level": "billing" }],
        }),
    );
    let shown = admin.text("tenants show shop").await;
    assert_eq!(row(&shown, "permission_levels")[1], "cn=ops,dc=shop=admin,till=billing");
    assert_eq!(row(&shown, "registration")[1], "no");
    assert_eq!(settings("--permission-level=").await["permission_levels"], json!([]));
    admin.refuses("tenants change shop", &["nothing to change"]).await;

    fs::write(cluster.dir().join("secret"), "hidden-from-replies\n").unwrap();
    let url = cluster.node(0).url("/login");
    let changed = settings(&format!("--sign-in backend --backend-login-url {url} --backend-secret-file secret")).await;
    assert_eq!((&changed["sign_in"], &changed["backend"]["login_url"]), (&json!("backend"), &json!(url)));
    assert!(!changed.to_string().contains("hidden"));
    assert_eq!(admin.run("tenants change shop --backend-secret-file secret").await.code, Some(2));
    assert_members(
        &settings("--sign-in password --no-backend").await,
        json!({ "sign_in": "password", "backend": null }),
    );
}
