//! A request that is broken or past a limit gets a problem that names the cause, and changes nothing.

use quorate_actors::tenant::assert_names;
use quorate_harness::{Credentials, Method, PATIENCE};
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
async fn a_bad_path_query_or_credential_is_a_problem_too() {
    let cluster = one_node().start().await;
    let (node, app) = (cluster.node(0), Credentials::app());

    node.get("/v1/nothing").send().await.expect_problem(404);
    node.request(Method::PUT, "/v1/sessions").send().await.expect_problem(405);
    node.get("/v1/sessions/not-an-id").basic(&app).send().await.expect_problem(404);
    node.delete("/v1/subjects/%FF/sessions").basic(&app).send().await.expect_problem(400);
    for (query, cause) in [
        ("", "subject"),
        ("subject=ada&limit=0", "limit"),
        ("subject=ada&limit=1001", "limit"),
        ("subject=ada&limit=many", "limit"),
        ("subject=ada&cursor=%21", "cursor"),
    ] {
        assert_names(&node.get(&format!("/v1/sessions?{query}")).basic(&app).send().await, 400, cause);
    }
    for authorization in ["Basic", "Basic !!!", "Basic YXBw", "Digest app", "Bearer x"] {
        node.get("/v1/sessions?subject=ada").header("authorization", authorization).send().await.expect_problem(401);
    }
}

#[tokio::test]
async fn a_request_past_a_limit_is_told_the_limit() {
    let cluster = one_node()
        .flag("--max-body-bytes", 4096)
        .flag("--max-json-depth", 6)
        .flag("--max-token-bytes", 1500)
        .start()
        .await;
    let (node, app) = (cluster.node(0), Credentials::app());
    let open = |claim| {
        node.post("/v1/sessions").basic(&app).json(json!({ "subject": "ada", "claims": { "c": claim } })).send()
    };

    assert_names(&open(json!("x".repeat(5000))).await, 413, "4096");
    assert_names(&open(json!([[[[[1]]]]])).await, 400, "6");
    assert_names(&open(json!("x".repeat(1500))).await, 400, "1500");
    let listed = node.get("/v1/sessions?subject=ada").basic(&app).send().await.expect(200);
    assert_eq!(listed["items"], json!([]));

    open(json!([[[[1]]]])).await.expect(201);
    open(json!("[".repeat(50))).await.expect(201);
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
