//! `quorate token inspect`.

use std::fs;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use quorate_harness::{Cli, Credentials, OPERATOR_PASSWORD, assert_members};
use serde_json::{Value, json};

use super::{row, text};
use crate::{QUORATE, one_node, three_nodes};

const VALID: i32 = 0;
const UNKNOWN: i32 = 1;
const NOT_VALID: i32 = 3;

#[tokio::test]
async fn each_member_gives_its_verdict_and_the_session_says_why_it_ended() {
    let cluster = three_nodes().start().await;
    let node = cluster.leader().await;
    let admin = cluster.admin(node).await;
    admin.text("tenants create shop").await;
    let till = admin.json("clients create till --tenant shop --permission sessions --grant-type refresh_token").await;
    let till: Credentials = serde_json::from_value(till).unwrap();
    let session = node.acting_as(&till).open_session("ada").await;
    let token = &session.access_token;

    let found = inspect(&admin, token, VALID).await;
    assert_members(&found, json!({ "kind": "access_token", "valid": true, "verified": true, "tenant_id": "shop" }));
    assert_eq!((&found["claims"]["sub"], &found["header"]["alg"]), (&json!("ada"), &json!("ES256")));
    assert_eq!(inspect(&admin, &format!("{token} --tenant default"), NOT_VALID).await["code"], "wrong_tenant");

    fs::write(cluster.dir().join("stolen"), format!("Authorization: Bearer {token}\r\n")).unwrap();
    let shown = admin.text("token inspect --file stolen").await;
    assert_eq!(["n1", "n2", "n3"].map(|name| row(&shown, name)[1]), ["valid"; 3]);
    assert!(shown.contains("Claims (verified)") && !shown.contains(token));
    assert_eq!(admin.input(&format!("\"{token}\"\n")).text("token inspect").await, shown);
    admin.refuses("token inspect stolen", &["--file"]).await;
    admin.refuses("token inspect", &["no token"]).await;

    let advice = shown.lines().last().unwrap().split_once(": quorate ").unwrap().1;
    admin.text(&format!("{advice} --yes")).await;
    let down = cluster.others(node)[0];
    down.kill();
    let run = admin.run("token inspect --file stolen").await;
    assert_eq!(run.code, Some(NOT_VALID), "{run:#?}");
    assert_eq!(row(&run.stdout, node.name())[1], "revoked");
    assert_eq!(row(&run.stdout, down.name())[1..], ["no", "answer"]);
    assert_eq!(["revoked_by", "revoked_reason"].map(|it| row(&run.stdout, it)[1]), ["operator:admin", "revoked"]);
}

#[tokio::test]
async fn claims_that_no_node_vouches_for_are_marked_and_cannot_command_the_terminal() {
    let cluster = one_node().start().await;
    let (node, admin) = (cluster.node(0), cluster.admin(cluster.node(0)).await);
    let token = node.client_token().await.unwrap();
    let [header, _, signature] = token.split('.').collect::<Vec<_>>()[..] else { panic!("not a JWT") };

    for tenant in [json!("default"), json!("nobody"), json!(".."), json!(["a"]), Value::Null] {
        let claims = json!({ "tenant_id": tenant, "exp": u64::MAX, "a\u{1b}[2J\nverdict": "valid\u{202e}" });
        let forged = format!("{header}.{}.{signature}", URL_SAFE_NO_PAD.encode(claims.to_string()));
        let run = admin.run(&format!("token inspect {forged}")).await;
        assert_eq!((run.code, row(&run.stdout, "verdict")[1]), (Some(NOT_VALID), "bad_signature:"), "{run:#?}");
        assert!(run.stdout.contains("Claims (UNVERIFIED") && !run.stdout.contains(['\u{1b}', '\u{202e}']), "{run:#?}");
    }

    assert_eq!(inspect(&admin, &token, VALID).await["client"]["client_id"], "app");
    admin.text("clients disable app --yes").await;
    assert_eq!(inspect(&admin, &token, NOT_VALID).await["client"]["enabled"], false);

    let unverified = json!({ "kind": "jwt", "valid": null, "verified": false });
    assert_members(&inspect(&cluster.cli(node), &token, UNKNOWN).await, unverified.clone());
    node.kill();
    let found = inspect(&admin, &token, UNKNOWN).await;
    assert_members(&found, unverified);
    assert_eq!(found["claims"]["client_id"], "app");
}

#[tokio::test]
async fn a_refresh_token_and_an_api_key_lead_to_their_tenant_and_their_record() {
    let cluster = one_node().start().await;
    let (node, admin) = (cluster.node(0), cluster.admin(cluster.node(0)).await);
    admin.text("tenants create shop").await;
    let till = admin.json("clients create till --tenant shop --permission sessions --grant-type refresh_token").await;
    let till = node.acting_as(&serde_json::from_value(till).unwrap());
    let first = till.open_session("ada").await;

    let found = inspect(&admin, &first.refresh_token, UNKNOWN).await;
    assert_members(&found, json!({ "kind": "refresh_token", "tenant_id": "shop", "verified": false }));
    assert_members(&found["session"], json!({ "session_id": first.session_id, "status": "active" }));
    let second = till.refresh(&first).await.unwrap();
    assert_eq!(inspect(&admin, &first.refresh_token, NOT_VALID).await["code"], "spent");
    inspect(&admin, &second.refresh_token, UNKNOWN).await;
    till.refresh(&first).await.unwrap_err();
    assert_eq!(inspect(&admin, &second.refresh_token, NOT_VALID).await["session"]["revoked_reason"], "replay");

    let made = admin.json("api-keys create nightly --client till --tenant shop").await;
    let (id, key) = (text(&made["id"]), text(&made["key"]));
    let found = inspect(&admin, &key, VALID).await;
    assert_members(&found["api_key"], json!({ "id": id, "name": "nightly", "tenant_id": "shop" }));
    assert_eq!(inspect(&admin, &key[..key.len() - 1], NOT_VALID).await["code"], "malformed");
    admin.text(&format!("api-keys revoke {id} --tenant shop --yes")).await;
    assert_members(&inspect(&admin, &key, NOT_VALID).await, json!({ "code": "revoked", "tenant_id": null }));
}

#[tokio::test]
async fn an_operators_token_speaks_for_itself() {
    let cluster = one_node().start().await;
    let (node, admin) = (cluster.node(0), cluster.admin(cluster.node(0)).await);
    let (stranger, token) = (cluster.cli(node), node.log_in(OPERATOR_PASSWORD).await.unwrap());

    let found = inspect(&stranger, &token, VALID).await;
    admin.text(&format!("operators sessions end {} --yes", text(&found["operator_session"]["id"]))).await;
    assert_eq!(inspect(&stranger, &token, NOT_VALID).await["kind"], "operator_session");

    let made = admin.json("api-tokens create nightly --role backup").await;
    let token = text(&made["token"]);
    admin.env("QUORATE_TOKEN", &token).refuses("keys list", &["only for backups"]).await;
    assert!(text(&inspect(&stranger, &token, VALID).await["detail"]).contains("only for backups"));
    admin.text(&format!("api-tokens revoke {} --yes", text(&made["id"]))).await;
    assert_eq!(inspect(&stranger, &token, NOT_VALID).await["kind"], "api_token");
}

#[tokio::test]
async fn what_is_no_token_is_neither_sent_nor_repeated() {
    let dir = tempfile::tempdir().unwrap();
    // Any attempt to ask a node would fail on this.
    let cli = Cli::new(QUORATE, dir.path(), "no URL");
    for (junk, why) in
        [("hunter2", "not a JWT"), ("qrt_AAAA", "not whole"), ("e30.e30", "whole"), ("pässword", "ASCII")]
    {
        let found = inspect(&cli, junk, NOT_VALID).await;
        assert!(text(&found["detail"]).contains(why) && !found.to_string().contains(junk), "{found}");
    }
    assert_eq!(cli.input("e30.e30.a\ne30.e30.b\n").run("token inspect").await.code, Some(NOT_VALID));
    for (secret, kind) in [("qcs_1", "client_secret"), ("qod_1", "revival_digest"), ("whsec_1", "webhook_secret")] {
        assert_eq!(inspect(&cli, secret, UNKNOWN).await["kind"], kind);
    }
}

async fn inspect(cli: &Cli, arguments: &str, status: i32) -> Value {
    let run = cli.run(&format!("token inspect {arguments} --json")).await;
    assert_eq!(run.code, Some(status), "{run:#?}");
    serde_json::from_str(&run.stdout).unwrap_or_else(|_| panic!("{run:#?}"))
}
