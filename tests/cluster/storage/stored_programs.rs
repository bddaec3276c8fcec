//! The fixture `format-2-programs` opens whole.

use quorate_actors::openid::text;
use quorate_actors::programs::DEVICE;
use quorate_actors::signing::asserting;
use quorate_harness::{Cluster, refused};
use serde_json::{Value, json};

use super::stored_formats::{PROGRAMS, assert_lists, issued, restored, with_data_folder};

#[tokio::test]
async fn a_data_folder_with_the_credentials_of_programs_opens_whole() {
    assert_whole(&with_data_folder(PROGRAMS)).await;
}

#[tokio::test]
async fn a_backup_with_the_credentials_of_programs_restores_whole() {
    assert_whole(&restored(PROGRAMS).await).await;
}

async fn assert_whole(cluster: &Cluster) {
    let (issued, node): (Value, _) = (issued(PROGRAMS), cluster.node(0));
    node.start().await;

    assert_lists(node, &issued).await;
    for tenant in ["acme", "globex"] {
        let given = |name: &str| text(&issued["tenants"][tenant][name]);
        let validate = async |name| node.validate_with(json!({ "token": given(name), "tenant": tenant })).await;
        assert_eq!(validate("api_key").await.unwrap()["scope"], "tools");
        assert_eq!(validate("delegated").await.unwrap()["act"]["sub"], format!("{tenant}-robot"));
        assert_eq!(validate("revoked_api_key").await, refused("revoked"));
        assert_eq!(validate("bound_access_token").await, refused("invalid_dpop_proof"));

        let assert = async |name| asserting(node, &format!("{tenant}-robot"), given(name)).send().await;
        assert("assertion").await.expect(200);
        assert("workload_token").await.expect(200);
        let replayed = assert("spent_assertion").await;
        assert!(replayed.status == 401 && replayed.text.contains("used before"), "{}", replayed.text);

        let cli = format!("{tenant}-cli");
        let ask = async |grant, field, name| {
            let form = [("client_id", &cli[..]), ("grant_type", grant), (field, given(name))];
            node.post("/oauth/token").form(&form).outcome(200).await
        };
        ask(DEVICE, "device_code", "approved_device").await.unwrap();
        assert_eq!(ask(DEVICE, "device_code", "waiting_device").await, refused("authorization_pending"));
        assert_eq!(ask(DEVICE, "device_code", "denied_device").await, refused("access_denied"));
        assert_eq!(ask(DEVICE, "device_code", "used_device").await, refused("invalid_grant"));
        assert_eq!(ask("refresh_token", "refresh_token", "bound_refresh_token").await, refused("invalid_grant"));
    }
}
