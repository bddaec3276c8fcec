//! The command line: each command of an operator, as a table and as JSON.

mod api_keys;
mod apply;
mod coverage;
mod dev;
mod edits;
mod exports;
mod files;
mod incidents;
mod inspect;
mod keycloak;
mod policies;
mod programs;
mod providers;
mod replies;
mod session;
mod sharing;
mod tenants;
mod users;
mod webhooks;

use std::fs;

use quorate_harness::{Cli, Credentials, assert_members, eventually, jwt, refused};
use serde_json::{Value, json};

use crate::{QUORATE, one_node};

#[tokio::test]
async fn keys_are_listed_rotated_and_invalidated() {
    // Small pages, so that every list has to follow `next`.
    let cluster = one_node().flag("--page-size", 2).flag("--max-page-size", 2).start().await;
    let (node, admin) = (cluster.node(0), cluster.admin(cluster.node(0)).await);
    let first_token = node.client_token().await.unwrap();
    let first = text(&jwt::header(&first_token)["kid"]);

    assert_eq!(admin.json("keys list").await.as_array().unwrap().len(), 4);
    let table = admin.text("keys list").await;
    assert_eq!(row(&table, "KID")[..3], ["KID", "ALG", "STATE"]);
    assert_eq!(row(&table, &first)[1..3], ["ES256", "active"]);
    assert!(admin.text(&format!("keys show {first}")).await.contains("\n-----BEGIN PUBLIC KEY-----\n"));
    assert_members(&admin.json(&format!("keys show {first}")).await, json!({ "kid": first, "state": "active" }));
    admin.refuses("keys show -yno/such?key", &["404"]).await;

    assert_eq!(row(&admin.text("keys rotate").await, "previous_kid")[1], first);
    assert_eq!(admin.json(&format!("keys invalidate {first} --yes")).await["state"], "invalidated");
    assert_eq!(node.validate(&first_token).await, refused("unknown_key"));

    let rotated = admin.json("keys rotate").await;
    assert_eq!(admin.json("keys clean --yes").await, json!({ "invalidated": [rotated["previous_kid"]] }));
    admin.refuses("keys clean --yes", &["409"]).await;

    let leaked = admin.text(&format!("keys leaked {} --yes", text(&rotated["kid"]))).await;
    assert_eq!(jwt::header(&node.client_token().await.unwrap())["kid"], row(&leaked, "active_kid")[1]);
    assert_eq!(admin.json("keys rotate --alg EdDSA").await["alg"], "EdDSA");
}

#[tokio::test]
async fn operators_are_created_locked_promoted_and_deleted() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    fs::write(cluster.dir().join("first"), "the first password").unwrap();
    fs::write(cluster.dir().join("second"), "the second password").unwrap();

    admin.refuses("operators create ada", &["--password-file"]).await;
    let created = admin.json("operators create ada --password-file first").await;
    assert_members(&created, json!({ "username": "ada", "role": "staff", "state": "active" }));
    admin.env("QUORATE_PASSWORD", "from the environment").text("operators create bob").await;
    assert_eq!(row(&admin.text("operators lock ada").await, "state")[1], "locked");
    assert_eq!(row(&admin.text("operators list").await, "ada")[1..3], ["staff", "locked"]);
    assert_eq!(admin.json("operators unlock ada").await["state"], "active");

    let ada = cluster.cli(cluster.node(0));
    ada.text("login --username ada --password-file first").await;
    ada.refuses("operators list", &["403"]).await;
    ada.refuses("operators password ada --password-file second", &["--current-password-file"]).await;
    ada.text("operators password ada --password-file second --current-password-file first").await;
    ada.refuses("keys list", &["not logged in"]).await;
    ada.text("login --username ada --password-file second").await;

    assert_eq!(admin.json("operators promote ada --yes").await["role"], "super");
    assert_eq!(ada.json("operators password bob --password-file first").await, json!({ "password_set": "bob" }));
    assert_eq!(ada.json("operators delete bob --yes").await, json!({ "deleted": "bob" }));
    assert_eq!(ada.json("operators show bob").await["state"], "deleted");
    assert_eq!(ada.json("operators list").await.as_array().unwrap().len(), 3);
}

#[tokio::test]
async fn the_cluster_secret_lets_an_operator_back_in() {
    let cluster = one_node().start().await;
    let cli = cluster.cli(cluster.node(0)).env("QUORATE_PASSWORD", "chosen after the loss");
    cluster.write_secret(&cluster.dir().join("other.secret"));

    cli.refuses("operators recover --secret-file other.secret --yes", &[]).await;
    cli.refuses("login", &["401"]).await;
    cli.text("operators recover --secret-file cluster.secret --yes").await;
    cli.text("login").await;
    assert_eq!(cli.json("operators recover ada --secret-file cluster.secret -y").await, json!({ "recovered": "ada" }));
    assert_eq!(cli.json("operators show ada").await["role"], "super");
}

#[tokio::test]
async fn an_api_token_is_shown_once_and_works_until_it_is_revoked() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;

    let created = admin.json("api-tokens create deploy --role staff --expires-in 90d").await;
    let (id, token) = (text(&created["id"]), text(&created["token"]));
    let script = admin.env("QUORATE_TOKEN", &token);
    script.text("cluster status").await;
    script.refuses("operators list", &["403"]).await;
    assert!(created["expires_at"].is_string());
    admin.env("QUORATE_TOKEN", row(&admin.text("api-tokens create other").await, "token")[1]).text("keys list").await;

    let table = admin.text("api-tokens list").await;
    assert_eq!(row(&table, &id)[1..4], ["deploy", "admin", "staff"]);
    assert!(!table.contains(&token) && !admin.json("api-tokens list").await.to_string().contains(&token));
    assert_eq!(admin.json(&format!("api-tokens revoke {id} --yes")).await, json!({ "revoked": id }));
    script.refuses("cluster status", &["401"]).await;
}

#[tokio::test]
async fn clients_are_created_changed_and_deleted() {
    let cluster = one_node().start().await;
    let (node, admin) = (cluster.node(0), cluster.admin(cluster.node(0)).await);

    let created = admin.json("clients create shop --scope read,write --access-token-ttl 2m --alg RS256").await;
    let shop: Credentials = serde_json::from_value(created).unwrap();
    let token = node.acting_as(&shop).client_token().await.unwrap();
    assert_eq!((jwt::lifetime(&token), text(&jwt::header(&token)["alg"])), (120, "RS256".to_owned()));
    assert_eq!(row(&admin.text("clients list").await, "shop")[1..3], ["shop", "client_credentials"]);
    let shown = admin.text("clients show shop").await;
    assert_eq!(row(&shown, "scopes")[1], "read,write");
    assert!(!shown.contains(&shop.secret));

    let changed = admin.json("clients change shop --scope= --access-token-ttl default --permission sessions").await;
    assert_members(
        &changed,
        json!({ "name": "shop", "scopes": [], "access_token_ttl": null, "permissions": ["sessions"] }),
    );
    admin.refuses("clients change shop", &["nothing to change"]).await;
    admin.refuses("clients change shop --grant-type password", &["grant_types[0]"]).await;
    admin.refuses("clients list --tenant nobody", &["404"]).await;

    let secret = row(&admin.text("clients secret shop --yes").await, "client_secret")[1].to_owned();
    assert_eq!(node.acting_as(&shop).client_token().await, refused("invalid_client"));
    node.acting_as(&Credentials { secret, ..shop }).client_token().await.unwrap();
    admin.text("clients delete shop --yes").await;
    assert_eq!(node.validate(&token).await, refused("revoked"));
}

#[tokio::test]
async fn a_client_is_set_up_for_openid_connect() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;

    let run = admin.run("clients create spa --public --redirect-uri https://spa.test/cb?a,b --json").await;
    assert_eq!((run.code, run.stderr.as_str()), (Some(0), ""), "there is no secret to warn of");
    let created: Value = serde_json::from_str(&run.stdout).unwrap();
    assert_members(&created, json!({ "public": true, "client_secret": null, "require_consent": true }));
    assert_members(
        &created,
        json!({ "grant_types": ["authorization_code"], "redirect_uris": ["https://spa.test/cb?a,b"] }),
    );

    admin.text("clients change spa --require-consent false --id-token-alg ES256").await;
    admin.text("clients change spa --allowed-origin https://a.test,https://b.test").await;
    admin.text("clients change spa --post-logout-redirect-uri https://spa.test/bye").await;
    let shown = admin.text("clients show spa").await;
    let fields = ["public", "require_consent", "id_token_alg", "allowed_origins", "post_logout_redirect_uris"];
    let cells = fields.map(|field| row(&shown, field)[1]);
    assert_eq!(cells, ["yes", "no", "ES256", "https://a.test,https://b.test", "https://spa.test/bye"]);

    admin.text("clients change spa --sub email").await;
    let changed = admin.json("clients change spa --alg RS256").await;
    assert_members(&changed["token_profile"], json!({ "alg": "RS256", "sub": "email" }));
    let changed = admin.json("clients change spa --sub id").await;
    assert!(changed["token_profile"]["alg"] == "RS256" && changed["token_profile"]["sub"] != "email", "{changed}");
}

#[tokio::test]
async fn one_member_of_a_clients_profile_or_home_is_set_without_undoing_the_others() {
    let cluster = one_node().start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    let flags = "--token-profile typ=JWT --token-profile role=true --home-base-url https://a.test --home-fallback wiki";
    admin.text(&format!("clients create portal --public --redirect-uri https://a.test/cb {flags}")).await;

    let changed = admin.json("clients change portal --token-profile typ= --home-base-url https://b.test").await;
    assert_members(&changed["token_profile"], json!({ "typ": null, "role": true }));
    assert_members(&changed["home"], json!({ "base_url": "https://b.test", "fallbacks": ["wiki"] }));
    assert!(admin.json("clients change portal --no-home").await["home"].is_null());
}

#[tokio::test]
async fn the_audit_trail_is_searched_across_pages() {
    let cluster = one_node().flag("--page-size", 2).flag("--max-page-size", 2).start().await;
    let admin = cluster.admin(cluster.node(0)).await;
    for id in ["a", "b", "c", "d"] {
        cluster.create_client(id, json!({})).await;
    }
    let found = async |filters: &str| admin.json(&format!("audit {filters}")).await.as_array().unwrap().len();

    assert_eq!(found("--kind client.create --actor operator:admin --since 1h").await, 5);
    assert_eq!(found("--kind client.create --since 2001-01-01T08:00:00+02:00").await, 5);
    assert_eq!(found("--until 2001-01-01").await, 0);
    assert_eq!(found("--actor operator:nobody").await, 0);

    let run = admin.run("audit --limit 3").await;
    assert_eq!(run.stdout.lines().count(), 4, "{run:#?}");
    assert!(run.stdout.lines().nth(1).unwrap().contains("client.create") && run.stderr.contains("--limit"), "{run:#?}");
}

#[tokio::test]
async fn the_cluster_is_shown_verified_and_swept() {
    let cluster = one_node().flag("--session-ttl", "1s").flag("--sweep-interval", "1h").start().await;
    let (node, admin) = (cluster.node(0), cluster.admin(cluster.node(0)).await);

    let status = admin.text("cluster status").await;
    assert_eq!(row(&status, "leader")[1], "n1");
    assert_eq!(row(&status, "n1")[1..3], ["voter", &node.peer_address().to_string()]);
    assert_eq!(row(&admin.text("cluster vitals").await, "n1")[1], "healthy");
    assert_eq!(row(&admin.text("cluster verify").await, "matching")[1], "yes");
    admin.refuses("cluster remove n1 --yes", &["409"]).await;

    node.open_session("ada").await;
    eventually("the session is swept", async || (admin.json("sweep").await["removed"] != 0).then_some(())).await;
    assert_eq!(admin.text("sweep").await, "Expired records removed: 0.\n");
}

#[tokio::test]
async fn nothing_destructive_is_done_without_consent() {
    let cluster = one_node().start().await;
    let (node, admin) = (cluster.node(0), cluster.admin(cluster.node(0)).await);

    for line in [
        "keys invalidate k",
        "keys clean",
        "keys leaked k",
        "operators delete ada",
        "operators promote ada",
        "operators recover --secret-file cluster.secret",
        "api-tokens revoke t",
        "tenants suspend default",
        "tenants delete shop",
        "users delete 1",
        "clients delete app",
        "clients secret app",
        "clients secret app --keep-previous-for 1h",
        "clients revoke app",
        "clients disable app",
        "clients change app --tls-client-auth-san-dns app.test",
        "operators sessions end s",
        "operators sessions end --operator admin",
        "sessions revoke 0123456789abcdef0123456789abcdef",
        "sessions revoke --subject ada",
        "impersonations end i",
        "providers disable p",
        "providers delete p",
        "providers unlink p s",
        "webhooks disable w",
        "webhooks secret w",
        "webhooks delete w",
        "cluster remove n1",
        "cluster set-address n9 127.0.0.1:1",
        "cluster set-role n1 learner",
        "cluster reseal",
    ] {
        admin.refuses(line, &["--yes"]).await;
    }
    admin.input("").refuses("clients delete app", &["--yes"]).await;
    admin.input("yes, but not now\n").refuses("clients delete app", &["not confirmed"]).await;
    admin.refuses("clients delete .. --yes", &["cannot be a name"]).await;
    node.client_token().await.unwrap();

    admin.input("Y\r\n").text("clients delete app").await;
    assert_eq!(node.client_token().await, refused("invalid_client"));
}

#[tokio::test]
async fn completions_are_printed_for_each_shell() {
    let dir = tempfile::tempdir().unwrap();
    for shell in ["bash", "zsh", "fish", "elvish", "powershell"] {
        let script = Cli::new(QUORATE, dir.path(), "").text(&format!("completions {shell}")).await;
        assert!(script.contains("transfer-leader") && script.contains("keep-sessions"), "{shell}");
    }
}

/// The cells of the line that starts with the cell `first`.
#[track_caller]
fn row<'a>(table: &'a str, first: &str) -> Vec<&'a str> {
    let mut rows = table.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
    rows.find(|row| row.first() == Some(&first)).unwrap_or_else(|| panic!("no row {first} in:\n{table}"))
}

#[track_caller]
fn text(value: &Value) -> String {
    value.as_str().unwrap().to_owned()
}
