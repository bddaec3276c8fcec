//! More connections than `max-connections`.

use quorate_actors::reader::TRANSPORTS;
use quorate_harness::{Credentials, eventually};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::caller::PROTOCOLS;
use crate::node::metrics::Scrape;
use crate::one_node;

#[tokio::test]
async fn idle_connections_make_room_and_those_in_use_stay() {
    const LIMIT: usize = 60;
    let cluster = one_node().flag("--max-connections", LIMIT).flag("--header-timeout", "10m").start().await;
    let (node, app) = (cluster.node(0), Credentials::app());
    let mut readers = Vec::new();
    for transport in TRANSPORTS {
        readers.push(transport.join(node, &app).await.0);
    }
    let mut slow = TcpStream::connect(node.address()).await.unwrap();
    let head = "POST /v1/validate HTTP/1.1\r\nhost: x\r\nexpect: 100-continue\r\ncontent-length: 13\r\n\r\n";
    slow.write_all(head.as_bytes()).await.unwrap();
    assert_eq!(status_of(&mut slow).await, "100");

    let mut idle = Vec::new();
    for (number, protocol) in PROTOCOLS.repeat(LIMIT).into_iter().enumerate() {
        let caller = protocol.connect(node, &app).await;
        // The others never send a request.
        if number.is_multiple_of(2) {
            caller.revoke("no token").await.unwrap();
        }
        idle.push(caller);
    }

    let mut token = String::new();
    for protocol in PROTOCOLS {
        token = protocol.connect(node, &app).await.open_session("ada").await.unwrap();
    }
    let open = || idle.iter().filter(|caller| !caller.is_closed()).count();
    eventually("the limit holds", async || (open() < LIMIT).then_some(())).await;
    assert!(Scrape::of(node).await.value("quorate_shed_total", &["what=connection"]) >= (idle.len() - LIMIT) as f64);

    slow.write_all(br#"{"token":"x"}"#).await.unwrap();
    assert_eq!(status_of(&mut slow).await, "401");
    node.revoke(&token).await.unwrap();
    for reader in &mut readers {
        assert_eq!(reader.catch_up().await.len(), 1, "the feed goes on, and tells of the revocation");
    }
}

/// Reads the head of a reply.
async fn status_of(stream: &mut TcpStream) -> String {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        head.push(stream.read_u8().await.unwrap().into());
    }
    head.split(' ').nth(1).unwrap().to_owned()
}
