//! Ending what a client, a user or a tenant has, and replacing a client's secret.

use std::fs;

use quorate_harness::{Credentials, assert_members, eventually, refused};
use serde_json::{Value, json};

use super::{row, text};
use crate::one_node;

#[tokio::test]
async fn a_client_is_revoked_disabled_and_enabled() {
    let cluster = one_node().start().await;
    let (node, admin) = (cluster.node(0), cluster.admin(cluster.node(0)).await);
    let (first, session) = (node.client_token().await.unwrap(), node.open_session("ada").await);

    assert!(admin.json("clients revoke app --yes").await["revoked_at"].is_string());
    assert_eq!(node.validate(&first).await, refused("revoked"));
    assert_eq!(node.validate(&session.access_token).await, refused("revoked"));
    let second = node.client_token().await.unwrap();
    node.validate(&second).await.unwrap();

    admin.text("clients disable app --yes").await;
    assert_eq!(node.client_token().await, refused("invalid_client"));
    assert_eq!(row(&admin.text("clients show app").await, "enabled")[1], "no");
    assert!(row(&admin.text("clients list").await, "app").ends_with(&["no", "-"]));
    assert_eq!(admin.text("clients enable app").await, "Enabled client app.\n");
    node.client_token().await.unwrap();
    assert_eq!(node.validate(&second).await, refused("revoked"));

    assert_eq!(admin.json("clients create later --disabled").await["enabled"], false);
    admin.refuses("clients revoke nobody --yes", &["404"]).await;
}

#[tokio::test]
async fn an_old_secret_overlaps_is_seen_in_use_and_is_ended() {
    let cluster = one_node().start().await;
    let (node, admin) = (cluster.node(0), cluster.admin(cluster.node(0)).await);
    let new = Credentials { secret: "a-secret-from-the-vault".into(), ..Credentials::app() };
    fs::write(cluster.dir().join("secret"), format!("{}\r\n", new.secret)).unwrap();
    let usage = async || (*row(&admin.text("clients list").await, "app").last().unwrap()).to_owned();

    admin.refuses("clients secret app --keep-previous-for 500ms --yes", &["at least 1s"]).await;
    admin.refuses("clients secret app --keep-previous-for 31d --yes", &["keep_previous_for"]).await;
    let replaced = admin.json("clients secret app --keep-previous-for 1h --secret-file secret --yes").await;
    assert!(replaced["previous_secret_expires_at"].is_string() && !replaced.to_string().contains(&new.secret));
    node.acting_as(&new).client_token().await.unwrap();
    assert_eq!(usage().await, "unused");

    node.client_token().await.unwrap();
    eventually("the use is seen", async || usage().await.starts_with("used:").then_some(())).await;
    assert_ne!(row(&admin.text("clients show app").await, "previous_secret_last_used_at")[1], "-");

    admin.refuses("clients end-previous-secret app", &["--yes"]).await;
    admin.text("clients end-previous-secret app --yes").await;
    assert_eq!(node.client_token().await, refused("invalid_client"));
    node.acting_as(&new).client_token().await.unwrap();
    assert_eq!(usage().await, "-");
}

#[tokio::test]
async fn a_user_is_signed_out_by_any_of_their_names() {
    // Small pages, so that a list has to follow `next`.
    let cluster = one_node().flag("--page-size", 1).flag("--max-page-size", 1).start().await;
    let (node, admin) = (cluster.node(0), cluster.admin(cluster.node(0)).await);
    admin.text("users create grace@example.com --id 1 --username 42 --no-password").await;
    admin.text("users create Ada@Example.com --id 42 --username countess --no-password").await;
    let other = node.open_session("1").await;

    for name in ["42", "Countess", "ada@example.com", "ADA@example.com"] {
        let sessions = [node.open_session("42").await, node.open_session("ada@example.com").await];
        assert_eq!(admin.json(&format!("sessions list --user {name}")).await.as_array().unwrap().len(), 2);
        admin.refuses(&format!("users sign-out {name}"), &["--yes"]).await;
        let result = admin.json(&format!("users sign-out {name} --yes")).await;
        assert_eq!(result, json!({ "signed_out": "42", "revoked_count": 2 }));
        for session in sessions {
            assert_eq!(node.validate(&session.access_token).await, refused("revoked"), "by {name}");
        }
    }
    node.validate(&other.access_token).await.unwrap();

    admin.refuses("users sign-out nobody --yes", &["404", "sessions revoke --subject"]).await;
    admin.refuses("users sign-out nobody@example.com --yes", &["no user", "sessions revoke --subject"]).await;
    admin.text("api-keys create nightly --user countess").await;
    assert!(admin.run("users sign-out 42 --yes").await.stderr.contains("API keys still work"));
}

#[tokio::test]
async fn sessions_are_listed_shown_and_revoked() {
    let cluster = one_node().start().await;
    let (node, admin) = (cluster.node(0), cluster.admin(cluster.node(0)).await);
    let (first, second) = (node.open_session("ada").await, node.open_session("ada").await);
    let (other, id) = (node.open_session("grace").await, &first.session_id);

    assert_eq!(row(&admin.text("sessions list --subject ada").await, id)[1..4], ["ada", "app", "client"]);
    assert_eq!(admin.json(&format!("sessions revoke {id} --yes")).await, json!({ "revoked": id }));
    let shown = admin.json(&format!("sessions show {id}")).await;
    assert_members(&shown, json!({ "status": "revoked", "revoked_by": "operator:admin" }));
    node.validate(&second.access_token).await.unwrap();

    assert_eq!(admin.json("sessions revoke --subject ada --yes").await, json!({ "revoked_count": 1 }));
    assert_eq!(admin.json("sessions list --subject ada").await, json!([]));
    node.validate(&other.access_token).await.unwrap();

    let run = admin.refuses(&format!("sessions revoke {} --yes", other.refresh_token), &["token inspect"]).await;
    assert!(!run.stderr.contains(&other.refresh_token));
}

#[tokio::test]
async fn a_whole_tenant_is_signed_out_only_on_purpose() {
    let cluster = one_node().start().await;
    let (node, admin) = (cluster.node(0), cluster.admin(cluster.node(0)).await);
    let (session, own) = (node.open_session("ada").await, node.client_token().await.unwrap());

    for line in ["sessions revoke --yes", "sessions revoke --all --subject ada --yes", "sessions list"] {
        assert_eq!(admin.run(line).await.code, Some(2), "{line}");
    }
    admin.refuses("sessions revoke --yes ", &["32 hexadecimal"]).await;
    admin.refuses("sessions revoke --subject= --yes", &["400"]).await;
    admin.refuses("sessions revoke --all", &["--yes"]).await;
    node.validate(&session.access_token).await.unwrap();

    assert_eq!(admin.json("sessions revoke --all --yes").await, json!({ "revoked_all": "default" }));
    assert_eq!(node.validate(&session.access_token).await, refused("revoked"));
    node.validate(&own).await.unwrap();

    let later = node.open_session("ada").await;
    admin.text("tenants create shop").await;
    admin.refuses("sessions revoke --all --yes", &["--tenant"]).await;
    admin.text("sessions revoke --all --tenant shop --yes").await;
    node.validate(&later.access_token).await.unwrap();
}

#[tokio::test]
async fn an_admins_impersonation_is_started_found_and_ended() {
    let cluster = one_node().start().await;
    let (node, admin) = (cluster.node(0), cluster.admin(cluster.node(0)).await);
    admin
        .env("QUORATE_PASSWORD", "a compiler first")
        .text("users create grace@example.com --id grace --role admin")
        .await;
    admin.text("users create ada@example.com --id ada --no-password").await;
    let login = json!({ "identity": "grace@example.com", "password": "a compiler first" });
    let token = text(&node.post("/v1/auth/login").json(login).send().await.expect(200)["access_token"]);
    let grace = admin.env("QUORATE_TOKEN", &token);

    let started = grace.json("impersonations start ada@example.com --reason invoice --expires-in 5m").await;
    let (id, acting) = (text(&started["id"]), text(&started["access_token"]));
    assert_eq!(node.validate(&acting).await.unwrap()["sub"], "ada");
    assert_eq!(row(&admin.text("impersonations list").await, &id)[1..4], ["ada", "grace@example.com", "active"]);
    admin.text(&format!("impersonations end {id} --yes")).await;
    assert_eq!(admin.json(&format!("impersonations show {id}")).await["status"], "revoked");
    assert_eq!(node.validate(&acting).await, refused("revoked"));

    grace.refuses("sessions revoke --all --yes", &["--tenant"]).await;
    let found = async || admin.json("audit --tenant default --subject grace").await.get(0).cloned();
    let event: Value = eventually("the sign-in is recorded", found).await;
    assert_members(&event, json!({ "subject": "grace", "node": "n1" }));
}
