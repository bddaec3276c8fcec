//! `quorate webhooks`. Nothing here is revoked, so nothing is sent.

use quorate_harness::assert_members;
use serde_json::json;

use super::{row, text};
use crate::one_node;

#[tokio::test]
async fn a_webhook_is_created_changed_disabled_and_deleted() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;

    let created = admin.json("webhooks create https://a.test/hook --event session_revoked,key_revoked").await;
    let (id, secret) = (text(&created["id"]), text(&created["secret"]));
    assert_eq!(created["events"], json!(["session_revoked", "key_revoked"]));
    assert!(!admin.text(&format!("webhooks show {id}")).await.contains(&secret));

    let changed = admin.json(&format!("webhooks change {id} --receiver https://b.test/hook")).await;
    assert_members(&changed, json!({ "url": "https://b.test/hook", "events": created["events"] }));
    let changed = admin.json(&format!("webhooks change {id} --event all")).await;
    assert!(changed["events"].as_array().unwrap().contains(&json!("policy_changed")));
    admin.refuses(&format!("webhooks change {id} --event sneezed"), &["events[0]"]).await;
    assert_eq!(admin.run(&format!("webhooks change {id}")).await.code, Some(2));

    assert_eq!(admin.json(&format!("webhooks disable {id} --yes")).await["disabled_reason"], "admin");
    assert_eq!(row(&admin.text("webhooks list").await, &id)[1..3], ["https://b.test/hook", "no"]);
    assert_eq!(admin.json(&format!("webhooks enable {id}")).await["enabled"], true);

    let replaced = admin.json(&format!("webhooks secret {id} --yes")).await;
    assert!(text(&replaced["secret"]) != secret && replaced["previous_secret_expires_at"].is_string());
    let replaced = admin.json(&format!("webhooks secret {id} --keep-previous-for 0 --yes")).await;
    assert!(replaced["previous_secret_expires_at"].is_null());
    admin.text(&format!("webhooks delete {id} --yes")).await;
    assert_eq!(admin.json("webhooks list").await, json!([]));
}
