//! A broken body writes nothing to the log, and a caller that stalls is dropped.

use quorate_actors::tenant::assert_names;
use quorate_harness::{Credentials, PATIENCE};
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::one_node;

const JSON: &str = "application/json";

#[tokio::test]
async fn a_bad_body_is_a_400_on_every_route_that_takes_one() {
    let cluster = one_node().start().await;
    let (node, operator, app) = (cluster.node(0), cluster.operator().await, Credentials::app());
    let applied = node.raft().await.unwrap().applied;
    let bottomless = "[".repeat(100_000);

    for body in [&b"{"[..], b"7", b"null", b"{} trailing", b"{\"\xff\": 1}", br#"{"colour": 1}"#, bottomless.as_bytes()]
    {
        for request in [
            node.post("/v1/sessions").basic(&app),
            node.post("/v1/service-tokens").basic(&app),
            node.post("/v1/validate"),
            node.post("/v1/admin/login"),
            node.post("/v1/tenants/default/clients").bearer(operator),
            node.patch("/v1/tenants/default/clients/app").bearer(operator),
        ] {
            request.body(JSON, body).send().await.expect_problem(400);
        }
    }
    for (body, cause) in [
        (json!({}), "subject"),
        (json!({ "subject": 7 }), "subject"),
        (json!({ "subject": "ada", "claims": [] }), "claims"),
        (json!({ "subject": "ada", "colour": "red" }), "colour"),
    ] {
        assert_names(&node.post("/v1/sessions").basic(&app).json(body).send().await, 400, cause);
    }
    for route in ["token", "introspect", "revoke"] {
        let as_json = node.post(&format!("/oauth/{route}")).basic(&app).json(json!({ "token": "x" }));
        as_json.send().await.expect_oauth_error(400, "invalid_request");
    }

    assert_eq!(node.raft().await.unwrap().applied, applied);
    assert!(!node.log().contains("panicked"));
}

#[tokio::test]
async fn a_caller_that_never_finishes_its_headers_is_dropped() {
    let cluster = one_node().flag("--header-timeout", "1s").start().await;
    let node = cluster.node(0);

    let openings: [&[u8]; 4] = [b"", b"PRI * HT", b"GET /livez HTTP/1.1\r\nHost: x\r\n", b"\x16\x03\x01 not HTTP"];
    let mut callers = Vec::new();
    for opening in openings {
        let mut caller = TcpStream::connect(node.address()).await.unwrap();
        caller.write_all(opening).await.unwrap();
        callers.push((opening, caller));
    }

    for (opening, mut caller) in callers {
        let closed = tokio::time::timeout(PATIENCE, caller.read_to_end(&mut Vec::new())).await.is_ok();
        assert!(closed, "still connected after {}", opening.escape_ascii());
    }
    node.open_session("ada").await;
}
