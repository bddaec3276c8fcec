//! The session that `quorate login` saves.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use futures_util::future::join_all;
use quorate_harness::{OPERATOR_PASSWORD, eventually};
use serde_json::{Value, json};

use super::{row, text};
use crate::one_node;

#[tokio::test]
async fn a_login_is_kept_privately_for_its_url_until_the_logout() {
    let cluster = one_node().start().await;
    let (node, cli) = (cluster.node(0), cluster.cli(cluster.node(0)));
    cli.refuses("keys list", &["not logged in", "quorate login"]).await;
    cli.refuses("login", &["--password-file"]).await;

    let shown = cli.env("QUORATE_PASSWORD", OPERATOR_PASSWORD).json("login").await;
    let file = session_file(&cluster.dir().join(".config"));
    let token = saved_token(&file);
    let mode = |path: &Path| path.metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!((mode(&file), mode(file.parent().unwrap())), (0o600, 0o700));
    assert!(shown["username"] == "admin" && !shown.to_string().contains(&token));

    cli.text(&format!("keys list --url {}", node.url("/"))).await;
    cli.refuses(&format!("keys list --url http://localhost:{}", node.address().port()), &["not logged in"]).await;
    cli.env("QUORATE_TOKEN", "beats-the-session").refuses("keys list", &["401"]).await;

    cli.text("logout").await;
    assert!(!file.exists());
    node.get("/v1/admin/keys").bearer(&token).send().await.expect_problem(401);
}

#[tokio::test]
async fn a_session_that_has_ended_says_to_log_in_again() {
    let cluster = one_node().start().await;
    let config = cluster.dir().join("config");
    let cli = cluster.cli(cluster.node(0)).env("XDG_CONFIG_HOME", config.to_str().unwrap());
    cli.env("QUORATE_PASSWORD", OPERATOR_PASSWORD).text("login").await;
    let file = session_file(&config);

    cluster.admin(cluster.node(0)).await.text("operators sessions end --operator admin --yes").await;
    cli.refuses("keys list", &["401", "quorate login"]).await;
    cli.text("logout").await;
    assert!(!file.exists());

    fs::write(&file, "{").unwrap();
    cli.refuses("keys list", &["damaged", "quorate login"]).await;
}

#[tokio::test]
async fn a_second_login_ends_the_saved_session_and_no_other() {
    let cluster = one_node().start().await;
    let (node, elsewhere) = (cluster.node(0), cluster.admin(cluster.node(0)).await);
    let cli = cluster.cli(node).env("QUORATE_PASSWORD", OPERATOR_PASSWORD);
    cli.text("login").await;
    let first = saved_token(&session_file(&cluster.dir().join(".config")));

    cli.env("QUORATE_PASSWORD", "mistyped").refuses("login", &["401"]).await;
    cli.text("keys list").await;
    assert_eq!(cli.run("login").await.stderr, "");
    node.get("/v1/admin/keys").bearer(&first).send().await.expect_problem(401);

    let sessions = cli.json("operators sessions list").await;
    let [other, own] = &sessions.as_array().unwrap()[..] else { panic!("{sessions}") };
    assert_eq!(
        row(&cli.text("operators sessions list --operator admin").await, &text(&own["id"]))[1..3],
        ["admin", "yes"]
    );
    elsewhere.text("keys list").await;
    assert_eq!(cli.json("operators sessions end --operator admin --yes").await, json!({ "ended": [other["id"]] }));
    elsewhere.refuses("keys list", &["401"]).await;
    cli.refuses("operators sessions list --operator amdin", &["404"]).await;
    cli.refuses("operators sessions end --operator amdin --yes", &["404"]).await;
    cli.refuses(&format!("operators sessions end {first} --yes"), &["the token itself"]).await;
}

#[tokio::test]
async fn commands_that_run_side_by_side_renew_a_session_once() {
    let cluster = one_node().flag("--operator-session-ttl", "12s").start().await;
    let cli = cluster.cli(cluster.node(0));
    cli.env("QUORATE_PASSWORD", OPERATOR_PASSWORD).text("login").await;
    let file = session_file(&cluster.dir().join(".config"));
    let first = saved_token(&file);

    let record: Value = serde_json::from_slice(&fs::read(&file).unwrap()).unwrap();
    let due: std::time::SystemTime = serde_json::from_value(record["renew_after"].clone()).unwrap();
    eventually("the session is near its end", async || due.elapsed().ok()).await;
    join_all([(); 4].map(|()| cli.text("keys list"))).await;

    assert_ne!(saved_token(&file), first);
    let renewals = cli.json("audit --kind operator.refresh").await;
    let outcomes: Vec<_> = renewals.as_array().unwrap().iter().map(|event| &event["outcome"]).collect();
    assert_eq!(outcomes, [&json!("ok")]);
}

fn session_file(config: &Path) -> PathBuf {
    let mut files = fs::read_dir(config.join("quorate")).unwrap().map(|entry| entry.unwrap().path());
    files.find(|path| path.extension().is_some_and(|extension| extension == "json")).unwrap()
}

fn saved_token(file: &Path) -> String {
    text(&serde_json::from_slice::<Value>(&fs::read(file).unwrap()).unwrap()["session_token"])
}
