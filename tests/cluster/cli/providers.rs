//! `quorate providers`. No provider is called: Quorate does that only when someone signs in.

use std::fs;

use quorate_harness::assert_members;
use serde_json::json;

use super::row;
use crate::one_node;

#[tokio::test]
async fn a_provider_is_made_from_a_preset_with_its_secrets_from_files() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    fs::write(cluster.dir().join("secret"), "from-the-provider\n").unwrap();
    fs::write(cluster.dir().join("key.p8"), include_str!("../../fixtures/keys/ec.pkcs8.pem")).unwrap();

    let flags = "--client-id q --client-secret-file secret --required-claim hd=a.test --required-claim hd=b.test";
    let shown = admin.text(&format!("providers create --preset google {flags}")).await;
    assert_eq!(["id", "has_client_secret"].map(|field| row(&shown, field)[1]), ["google", "yes"]);
    assert!(row(&shown, "redirect_uri")[1].ends_with("/oauth/callback") && !shown.contains("from-the-provider"));
    assert_eq!(admin.json("providers show google").await["required_claims"], json!({ "hd": ["a.test", "b.test"] }));

    let flags = "--client-id q --team-id T --key-id K --private-key-file key.p8 --disabled";
    let apple = admin.json(&format!("providers create fruit --preset apple {flags}")).await;
    assert_members(&apple, json!({ "id": "fruit", "has_private_key": true, "enabled": false }));
    assert_eq!(row(&admin.text("providers list").await, "fruit")[1..3], ["no", "apple"]);
}

#[tokio::test]
async fn a_provider_is_changed_linked_and_deleted() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    fs::write(cluster.dir().join("secret"), "from-the-provider").unwrap();
    admin.text("users create ada@example.com --id ada --no-password").await;
    let flags = "--client-id q --client-secret-file secret --default-role guest --claim-name email=upn";
    admin.text(&format!("providers create corp --issuer-url https://sso.test {flags}")).await;

    let flags = "--default-role= --no-client-secret --auto-link false --authorization-scope openid,groups";
    let changed = admin.json(&format!("providers change corp {flags} --claim-name groups=teams")).await;
    assert_members(&changed, json!({ "default_role": null, "has_client_secret": false, "auto_link": false }));
    assert_members(&changed, json!({ "client_id": "q", "authorization_scopes": "openid groups" }));
    assert_members(&changed["claim_names"], json!({ "email": "upn", "groups": "teams" }));
    admin.refuses("providers change corp", &["nothing to change"]).await;
    admin.refuses("providers change corp --issuer-url https://new.test", &["same_subjects"]).await;
    admin.text("providers change corp --issuer-url https://new.test --same-subjects").await;
    assert_eq!(admin.json("providers disable corp --yes").await["enabled"], false);
    assert_eq!(admin.json("providers enable corp").await["enabled"], true);

    admin.text("providers link corp -dir|a/b --user ada@example.com").await;
    assert_eq!(row(&admin.text("providers links corp").await, "-dir|a/b")[1], "ada");
    admin.text("providers unlink corp -dir|a/b --yes").await;
    assert_eq!(admin.json("providers links corp").await, json!([]));
    admin.text("providers delete corp --yes").await;
    admin.refuses("providers show corp", &["404"]).await;
}
