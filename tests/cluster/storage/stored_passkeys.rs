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

#[tokio::test]
#[ignore]
async fn make_fixture() {
    use std::cell::Cell;
    let site = Site::start(
        crate::one_node()
            .flag("--audit-retention", "3650d")
            .flag("--key-rotation-interval", 0)
            .flag("--snapshot-every", 12),
    )
    .await;
    let (node, mut out) =
        (site.node(0), json!({ "made_at": quorate_actors::clock::now() + 5, "lists": {}, "tenants": {} }));
    let operator = quorate_actors::Deployment::operator_token(&*site).await.to_owned();
    let token = node
        .post("/v1/admin/api-tokens")
        .bearer(&operator)
        .json(json!({ "name": "fixture", "role": "super" }))
        .send()
        .await
        .expect(201);
    out["api_token"] = token["token"].clone();
    for id in ["acme", "globex"] {
        let (tenant, browser, mut passkey) = (site.tenant(id).await, site.browser(), Passkey::generate());
        passkey.counter = Some(Cell::new(0));
        tenant.set(json!({ "color": "#0a7", "logo": "data:image/gif;base64,R0lGODlhAQABAAAAACw=", "show_password_form": true, "require_second_factor": id == "acme" })).await;
        let app = tenant.app(&format!("{id}-web"), json!({})).await;
        let first = browser.enter_account(id, ADA).await;
        if id == "acme" {
            passkey.use_at(&browser, &first).await;
        } else {
            browser.add_passkey(id, &passkey).await;
            browser.submit(&browser.open(&browser.account(id).await.link("Always ask")).await, &[]).await;
        }
        let copy = passkey.clone();
        let tokens = app
            .redeem(&passkey.use_at(&browser, &browser.open(&app.authorize(json!({ "prompt": "login" }))).await).await)
            .await;
        out["tenants"][id] = json!({ "client_secret": app.credentials().secret, "refresh_token": tokens.refresh_token, "passkey": passkey, "copy": copy });
        for path in
            [format!("/v1/tenants/{id}/users"), format!("/v1/tenants/{id}/sessions?subject=ada"), "/v1/tenants".into()]
        {
            out["lists"][&path] = node.get(&path).bearer(&operator).send().await.expect(200)["items"].clone();
        }
        if id == "acme" {
            for n in 0..30 {
                tenant.patch("/users/ada", json!({ "name": format!("Ada {n}") })).await;
            }
            let path = "/v1/tenants/acme/users";
            out["lists"][path] = node.get(path).bearer(&operator).send().await.expect(200)["items"].clone();
            node.set_flag("--snapshot-every", "100000");
            node.restart().await;
        }
    }
    let dir = "/work/main/tests/fixtures/format-2-passkeys";
    std::fs::create_dir_all(dir).unwrap();
    std::fs::write(format!("{dir}/issued.json"), serde_json::to_string_pretty(&out).unwrap() + "\n").unwrap();
    let sh = |line: String| assert!(std::process::Command::new("sh").args(["-c", &line]).status().unwrap().success());
    sh(format!(
        "curl -fsS --noproxy '*' -H 'authorization: Bearer {operator}' {} -o {dir}/backup",
        node.url("/v1/admin/backup")
    ));
    node.kill();
    sh(format!(
        "cp -r {} {dir}/data; cp {} {dir}/throwaway.secret",
        node.data_dir().display(),
        site.secret_file().display()
    ));
}
