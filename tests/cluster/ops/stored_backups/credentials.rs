//! Settings that cannot work are refused at the start, and a bucket's credentials come only from where they are allowed.

use std::fs;

use axum::http::Method;
use serde_json::json;

use super::bucket::{Bucket, SECRET_KEY, SESSION_TOKEN};
use super::{failure, good, text};
use crate::one_node;

#[tokio::test]
async fn without_whole_credentials_a_node_does_not_start_and_asks_nobody() {
    let bucket = Bucket::start().await;
    let cases: [(&[(&str, &str)], &str); 5] = [
        (&[], "no credentials"),
        (&[("AWS_SECRET_ACCESS_KEY", SECRET_KEY)], "go together"),
        (&[("AWS_ROLE_ARN", "role")], "go together"),
        (&[("AWS_CONTAINER_CREDENTIALS_FULL_URI", &bucket.url)], "go together"),
        (&[("AWS_ACCESS_KEY_ID", "two\nlines"), ("AWS_SECRET_ACCESS_KEY", SECRET_KEY)], "one word"),
    ];
    for (variables, phrase) in cases {
        let nodes = bucket.without_credentials(one_node());
        let cluster = variables.iter().fold(nodes, |nodes, (name, value)| nodes.env(name, value)).lay_out();
        cluster.node(0).run_to_exit().await.assert_refused(&[phrase]);
        assert!(!cluster.node(0).log().contains(SECRET_KEY) && !cluster.node(0).data_dir().exists());
    }
    assert_eq!(bucket.lock().calls, [""; 0]);
}

#[tokio::test]
async fn settings_that_cannot_work_are_refused() {
    let cluster = one_node().lay_out();
    let (node, folder) = (cluster.node(0), cluster.dir().join("backups"));
    let inside = node.data_dir().join("backups");
    for (flag, value, phrase) in [
        ("--backup-to", "gs://bucket", "s3://BUCKET"),
        ("--backup-to", inside.to_str().unwrap(), "inside the data folder"),
        ("--backup-to", "-", "standard output"),
        ("--backup-interval", "0", "at least 1s"),
        ("--backup-at", "24:00", "time of day"),
        ("--backup-keep", "0", "more than zero"),
        ("--backup-keep", "1001", "at most 1000"),
        ("--backup-s3-region", "eu-west-1", "need --backup-to s3://"),
    ] {
        node.set_flag("--backup-to", &folder);
        node.set_flag(flag, value);
        node.run_to_exit().await.assert_refused(&[phrase]);
        node.unset_flag(flag);
    }
    node.unset_flag("--backup-to");
    node.set_flag("--backup-interval", "24h");
    node.run_to_exit().await.assert_refused(&["need --backup-to"]);
}

#[tokio::test]
async fn a_container_has_its_role_and_the_machines_is_used_only_if_allowed_and_needed() {
    for id in ["STATIC", "CONTAINER", "INSTANCE"] {
        let (bucket, token) = (Bucket::start().await, tempfile::NamedTempFile::new().unwrap());
        fs::write(&token, "of-the-pod").unwrap();
        let nodes = match id {
            "STATIC" => bucket.serving(one_node()),
            "CONTAINER" => bucket
                .without_credentials(one_node())
                .env("AWS_CONTAINER_CREDENTIALS_FULL_URI", &format!("{}/container", bucket.url))
                .env("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", token.path().to_str().unwrap()),
            _ => bucket.without_credentials(one_node()),
        };
        let cluster = nodes.switch("--backup-s3-instance-role").start().await;
        good(&cluster, cluster.node(0)).await;

        let calls = bucket.lock().calls.clone();
        assert!(calls.iter().filter(|call| call.contains(" /bucket")).all(|call| call.contains(&format!("={id}/"))));
        assert_eq!(calls.iter().any(|call| call.contains(" /latest/")), id == "INSTANCE", "{calls:?}");
    }
}

#[tokio::test]
async fn a_refusal_is_reported_by_its_code_with_nothing_that_the_server_quoted() {
    let bucket = Bucket::start().await;
    bucket.lock().refuses = Some(Method::PUT);
    let cluster = bucket.serving(one_node()).flag("--log-level", "debug").start().await;
    let (node, admin) = (cluster.node(0), cluster.admin(cluster.node(0)).await);

    let error = text(&failure(&cluster, node, "AccessDenied").await["last_failure"]["error"]);
    assert_eq!(error, "cannot write to s3://bucket/nightly: the server answered 403 AccessDenied");
    admin.refuses("backups take", &["failed on n1", "403 AccessDenied"]).await;
    bucket.lock().refuses = Some(Method::GET);
    let listed = admin.run("backups list").await;
    assert!(listed.code == Some(1) && listed.stdout.contains("last_failure") && listed.stderr.contains("cannot list"));

    let trail = admin.json("audit --kind cluster.backup").await;
    assert_eq!(trail[0]["outcome"], json!("failed"));
    for said in [node.log(), trail.to_string(), format!("{listed:?}")] {
        assert!(!said.contains(SECRET_KEY) && !said.contains(SESSION_TOKEN), "{said}");
    }
}
