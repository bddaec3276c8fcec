//! A request that is broken or past a limit gets a problem that names the cause, and changes nothing.

use quorate_actors::tenant::assert_names;
use quorate_harness::{Credentials, Method};
use serde_json::json;

use crate::one_node;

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
