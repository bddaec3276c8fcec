//! Who may be a holder, and what gets its connection closed.

use std::future::ready;

use futures_util::{SinkExt, StreamExt};
use quorate_actors::tenant::{Tenant, assert_names};
use quorate_harness::{Credentials, PATIENCE, assert_members, eventually};
use serde_json::json;
use tokio::io::AsyncWriteExt;
use tokio::time::timeout;
use tokio_tungstenite::tungstenite::Message;

use super::{Holder, start};
use crate::node::metrics::Scrape;
use crate::one_node;

#[tokio::test]
async fn only_a_client_with_the_permission_is_let_in() {
    let (cluster, client) = start(one_node()).await;
    let node = cluster.node(0);
    let wrong = Credentials { secret: "not-its-secret-at-all".into(), ..client.clone() };

    assert_eq!(Holder::try_connect(node, &wrong, "web-1").await.err(), Some(401));
    assert_eq!(Holder::try_connect(node, &Credentials::app(), "web-1").await.err(), Some(403));
    assert_eq!(Holder::try_connect(node, &client, &"x".repeat(129)).await.err(), Some(400));
    node.get("/v1/lease").send().await.expect_problem(401);
    assert_names(&node.get("/v1/lease").basic(&client).send().await, 400, "WebSocket");
    Holder::connect(node, &client, "").await.lease().await;
}

#[tokio::test]
async fn holders_are_bounded_for_each_client_and_for_the_node() {
    let (cluster, client) =
        start(one_node().flag("--max-lease-holders", 3).flag("--max-lease-holders-per-client", 2)).await;
    let (node, other) = (cluster.node(0), cluster.create_client("other", json!({ "permissions": ["lease"] })).await);
    let refusal = async |client| node.get("/v1/lease").basic(client).send().await;

    let (mut first, _second) = (Holder::connect(node, &client, "a").await, Holder::connect(node, &client, "b").await);
    assert_names(&refusal(&client).await, 503, "(max-lease-holders-per-client)");
    let _third = Holder::connect(node, &other, "c").await;
    assert_names(&refusal(&other).await, 503, "(max-lease-holders)");

    first.lease().await;
    drop(first);
    eventually("its seat is free", async || Holder::try_connect(node, &other, "d").await.ok()).await;
}

#[tokio::test]
async fn a_bad_frame_closes_that_connection_with_a_reason_and_no_other() {
    let (cluster, client) = start(one_node()).await;
    let mut bystander = Holder::connect(cluster.node(0), &client, "bystander").await;

    let long = json!({ "type": "validate", "id": 1, "request": { "token": "x".repeat(128 << 10) } });
    for (message, code, word) in [
        (Message::text("nonsense"), 1007, "bad_frame"),
        (Message::text(r#"["renew", 1, null, null, null]"#), 1007, "bad_frame"),
        (Message::text(r#"{"id": 1}"#), 1007, "bad_frame"),
        (Message::text(r#"{"type": "dance", "id": 1}"#), 1008, "bad_frame"),
        (Message::text(r#"{"type": "renew"}"#), 1008, "bad_frame"),
        (Message::text(r#"{"type": "renew", "id": {}}"#), 1008, "bad_frame"),
        (Message::text(r#"{"type": "validate", "id": 1}"#), 1008, "bad_frame"),
        (Message::text(r#"{"type": "forgot", "id": 1}"#), 1008, "bad_frame"),
        (Message::binary(&b"{}"[..]), 1003, "bad_frame"),
        (Message::text(long.to_string()), 1009, "too_large"),
    ] {
        let mut holder = Holder::connect(cluster.node(0), &client, "clumsy").await;
        holder.socket.send(message.clone()).await.unwrap();
        assert_eq!(holder.closed().await, (code, word.to_owned()), "{:.80}", message.to_string());
    }
    // A frame without a mask, and text that is not UTF-8.
    for (bytes, code) in [(&b"\x81\x02{}"[..], 1002), (b"\x81\x81\0\0\0\0\xff", 1007)] {
        let mut holder = Holder::connect(cluster.node(0), &client, "clumsy").await;
        holder.socket.get_mut().write_all(bytes).await.unwrap();
        assert_eq!(holder.closed().await, (code, "bad_frame".to_owned()));
    }
    bystander.lease().await;
}

#[tokio::test]
async fn nothing_that_a_services_own_caller_sends_closes_its_connection() {
    let (cluster, client) = start(one_node()).await;
    let mut holder = Holder::connect(cluster.node(0), &client, "web-1").await;

    let deep = format!("{}{}", "[".repeat(5000), "]".repeat(5000));
    for (members, status) in [
        (r#""type": "validate", "request": {"token": "\ud800"}"#.to_owned(), 400),
        (format!(r#""type": "validate", "request": {{"token": "{}"}}"#, "x".repeat(100_000)), 401),
        (r#""type": "check", "token": "\ud800", "request": {"role": "a"}, "correlation_id": "a\nb""#.to_owned(), 401),
        (format!(r#""type": "check", "token": "x", "request": {{"context": {{"a": {deep}}}}}"#), 400),
    ] {
        holder.socket.send(format!(r#"{{"id": "q", {members}}}"#).into()).await.unwrap();
        assert_members(&holder.next().await.unwrap(), json!({ "id": "q", "status": status, "keep_ms": 0 }));
    }
}

#[tokio::test]
async fn a_holder_that_never_reads_is_dropped() {
    let (cluster, client) = start(one_node()).await;
    let node = cluster.node(0);
    let mut holder = Holder::connect(node, &client, "web-1").await;

    // Each is refused with a problem that is many times its size.
    let question = json!({ "type": "validate", "id": "x".repeat(120), "request": { "y".repeat(400): 1 } }).to_string();
    for _ in 0..100_000 {
        if holder.socket.feed(question.clone().into()).await.is_err() {
            break;
        }
    }

    node.logged(&["a holder's connection ended", "slow_reader"]).await;
    assert_eq!(Scrape::of(node).await.value("quorate_lease_closes_total", &["reason=slow_reader"]), 1.0);
}

#[tokio::test]
async fn the_replies_to_pings_do_not_pile_up_for_a_holder_that_never_reads() {
    const PINGS: usize = 200_000;
    let (cluster, client) = start(one_node()).await;
    let mut holder = Holder::connect(cluster.node(0), &client, "web-1").await;

    let ping = [&b"\x89\xfd\0\0\0\0"[..], &[0; 125]].concat();
    holder.socket.get_mut().write_all(&ping.repeat(PINGS)).await.unwrap();
    holder.send(json!({ "type": "renew", "id": 1 })).await;

    let is_control = |frame: &Result<Message, _>| ready(matches!(frame, Ok(Message::Pong(_) | Message::Ping(_))));
    let pongs = timeout(PATIENCE, holder.socket.take_while(is_control).count()).await.unwrap();
    assert!((1..PINGS).contains(&pongs), "{pongs}");
}

#[tokio::test]
async fn a_holder_is_recalled_when_its_client_is_changed_deleted_or_suspended() {
    let (cluster, _) = start(one_node()).await;
    let (node, acme) = (cluster.node(0), Tenant::create(&cluster, "acme").await);
    let token = node.client_token().await.unwrap();

    for (id, reconnecting) in [
        ("renamed", None),
        ("demoted", Some(403)),
        ("rekeyed", Some(401)),
        ("deleted", Some(401)),
        ("suspended", Some(403)),
    ] {
        let client = acme.add_client(id, json!({ "permissions": ["lease"] })).await;
        let mut holder = Holder::connect(node, &client, "web-1").await;
        holder.keep(&token, None).await;
        holder.lease().await;

        let path = format!("/clients/{id}");
        let change = async {
            match id {
                "renamed" => acme.patch(&path, json!({ "name": "Another" })).await,
                "demoted" => acme.patch(&path, json!({ "permissions": [] })).await,
                "rekeyed" => acme.act(&format!("{path}/secret")).await,
                "deleted" => acme.delete(&path).await,
                _ => acme.act("/suspend").await,
            }
        };
        let (changed, closed) = tokio::join!(change, holder.closed());

        assert!(changed.status < 300, "{}", changed.text);
        assert_eq!(closed, (1008, "client_changed".to_owned()), "{id}");
        assert_eq!(holder.forgets.last().unwrap()["all"], true, "{id}");
        assert_eq!(Holder::try_connect(node, &client, "web-1").await.err(), reconnecting, "{id}");
    }
}
