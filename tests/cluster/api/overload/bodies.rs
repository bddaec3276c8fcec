//! Request bodies that are never finished.

#![cfg(target_os = "linux")]

use quorate_harness::{Credentials, Node};
use serde_json::json;
use tokio::task::JoinSet;

use super::caller::{CLOSED, OVERLOADED, PROTOCOLS, Protocol};
use super::one_flood_at_a_time;
use crate::node::metrics::Scrape;
use crate::one_node;

const MB: usize = 1_000_000;

fn stranger() -> Credentials {
    Credentials { id: String::new(), secret: String::new() }
}

#[tokio::test]
async fn unfinished_bodies_share_one_budget_and_others_are_served_meanwhile() {
    const EACH: usize = 100;
    const BUDGET_MB: usize = 8;
    let _alone = one_flood_at_a_time().await;
    let cluster = one_node().flag("--body-budget-bytes", BUDGET_MB * MB).flag("--header-timeout", "10m").start().await;
    let node = cluster.node(0);
    let mut honest = Vec::new();
    for protocol in PROTOCOLS {
        honest.push(protocol.connect(node, &Credentials::app()).await);
    }
    let before = peak_memory(node);

    let mut unfinished = JoinSet::new();
    for protocol in PROTOCOLS.repeat(EACH) {
        let caller = protocol.connect(node, &stranger()).await;
        unfinished.spawn(async move { (protocol, caller.never_finish(MB).await) });
    }
    let mut told = Vec::new();
    while unfinished.len() > BUDGET_MB {
        let (protocol, refusal) = unfinished.join_next().await.unwrap().unwrap();
        // Closing an HTTP/1 connection on unread bytes resets it, and the reply may be lost.
        assert!(refusal == OVERLOADED || (protocol, refusal.as_str()) == (Protocol::Http1, CLOSED), "{refusal}");
        told.extend((refusal == OVERLOADED).then_some(protocol));
        if unfinished.len().is_multiple_of(20) {
            let caller = &honest[unfinished.len() % honest.len()];
            caller.revoke(&caller.open_session("ada").await.unwrap()).await.unwrap();
        }
    }

    assert!(told.contains(&Protocol::Http2) && told.contains(&Protocol::Grpc));
    let grown = peak_memory(node).saturating_sub(before);
    assert!(grown < EACH * PROTOCOLS.len() * MB / 2, "the node grew by {grown} bytes");
    assert!(Scrape::of(node).await.value("quorate_shed_total", &["what=body"]) >= told.len() as f64);
    // The oldest make room for it.
    let large = format!("{}{}", json!({ "subject": "ada" }), " ".repeat(MB));
    node.post("/v1/sessions").basic(&Credentials::app()).body("application/json", large).send().await.expect(201);
}

#[tokio::test]
async fn a_body_that_is_not_finished_in_time_is_given_up() {
    let cluster = one_node().flag("--header-timeout", "2s").start().await;
    let wait = async |protocol: Protocol| protocol.connect(cluster.node(0), &stranger()).await.never_finish(100).await;

    assert_eq!(futures_util::future::join_all(PROTOCOLS.map(wait)).await, ["timeout"; 3]);
}

fn peak_memory(node: &Node) -> usize {
    let status = std::fs::read_to_string(format!("/proc/{}/status", node.pid())).unwrap();
    let kib = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB")).unwrap();
    kib.trim().parse::<usize>().unwrap() << 10
}
