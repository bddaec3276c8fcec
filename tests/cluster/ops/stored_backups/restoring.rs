//! Restoring from the store with no cluster running, and through a pipe.

use std::fs::{self, File};
use std::process::Stdio;

use quorate_harness::{Cluster, command};
use serde_json::{Value, json};
use tokio::net::TcpListener;

use super::{ONCE, files, good, restore, text, with_folder};
use crate::node::metrics::Scrape;
use crate::one_node;
use crate::storage::stored_formats::{ENCRYPTED, fixture, issued, restored, with_data_folder};

/// A cluster that has taken two backups, of which the second has the client `app`, and has then lost its data.
async fn lost() -> (Cluster, [String; 2]) {
    let cluster = one_node().flag("--backup-keep", 1).lay_out();
    let node = cluster.node(0);
    with_folder(&cluster, ONCE);
    node.start().await;
    let first = good(&cluster, node).await;
    cluster.register_app().await;
    let second = text(&cluster.admin(node).await.json("backups take").await["name"]);
    node.kill();
    node.wipe();
    (cluster, [first, second])
}

#[tokio::test]
async fn a_restored_cluster_neither_counts_nor_removes_nor_hides_the_old_ones_backups() {
    let (cluster, old) = lost().await;
    let (node, cli, folder) = (cluster.node(0), cluster.cli(cluster.node(0)), cluster.dir().join("backups"));
    let listed = cli.json("backups list --from backups").await["stored"].take();
    assert_eq!([&listed[1]["name"], &listed[0]["name"]], [&old[0], &old[1]]);

    let run = cli.run(&restore(&cluster, "backups --keep-sessions")).await;
    assert!(run.code == Some(0) && run.stderr.contains(&old[1]), "{run:#?}");
    node.set_flag("--backup-to", cluster.secret_file());
    node.start().await;
    node.client_token().await.unwrap();
    assert_eq!(Scrape::of(node).await.value("quorate_backup_last_success_timestamp_seconds", &[]), 0.0);

    node.set_flag("--backup-to", &folder);
    node.restart().await;
    let admin = cluster.admin(node).await;
    for _ in 0..3 {
        admin.text("backups take").await;
    }
    node.logged(&["removed a backup"]).await;
    assert_eq!(files(&folder)[..2], old);
    node.kill();
    node.wipe();

    let refusal = cli.refuses(&restore(&cluster, "backups"), &["2 clusters", "--of-cluster"]).await;
    assert!(refusal.stderr.contains(&old[1]), "{refusal:#?}");
    cli.refuses(&restore(&cluster, "backups --of-cluster none"), &["no backup of that cluster"]).await;
    let run = cli.run(&restore(&cluster, &format!("backups --of-cluster {}", text(&listed[0]["cluster_id"])))).await;
    assert!(run.code == Some(0) && run.stderr.contains(&old[1]), "{run:#?}");
}

#[tokio::test]
async fn a_damaged_newest_is_refused_and_the_one_before_is_only_named() {
    let (cluster, [older, newest]) = lost().await;
    let (cli, line) = (cluster.cli(cluster.node(0)), restore(&cluster, "backups"));
    let (file, unfinished) =
        (cluster.dir().join("backups").join(&newest), format!(".{}.partial", newest.replace("-2", "-3")));
    fs::write(file.with_file_name(unfinished), "never finished").unwrap();
    cluster.write_secret(&cluster.dir().join("other.secret"));
    cli.refuses(&line.replace("cluster.secret", "other.secret"), &["different cluster secret"]).await;

    let whole = fs::read(&file).unwrap();
    for damaged in [&whole[..whole.len() - 1], &whole[..50], &[&whole[..], b"more"].concat()] {
        fs::write(&file, damaged).unwrap();
        let refusal = cli.refuses(&line, &["damaged"]).await;
        assert!(refusal.stderr.contains(&format!("the one before it is backups/{older}")), "{refusal:#?}");
        assert!(!cluster.node(0).data_dir().exists());
    }
    fs::create_dir(cluster.dir().join("empty")).unwrap();
    cli.refuses(&restore(&cluster, "empty"), &["empty has no backup"]).await;
    cli.text(&restore(&cluster, &format!("backups/{older}"))).await;
}

#[tokio::test]
async fn a_backup_goes_through_a_pipe_and_a_reader_that_fails_is_an_error() {
    let (old, new) = (one_node().start().await, one_node().lay_out());
    fs::copy(old.secret_file(), new.secret_file()).unwrap();
    let token = old.operator().await;
    let quorate = |line: &str| {
        let mut quorate = command(env!("CARGO_BIN_EXE_quorate"));
        quorate.args(line.split(' ')).current_dir(new.dir()).stderr(Stdio::piped()).stdout(Stdio::piped());
        quorate.env("QUORATE_URL", old.node(0).url("")).env("QUORATE_TOKEN", token);
        quorate
    };
    let said = |output: std::process::Output| (output.status.code(), String::from_utf8(output.stderr).unwrap());

    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let (code, error) = said(quorate("backup --output -").stdout(writer).output().unwrap());
    assert!(code == Some(1) && error.contains("no whole backup went to standard output"), "{error}");

    let piped = quorate("backup --output - --json").output().unwrap();
    assert!(piped.status.success() && !new.dir().join("-").exists());
    fs::write(new.dir().join("piped"), piped.stdout).unwrap();
    let restoring = |line: &str| quorate(line).stdin(File::open(new.dir().join("piped")).unwrap()).output().unwrap();
    let (code, error) = said(restoring(&restore(&new, "-").replace(" --yes", "")));
    assert!(code == Some(1) && error.contains("pass --yes"), "{error}");
    assert_eq!(said(restoring(&restore(&new, "-"))).0, Some(0));
    new.node(0).start().await;
    new.node(0).client_token().await.unwrap();
}

#[tokio::test]
async fn a_stored_backup_of_the_second_format_restores_whole() {
    let cluster = restored(ENCRYPTED).await;
    let node = cluster.node(0);
    node.start().await;
    node.client_token().await.unwrap();
    let admin = cluster.admin(node).await;
    assert_eq!(admin.json("tenants show acme").await["id"], json!("acme"));
    assert_eq!(admin.json("backups list").await["last_good"], json!(null));
}

#[tokio::test]
async fn a_data_folder_of_the_second_format_remembers_its_last_backup() {
    let cluster = with_data_folder(ENCRYPTED);
    cluster.node(0).start().await;
    let status = cluster.admin(cluster.node(0)).await.json("backups list").await;
    assert_eq!(status["last_good"], issued::<Value>(ENCRYPTED)["last_good"]);
}

#[tokio::test]
async fn a_download_that_is_cut_short_fails_though_its_start_has_gone_to_standard_output() {
    let mut cut = fs::read(fixture("format-1", "backup")).unwrap();
    cut.pop();
    let (listener, sent) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), cut.clone());
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, axum::Router::new().fallback(async || sent)).into_future());

    let mut quorate = tokio::process::Command::from(command(env!("CARGO_BIN_EXE_quorate")));
    let output =
        quorate.args(["backup", "--output", "-", "--url", &url]).env("QUORATE_TOKEN", "any").output().await.unwrap();

    assert_eq!((output.status.code(), output.stdout), (Some(1), cut));
    assert!(String::from_utf8(output.stderr).unwrap().contains("ends too early"));
}
