//! A torn last log record is recovered from. Any other damage stops the node, which names the file and the remedy.

use std::fs;
use std::path::{Path, PathBuf};

use quorate_harness::{Node, eventually, refused};

use crate::{one_node, three_nodes};

#[tokio::test]
async fn a_torn_last_record_is_dropped_and_the_log_goes_on() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let revoked = node.open_session("ada").await;
    node.revoke_session(&revoked).await.unwrap();

    // What a power cut leaves of a write: its beginning, blocks never written, or all but its end.
    let tears: [fn(&mut Vec<u8>); 3] =
        [|log| log.extend_from_within(..7), |log| log.extend([0; 512]), |log| log.truncate(log.len() - 3)];
    let mut sessions = Vec::new();
    for tear in tears {
        // The log then ends in the note that this write is committed, which is never fsynced.
        sessions.push(node.open_session("ada").await);
        assert!(node.terminate().await.status.success());
        edit(&newest_log_file(node), tear);

        node.start().await;

        assert_eq!(node.validate(&revoked.access_token).await, refused("revoked"));
        for session in &sessions {
            node.validate(&session.access_token).await.unwrap();
        }
    }
    assert_eq!(node.log().matches("dropped a torn").count(), tears.len());
}

#[tokio::test]
async fn a_damaged_log_stops_the_node() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let session = node.open_session("ada").await;
    for _ in 0..10 {
        node.open_session("grace").await;
    }
    node.kill();

    assert_each_damage_is_refused(node, &newest_log_file(node)).await;
    assert_each_damage_is_refused(node, &node.data_dir().join("identity")).await;

    node.start().await;
    node.validate(&session.access_token).await.unwrap();
}

#[tokio::test]
async fn a_damaged_snapshot_stops_the_node_and_the_remedy_works() {
    let cluster = three_nodes().flag("--snapshot-every", 10).start().await;
    let node = cluster.follower().await;
    let session = node.open_session("ada").await;
    eventually("the log is compacted", async || {
        node.open_session("grace").await;
        node.raft().await.filter(|raft| raft.purged > 0)
    })
    .await;
    // A purge shows before it is written, and a node that is killed in between has its whole log and needs no snapshot.
    assert!(node.terminate().await.status.success());
    let snapshot = node.data_dir().join("snapshot");

    assert_each_damage_is_refused(node, &snapshot).await;
    fs::remove_file(&snapshot).unwrap();
    node.run_to_exit().await.assert_refused(&[snapshot.to_str().unwrap(), "empty one"]);

    node.wipe();
    node.start().await;
    node.validate(&session.access_token).await.unwrap();
}

/// Damages `file` in several ways, one at a time, and leaves it as it was.
async fn assert_each_damage_is_refused(node: &Node, file: &Path) {
    let damages: [fn(&mut Vec<u8>); 4] = [
        |bytes| bytes[0] ^= 0x10,
        |bytes| {
            let middle = bytes.len() / 2;
            bytes[middle] ^= 1;
        },
        |bytes| bytes.truncate(bytes.len() / 2),
        Vec::clear,
    ];
    let intact = fs::read(file).unwrap();
    for damage in damages {
        let damaged = edit(file, damage);

        node.run_to_exit().await.assert_refused(&[file.to_str().unwrap(), "damaged", "empty one"]);

        assert!(fs::read(file).unwrap() == damaged, "the node changed a file that it refused");
        fs::write(file, &intact).unwrap();
    }
}

fn newest_log_file(node: &Node) -> PathBuf {
    node.files().into_iter().rfind(|file| file.extension().is_some_and(|extension| extension == "wal")).unwrap()
}

fn edit(file: &Path, change: fn(&mut Vec<u8>)) -> Vec<u8> {
    let mut bytes = fs::read(file).unwrap();
    change(&mut bytes);
    fs::write(file, &bytes).unwrap();
    bytes
}
