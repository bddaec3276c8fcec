//! A Redis that is absent, silent or misconfigured. Real servers are tried in `tests/interop`.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use quorate_harness::{PortBlock, eventually};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

use crate::one_node;

const PASSWORD: &str = "password-of-redis-93e1";

#[tokio::test]
async fn redis_being_down_degrades_the_report_and_nothing_else() {
    let unused = PortBlock::claim();
    let url = format!("redis://:{PASSWORD}@{}", unused.address(0));
    let cluster = one_node().flag("--redis-url", url).flag("--log-level", "debug").start().await;
    let node = cluster.node(0);

    let health = node.get("/health").send().await.expect(503);

    assert_eq!([&health["status"], &health["checks"]["redis"]["status"]], ["degraded"; 2], "{health}");
    assert!(node.is_ready().await);
    node.validate(&node.open_session("ada").await.access_token).await.unwrap();
    assert!(!health.to_string().contains(PASSWORD) && !node.terminate().await.output.contains(PASSWORD));
}

#[tokio::test]
async fn a_flood_of_reports_neither_waits_for_a_silent_redis_nor_floods_it() {
    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let cluster = one_node().flag("--redis-url", format!("redis://{}", silent.local_addr().unwrap())).start().await;
    let connections = Arc::new(AtomicU64::new(0));
    let count = connections.clone();
    tokio::spawn(async move {
        let mut held = Vec::new();
        while let Ok(connection) = silent.accept().await {
            held.push(connection);
            count.fetch_add(1, Ordering::Relaxed);
        }
    });

    let began = Instant::now();
    for reply in futures_util::future::join_all((0..50).map(|_| cluster.node(0).get("/health").send())).await {
        assert_eq!(reply.expect(503)["checks"]["redis"]["detail"], "Redis did not answer in time");
    }

    eventually("the node has connected", async || (connections.load(Ordering::Relaxed) > 0).then_some(())).await;
    assert!(connections.load(Ordering::Relaxed) <= 1 + began.elapsed().as_secs());
}

#[tokio::test]
async fn a_reply_that_quotes_the_password_is_not_passed_on() {
    let server = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("redis://:{PASSWORD}@{}", server.local_addr().unwrap());
    tokio::spawn(async move {
        let refusal = format!("-ERR unknown command 'AUTH', with args beginning with: '{PASSWORD}'\r\n");
        while let Ok((mut stream, _)) = server.accept().await {
            let mut request = [0; 1024];
            while let Ok(length @ 1..) = stream.read(&mut request).await {
                let commands = request[..length].iter().filter(|byte| **byte == b'*').count();
                let _ = stream.write_all(refusal.repeat(commands).as_bytes()).await;
            }
        }
    });
    let cluster = one_node().flag("--redis-url", url).flag("--log-level", "debug").start().await;
    let node = cluster.node(0);

    let health = eventually("the refusal is reported", async || {
        Some(node.get("/health").send().await.text).filter(|health| health.contains("Redis refused"))
    })
    .await;

    assert!(!health.contains(PASSWORD) && !node.terminate().await.output.contains(PASSWORD));
}

#[tokio::test]
async fn a_bad_url_is_named_but_not_quoted() {
    let (cluster, unused) = (one_node().lay_out(), PortBlock::claim());
    let (node, address) = (cluster.node(0), unused.address(0));
    for url in [
        format!("http://:{PASSWORD}@{address}"),
        format!("redis://:{PASSWORD}/x@{address}"),
        format!("redis://:{PASSWORD}@{address}/first"),
        format!("rediss://:{PASSWORD}@{address}#insecure"),
    ] {
        node.set_flag("--redis-url", url);
        let exit = node.run_to_exit().await;
        exit.assert_refused(&["--redis-url"]);
        assert!(!exit.output.contains(PASSWORD), "{}", exit.output);
    }

    node.set_flag("--redis-ca-file", cluster.secret_file());
    for (scheme, cause) in [("redis", "rediss://"), ("rediss", "PEM")] {
        node.set_flag("--redis-url", format!("{scheme}://{address}"));
        node.run_to_exit().await.assert_refused(&["--redis-ca-file", cause]);
    }
}
