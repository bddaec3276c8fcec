//! A backup of a running cluster restores into a new one, and a bad one leaves nothing behind.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use quorate_harness::{Cluster, Credentials, OPERATOR_PASSWORD, Traffic, refused};
use serde_json::json;

use crate::{one_node, three_nodes};

#[tokio::test]
async fn a_backup_taken_under_traffic_restores_into_a_new_cluster_with_no_old_token() {
    let old = three_nodes().start().await;
    let admin = old.admin(old.follower().await).await;
    let (session, client_token) = (old.node(0).open_session("ada").await, old.node(0).client_token().await.unwrap());
    let traffic = Traffic::start(&old).await;
    let saved = admin.json("backup --output saved").await;
    traffic.finish().await;
    old.node(0).revoke_session(&session).await.unwrap();
    let late = old.create_client("late", json!({})).await;
    let old_id = admin.json("cluster status").await["cluster_id"].take();
    old.kill_all();

    let file = old.dir().join("saved");
    let metadata = file.metadata().unwrap();
    assert_eq!((metadata.permissions().mode() & 0o777, json!(metadata.len())), (0o600, saved["bytes"].clone()));
    let content = String::from_utf8_lossy(&fs::read(&file).unwrap()).into_owned();
    for secret in [OPERATOR_PASSWORD, &Credentials::app().secret, &session.refresh_token, "$argon2"] {
        assert!(!content.contains(secret), "the backup holds {secret}");
    }

    let new = inheriting(&old, three_nodes().lay_out());
    let run = new.cli(new.node(0)).run(&restore(&new, "--yes")).await;
    assert_eq!(run.code, Some(0), "{run:#?}");
    assert!(run.stderr.contains("passwords and client secrets roll back"), "{run:#?}");
    assert!(run.stdout.contains("EMPTY") && run.stdout.contains("--join"), "{run:#?}");
    new.node(0).start().await;
    new.start_all().await;
    new.settles(new.node(2), &["n1", "n2", "n3"], &[]).await;

    assert_ne!(new.admin(new.node(1)).await.json("cluster status").await["cluster_id"], old_id);
    for node in new.nodes() {
        assert_eq!(node.validate(&session.access_token).await, refused("unknown_key"));
        assert_eq!(node.validate(&client_token).await, refused("unknown_key"));
        assert_eq!(node.refresh(&session).await, refused("invalid_grant"));
        assert_eq!(node.acting_as(&late).client_token().await, refused("invalid_client"));
    }
    new.node(0).get("/v1/admin/cluster").bearer(old.operator().await).send().await.expect_problem(401);
    Traffic::start(&new).await.finish().await.assert_kept(&new).await;
}

#[tokio::test]
async fn sessions_and_keys_are_each_kept_only_on_request() {
    let old = one_node().start().await;
    let (live, revoked) = (old.node(0).open_session("ada").await, old.node(0).open_session("ada").await);
    old.node(0).revoke_session(&revoked).await.unwrap();
    let client_token = old.node(0).client_token().await.unwrap();
    old.admin(old.node(0)).await.text("backup --output saved").await;

    for flags in ["--keep-sessions", "--keep-keys", "--keep-sessions --keep-keys"] {
        let (sessions, keys) = (flags.contains("sessions"), flags.contains("keys"));
        let new = inheriting(&old, one_node().lay_out());
        let node = new.node(0);
        let summary = new.cli(node).json(&restore(&new, &format!("--yes {flags}"))).await;
        let counts = (summary["sessions_kept"].as_u64().unwrap(), summary["sessions_ended"].as_u64().unwrap());
        assert_eq!(counts, if sessions { (1, 0) } else { (0, 1) }, "{flags}");
        node.start().await;

        assert_eq!(node.validate(&client_token).await.is_ok(), keys, "{flags}");
        assert_eq!(node.validate(&live.access_token).await.is_ok(), sessions && keys, "{flags}");
        assert_eq!(node.refresh(&live).await.is_ok(), sessions, "{flags}");
        assert_eq!(node.validate(&revoked.access_token).await, refused(if keys { "revoked" } else { "unknown_key" }));
        assert_eq!(node.refresh(&revoked).await, refused("invalid_grant"));
    }
}

#[tokio::test]
async fn a_restore_that_cannot_be_right_is_refused_and_leaves_nothing() {
    let old = one_node().start().await;
    old.admin(old.node(0)).await.text("backup --output saved").await;
    let new = inheriting(&old, one_node().lay_out());
    let (cli, line, saved) = (new.cli(new.node(0)), restore(&new, "--yes"), new.dir().join("saved"));
    new.write_secret(&new.dir().join("other.secret"));
    let (whole, before) = (fs::read(&saved).unwrap(), entries(new.dir()));

    cli.refuses(&restore(&new, "--json"), &["--yes"]).await;
    cli.refuses(&line.replace("cluster.secret", "other.secret"), &["secret"]).await;
    cli.refuses(&line.replace("saved", "absent"), &["absent"]).await;
    assert_eq!(entries(new.dir()), before);

    let cut = [0, 3, whole.len() / 2, whole.len() - 1].map(|length| whole[..length].to_vec());
    let altered = [0, 20, whole.len() / 2, whole.len() - 1].map(|at| {
        let mut bytes = whole.clone();
        bytes[at] ^= 1;
        bytes
    });
    for damaged in cut.into_iter().chain(altered).chain([[&whole[..], b"more"].concat()]) {
        fs::write(&saved, damaged).unwrap();
        cli.refuses(&line, &["backup"]).await;
        assert_eq!(entries(new.dir()), before);
    }

    fs::write(&saved, whole).unwrap();
    let occupant = new.node(0).data_dir().join("notes");
    fs::create_dir(new.node(0).data_dir()).unwrap();
    fs::write(&occupant, "mine").unwrap();
    cli.refuses(&line, &["empty"]).await;
    assert_eq!(new.node(0).files(), std::slice::from_ref(&occupant));

    fs::remove_file(occupant).unwrap();
    cli.text(&line).await;
    new.node(0).start().await;
    new.node(0).client_token().await.unwrap();
}

#[tokio::test]
async fn a_file_is_replaced_only_with_consent_and_only_by_a_whole_backup() {
    let cluster = one_node().start().await;
    let (admin, saved) = (cluster.admin(cluster.node(0)).await, cluster.dir().join("saved"));
    fs::write(&saved, "earlier").unwrap();
    let before = entries(cluster.dir());

    admin.refuses("backup --output saved", &["exists", "--yes"]).await;
    admin.refuses("backup --output n1 --yes", &["not a plain file"]).await;
    admin.refuses("backup --output absent/saved", &["absent"]).await;
    admin.refuses("backup --output s3://bucket/saved", &["backups take"]).await;
    admin.env("QUORATE_TOKEN", "wrong").refuses("backup --output saved --yes", &["401"]).await;
    assert_eq!((fs::read(&saved).unwrap(), entries(cluster.dir())), (b"earlier".to_vec(), before.clone()));

    assert!(admin.text("backup --output saved --yes").await.starts_with("Saved "));
    assert_ne!(fs::read(&saved).unwrap(), b"earlier");
    assert_eq!(entries(cluster.dir()), before);
}

/// Gives `new` the secret of `old`, and its backup `saved`.
fn inheriting(old: &Cluster, new: Cluster) -> Cluster {
    fs::copy(old.secret_file(), new.secret_file()).unwrap();
    fs::copy(old.dir().join("saved"), new.dir().join("saved")).unwrap();
    new
}

fn restore(cluster: &Cluster, flags: &str) -> String {
    let address = cluster.node(0).peer_address();
    format!(
        "restore --backup saved --name n1 --data-dir n1 --secret-file cluster.secret --peer-advertise {address} {flags}"
    )
}

fn entries(dir: &Path) -> Vec<PathBuf> {
    let mut entries: Vec<_> = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path()).collect();
    entries.sort();
    entries
}
