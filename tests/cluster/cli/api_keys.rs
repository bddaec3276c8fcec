//! `quorate api-keys`.

use quorate_harness::{assert_members, refused};
use serde_json::json;

use super::{row, text};
use crate::one_node;

#[tokio::test]
async fn a_key_is_shown_once_and_works_until_it_is_revoked() {
    let cluster = one_node().start().await;
    let (node, admin) = (cluster.node(0), cluster.admin(cluster.node(0)).await);
    admin.text("clients create till --scope read,write,void --audience orders,stock").await;

    let made =
        admin.run("api-keys create nightly --client till --scope read,write --audience stock --expires-in 7d").await;
    assert!(made.stderr.contains("only this once"), "{made:#?}");
    let [id, key] = ["id", "key"].map(|field| row(&made.stdout, field)[1]);
    let request = json!({ "token": key, "audience": "stock" });
    node.validate_with(request.clone()).await.unwrap();

    let shown = admin.json(&format!("api-keys show {id}")).await;
    assert_members(&shown, json!({ "client_id": "till", "scope": "read write", "audience": ["stock"], "key": null }));
    let [from, to] = ["created_at", "expires_at"].map(|field| humantime::parse_rfc3339(&text(&shown[field])).unwrap());
    assert_eq!(to.duration_since(from).unwrap().as_secs(), 7 * 86_400);
    let table = admin.text("api-keys list").await;
    assert_eq!(row(&table, id)[1..5], ["nightly", "client:till", "read,write", "active"]);
    assert!(!table.contains(key));

    for command in ["show", "revoke --yes"] {
        assert!(!admin.refuses(&format!("api-keys {command} {key}"), &["give its id"]).await.stderr.contains(key));
    }
    admin.refuses(&format!("api-keys revoke {id}"), &["--yes"]).await;
    node.validate_with(request.clone()).await.unwrap();
    assert_eq!(admin.json(&format!("api-keys revoke {id} --yes")).await, json!({ "revoked": id }));
    assert_eq!(node.validate_with(request).await, refused("revoked"));
}

#[tokio::test]
async fn a_key_has_one_owner_who_is_found_by_id_or_address() {
    let cluster = one_node().flag("--page-size", 2).flag("--max-page-size", 2).start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    admin.text("tenants create shop").await;
    admin.text("users create ada@example.com --id 42 --no-password --tenant shop").await;
    admin.text("clients create till --tenant shop").await;

    for owner in ["--user 42", "--user ada@example.com", "--client till"] {
        admin.text(&format!("api-keys create script {owner} --tenant shop")).await;
    }

    for (flags, count) in [("shop", 3), ("shop --user ada@example.com", 2), ("shop --client till", 1), ("default", 0)] {
        let keys = admin.json(&format!("api-keys list --tenant {flags}")).await;
        assert_eq!(keys.as_array().unwrap().len(), count, "{flags}");
    }
    for line in ["create script", "create script --user 42 --client till", "create script --user 42 --expires-in soon"]
    {
        assert_eq!(admin.run(&format!("api-keys {line} --tenant shop")).await.code, Some(2), "{line}");
    }
    admin.refuses("api-keys create script --user bob@example.com --tenant shop", &["bob@example.com"]).await;
}
