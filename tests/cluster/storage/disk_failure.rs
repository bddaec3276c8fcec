//! A node whose disk is full acknowledges nothing that it loses, stops with a message, and restarts whole.
//!
//! A limit on file size stands in for the disk. Only Linux can set one on a running process.

#![cfg(target_os = "linux")]

use quorate_harness::{Failure, Node, Traffic};
use serde_json::json;

use crate::{one_node, three_nodes};

/// Not a round number, so that the write that fails is cut in the middle.
const ROOM_BYTES: u64 = 7_001;

#[tokio::test]
async fn a_lone_node_with_a_full_disk_keeps_all_that_it_acknowledged() {
    // The limit holds for the node's output too, which must stay short enough to take the message.
    let cluster = one_node().flag("--log-level", "warn").start().await;
    let node = cluster.node(0);
    let mut ledger = Traffic::start(&cluster).await.finish().await;

    nearly_fill_disk(node);
    let mut written = 0;
    let failure = loop {
        match node.try_open_session(json!({ "subject": "ada", "device": "x".repeat(500) })).await {
            Ok(session) => ledger.live.push(session),
            Err(failure) => break failure,
        }
        written += 500;
        assert!(written < ROOM_BYTES, "more was acknowledged than there was room for");
    };
    assert!(matches!(failure, Failure::Unavailable | Failure::NoAnswer(_)), "{failure:?}");
    node.exit().await.assert_refused(&["File too large", "free space"]);

    node.start().await;
    ledger.assert_kept(&cluster).await;
    node.open_session("grace").await;
}

#[tokio::test]
async fn a_leader_with_a_full_disk_stops_and_the_others_fail_no_request() {
    let cluster = three_nodes().flag("--log-level", "warn").start().await;
    let (full, traffic) = (cluster.leader().await, Traffic::start(&cluster).await);

    traffic.withdraw(full).await;
    nearly_fill_disk(full);
    full.exit().await.assert_refused(&["File too large", "free space"]);
    traffic.flows().await;

    full.start().await;
    traffic.admit(full).await;
    traffic.finish().await.assert_kept(&cluster).await;
    assert_eq!(cluster.admin(full).await.json("cluster verify").await["matching"], true);
}

fn nearly_fill_disk(node: &Node) {
    let largest = node.files().iter().filter_map(|file| Some(file.metadata().ok()?.len())).max().unwrap();
    node.limit_file_size(largest + ROOM_BYTES);
}
