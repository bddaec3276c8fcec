//! The feed when nodes die or are cut off, and when readers are too slow.

use std::time::{Duration, Instant, SystemTime};

use futures_util::future::join_all;
use quorate_actors::operator::{column, text, time};
use quorate_actors::policies::policy;
use quorate_actors::reader::{Reader, TRANSPORTS, Transport, basic};
use quorate_actors::tenant::{Tenant, merged};
use quorate_harness::{Credentials, Node, PATIENCE, Tokens, eventually};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpSocket;

use crate::blueprints::with_loopback::{one_node, three_nodes};

#[tokio::test]
async fn a_reader_that_moves_when_the_leader_dies_misses_nothing_and_sees_nothing_twice() {
    let cluster = three_nodes().start().await;
    let (leader, app) = (cluster.leader().await, Credentials::app());
    let survivors = cluster.others(leader);
    let sessions = join_all((0..30).map(async |n| leader.open_session(&format!("subject-{n}")).await)).await;
    let readers = join_all(TRANSPORTS.map(async |transport| (transport, transport.join(leader, &app).await.0))).await;

    let revoke = async {
        for session in &sessions[..10] {
            revoke_through(survivors[0], session).await;
        }
        // The kill falls while these are under way.
        let under_way = join_all(sessions[10..20].iter().map(|session| revoke_through(survivors[1], session)));
        let kill = async {
            revoke_through(survivors[0], &sessions[20]).await;
            leader.kill();
        };
        tokio::join!(under_way, kill);
        for session in &sessions[21..] {
            revoke_through(survivors[0], session).await;
        }
    };
    let read = readers.into_iter().map(async |(transport, mut reader)| (transport, reader.rest().await, reader));
    let (_, interrupted) = tokio::join!(revoke, join_all(read));

    leader.start().await;
    let (_, all) = Transport::Sse.join(leader, &app).await;
    let mut told = column(&all, "session_id");
    told.sort_unstable();
    let mut revoked: Vec<_> = sessions.iter().map(|session| &session.session_id).collect();
    revoked.sort_unstable();
    assert_eq!(told, revoked);
    for ((transport, mut seen, reader), node) in interrupted.into_iter().zip(survivors) {
        seen.retain(|event| event["type"] != "heartbeat");
        seen.extend(transport.open(node, &app, reader.last_id.as_deref()).await.unwrap().catch_up().await);
        assert_eq!(seen, all, "over {transport:?}");
    }
}

#[tokio::test]
async fn a_node_that_is_cut_off_vouches_for_nothing_that_it_missed() {
    let cluster = three_nodes().proxied().flag("--quorum-timeout", "2s").start().await;
    let (leader, laggard, app) = (cluster.leader().await, cluster.follower().await, Credentials::app());
    let (session, asked) = (leader.open_session("ada").await, Instant::now());
    let mut readers = join_all(TRANSPORTS.map(async |transport| transport.join(laggard, &app).await.0)).await;

    laggard.cut_inbound().await;
    revoke_through(leader, &session).await;
    let (acknowledged_at, acknowledged_after) = (SystemTime::now(), asked.elapsed());

    for reader in &mut readers {
        for beat in before_the_error(reader).await {
            assert!(beat["type"] == "heartbeat" && time(&beat["as_of"]) < acknowledged_at, "{beat}");
            assert!(Duration::from_millis(beat["elapsed_ms"].as_u64().unwrap()) < acknowledged_after, "{beat}");
        }
    }

    laggard.heal();
    laggard.ready().await;
    let mut resumed = Transport::Sse.open(laggard, &app, readers[0].last_id.as_deref()).await.unwrap();
    assert_eq!(column(&resumed.catch_up().await, "session_id"), [&session.session_id]);

    // Nor does a leader go on by itself, beyond a lease.
    let (mut reader, _) = Transport::Sse.join(cluster.leader().await, &app).await;
    cluster.cut_every_link().await;
    let lease_ends_at = SystemTime::now() + Duration::from_secs(1);
    for beat in before_the_error(&mut reader).await {
        assert!(time(&beat["as_of"]) < lease_ends_at, "{beat}");
    }
}

#[tokio::test]
async fn a_stream_ends_with_an_error_when_its_client_changes_or_its_node_stops() {
    let cluster = one_node().start().await;
    let (node, default) = (cluster.node(0), Tenant::named(&cluster, "default").await);
    let join = async |client: Credentials| {
        join_all(TRANSPORTS.map(async |transport| transport.join(node, &client).await.0)).await
    };
    let (rekeyed, deleted) =
        (default.add_client("rekeyed", json!({})).await, default.add_client("deleted", json!({})).await);
    let (mut shut_out, more, mut staying) = tokio::join!(join(rekeyed), join(deleted), join(Credentials::app()));
    shut_out.extend(more);

    default.act("/clients/rekeyed/secret").await.expect(200);
    default.delete("/clients/deleted").await.expect(204);
    node.revoke_session(&node.open_session("later").await).await.unwrap();

    for reader in &mut shut_out {
        assert!(before_the_error(reader).await.iter().all(|event| event["subject"] != "later"));
    }
    for reader in &mut staying {
        assert_eq!(reader.catch_up().await.last().unwrap()["subject"], "later");
    }

    let stopping = Instant::now();
    let (exit, _) = tokio::join!(node.terminate(), join_all(staying.iter_mut().map(before_the_error)));
    assert!(exit.status.success() && stopping.elapsed() < Duration::from_secs(9), "readers held up the stop");
}

#[tokio::test]
async fn a_reader_that_takes_nothing_is_dropped() {
    let cluster = one_node().flag("--max-feed-readers", 1).start().await;
    let (node, default, app) = (cluster.node(0), Tenant::named(&cluster, "default").await, Credentials::app());
    let users: Vec<_> = (0..1000).map(|n| format!("{n:04}{}", "u".repeat(120))).collect();
    default.import(&users).await;
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_recv_buffer_size(4096).unwrap();
    let mut slow = socket.connect(node.address()).await.unwrap();
    let request = format!("GET /v1/revocations HTTP/1.0\r\nAuthorization: {}\r\n\r\n", basic(&app));
    slow.write_all(request.as_bytes()).await.unwrap();
    slow.read_u8().await.unwrap();
    assert!(Transport::Sse.open(node, &app, None).await.is_err());

    // About 6 MB of events, which is more than the sockets between hold.
    for round in 0..22 {
        let body = merged(policy(&format!("round-{round}:read")), json!({ "policy_id": "p", "user_ids": users }));
        default.post("/policies/bulk-assign", body).await.expect(200);
    }

    eventually("its place is free", async || Transport::Sse.open(node, &app, None).await.ok()).await;
    // A reset is a close too.
    let _ = tokio::time::timeout(PATIENCE, slow.read_to_end(&mut Vec::new())).await.expect("the connection is open");
}

/// Revokes until a node says that it is done.
async fn revoke_through(node: &Node, session: &Tokens) {
    eventually("the revocation is acknowledged", async || node.revoke(&session.refresh_token).await.ok()).await;
}

/// Asserts that the stream ends with an `error`, and gives what came before it.
async fn before_the_error(reader: &mut Reader) -> Vec<Value> {
    let mut events = reader.rest().await;
    let last = events.pop().expect("the stream ended without a word");
    assert!(last["type"] == "error" && !text(&last["code"]).is_empty() && !text(&last["detail"]).is_empty(), "{last}");
    events
}
