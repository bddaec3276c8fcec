//! The fixture `format-2-passkeys` opens whole. Its passkeys are as webauthn-rs 0.6 wrote them.

use quorate_actors::openid::{ADA, App, Passkey, Site, text};
use quorate_harness::{Cluster, jwt};
use serde_json::{Value, json};

use super::stored_formats::{PASSKEYS, assert_lists, issued, restored, with_data_folder};

#[tokio::test]
async fn a_data_folder_with_passkeys_opens_whole() {
    assert_whole(with_data_folder(PASSKEYS)).await;
}

#[tokio::test]
async fn a_backup_with_passkeys_restores_whole() {
    assert_whole(restored(PASSKEYS).await).await;
}

async fn assert_whole(cluster: Cluster) {
    let (issued, site): (Value, _) = (issued(PASSKEYS), Site::on(cluster));
    site.node(0).start().await;

    assert_lists(site.node(0), &issued).await;
    for tenant in ["acme", "globex"] {
        let (given, browser) = (&issued["tenants"][tenant], site.browser());
        let app = App::new(&site, &format!("{tenant}-web"), given["client_secret"].as_str());
        let renewed = app.refresh(text(&given["refresh_token"])).await.unwrap();
        assert_eq!(jwt::claims(text(&renewed["id_token"]))["amr"], json!(["pop", "mfa"]));

        let [passkey, copy]: [Passkey; 2] =
            ["passkey", "copy"].map(|name| serde_json::from_value(given[name].clone()).unwrap());
        let asked = browser.enter_account(tenant, ADA).await;
        let again = copy.use_at(&browser, &asked).await;
        again.assert_refused();
        let account = passkey.use_at(&browser, &again).await;
        account.assert_says(&format!("Signed in to {tenant}-web"));
        assert_eq!(account.visible_text().matches("Unknown device").count(), 3, "two devices, and one button");
    }
}
