//! What a release has stored opens, whole, in every later one.
//!
//! `tests/fixtures/format-1` holds one node's data folder (a snapshot, and a log that goes on from it), a backup of the
//! same state, its throwaway secret, and what that node had handed out. Never regenerate it: add a folder for a new format.

use std::fs;
use std::path::{Path, PathBuf};

use quorate_harness::{Cluster, OPERATOR_PASSWORD, Tokens};
use serde::Deserialize;
use serde_json::Value;

use crate::one_node;

#[derive(Deserialize)]
struct Issued {
    live: Vec<Tokens>,
    revoked: Vec<String>,
    api_token: String,
    jwks: Value,
}

#[tokio::test]
async fn a_data_folder_of_the_first_format_opens_whole() {
    let cluster = with_its_secret();
    copy_folder(&fixture("data"), cluster.node(0).data_dir());

    assert_whole(&cluster).await;
}

#[tokio::test]
async fn a_backup_of_the_first_format_restores_whole() {
    let cluster = with_its_secret();
    fs::copy(fixture("backup"), cluster.dir().join("saved")).unwrap();
    let node = cluster.node(0);
    let place =
        format!("--name n1 --data-dir n1 --secret-file cluster.secret --peer-advertise {}", node.peer_address());
    cluster.cli(node).text(&format!("restore --backup saved {place} --keep-sessions --keep-keys --yes")).await;

    assert_whole(&cluster).await;
}

/// Nothing in the fixture rotates under these settings, and nothing expires before December 2036.
fn with_its_secret() -> Cluster {
    let unchanging = one_node().flag("--audit-retention", "3650d");
    let cluster = unchanging.flag("--key-rotation-interval", 0).lay_out();
    fs::write(cluster.secret_file(), fs::read(fixture("throwaway.secret")).unwrap()).unwrap();
    cluster
}

async fn assert_whole(cluster: &Cluster) {
    let issued: Issued = serde_json::from_slice(&fs::read(fixture("issued.json")).unwrap()).unwrap();
    let node = cluster.node(0);
    node.start().await;

    assert_eq!(node.jwks().await, issued.jwks);
    for token in &issued.revoked {
        cluster.assert_revoked_everywhere(token).await;
    }
    for session in &issued.live {
        assert_eq!(node.validate(&session.access_token).await.unwrap()["email"], "ada@example.com");
        assert_eq!(node.session(session).await.unwrap()["device"]["name"], "laptop");
        node.validate(&node.refresh(session).await.unwrap().access_token).await.unwrap();
    }
    let admin =
        async |path: &str| node.get(&format!("/v1/admin/{path}")).bearer(&issued.api_token).send().await.expect(200);
    assert_eq!(admin("operators/locked").await["state"], "locked");
    assert_eq!(admin("keys/shared").await["alg"], "HS256");
    assert_eq!(admin("audit?kind=key.rotate").await["items"][0]["actor"], "operator:admin");
    node.log_in(OPERATOR_PASSWORD).await.unwrap();
}

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-1").join(name)
}

fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let (source, target) = (entry.path(), to.join(entry.file_name()));
        if source.is_dir() {
            copy_folder(&source, &target);
        } else {
            fs::copy(source, target).unwrap();
        }
    }
}
