//! What an operator sees of a node: its probes, its health report and its log.

use quorate_harness::{Node, assert_members, eventually};
use serde_json::{Value, json};

use crate::{one_node, three_nodes};

const JWKS: &str = "/.well-known/jwks.json";
const FORGERY: &str = "ada\n2030-01-01T00:00:00Z ERROR forged\r\u{1b}[2J\u{2028}";

#[tokio::test]
async fn a_node_without_a_quorum_is_alive_but_not_ready() {
    let cluster = three_nodes().start().await;
    let node = cluster.node(0);
    node.get("/livez").send().await.expect(200);
    node.get("/readyz").send().await.expect(200);

    cluster.others(node).into_iter().for_each(Node::kill);

    node.get("/livez").send().await.expect(200);
    let not_ready = node.get("/readyz").send().await;
    not_ready.expect_problem(503);
    not_ready.header("retry-after").parse::<u32>().unwrap();
    assert_eq!(node.get("/health").send().await.expect(503)["status"], "unhealthy");
}

#[tokio::test]
async fn health_gives_each_nodes_role() {
    let cluster = three_nodes().start().await;

    eventually("one node leads and the others follow it", async || {
        let leader = cluster.leader().await.name();
        for node in cluster.nodes() {
            let health = node.get("/health").send().await.json;
            let (raft, role) = (&health["checks"]["raft"], if node.name() == leader { "leader" } else { "follower" });
            (health["status"] == "healthy" && raft["role"] == role && raft["leader"] == leader).then_some(())?;
        }
        Some(())
    })
    .await;
}

#[tokio::test]
async fn a_correlation_id_is_taken_or_made_and_is_returned_and_logged() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);

    let taken = node.get("/nowhere").header("x-correlation-id", "order-17").send().await;
    assert_eq!(taken.expect_problem(404)["correlation_id"], "order-17");
    node.logged(&["request", "order-17", "status=404"]).await;

    let (made, another) = (node.get(JWKS).send().await, node.get(JWKS).send().await);
    assert_ne!(made.header("x-correlation-id"), another.header("x-correlation-id"));
    node.logged(&[" INFO ", JWKS, made.header("x-correlation-id"), "status=200", "duration_ms="]).await;

    let unfit = node.get(JWKS).header("x-correlation-id", "x\" status=500").send().await;
    assert!(!unfit.header("x-correlation-id").contains("status"));
    assert!(!node.log().contains('\u{1b}'), "a log in a file has colour");
}

#[tokio::test]
async fn a_json_log_is_one_object_a_line_to_the_very_end() {
    let cluster = one_node().flag("--log-format", "json").start().await;
    let node = cluster.node(0);
    node.get(JWKS).header("x-correlation-id", "order-17").send().await.expect(200);

    let exit = node.terminate().await;

    let events: Vec<Value> = exit.output.lines().map(|line| serde_json::from_str(line).expect(line)).collect();
    let request = events.iter().find(|event| event["correlation_id"] == "order-17").unwrap();
    assert_members(request, json!({ "level": "INFO", "message": "request", "path": JWKS, "status": 200 }));
    assert!(request["duration_ms"].is_number());
    humantime::parse_rfc3339(request["timestamp"].as_str().unwrap()).unwrap();
    assert!(events.iter().any(|event| event["message"] == "stopped"), "the last lines were lost");
}

#[tokio::test]
async fn the_level_decides_what_is_logged() {
    for (level, expected) in [("warn", [true, false, false]), ("info", [true, true, false]), ("debug", [true; 3])] {
        let cluster = one_node().flag("--log-level", level).start().await;
        let node = cluster.node(0);
        node.log_in("not the password").await.unwrap_err();

        let log = node.terminate().await.output;

        assert_eq!(
            ["login refused", "/v1/admin/login", "/readyz"].map(|phrase| log.contains(phrase)),
            expected,
            "{log}"
        );
    }
}

#[tokio::test]
async fn the_life_of_a_session_is_logged() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);

    let replayed = node.open_session("ada").await;
    node.logged(&["session opened", &replayed.session_id, "ada", "correlation_id"]).await;
    node.refresh(&replayed).await.unwrap();
    node.logged(&["session refreshed", &replayed.session_id]).await;
    node.refresh(&replayed).await.unwrap_err();
    node.logged(&[" WARN ", "replayed", &replayed.session_id]).await;

    let revoked = node.open_session("grace").await;
    node.revoke_session(&revoked).await.unwrap();
    node.logged(&["session revoked", &revoked.session_id]).await;
}

#[tokio::test]
async fn text_from_outside_stays_text() {
    for format in ["human", "json"] {
        let cluster = one_node().flag("--log-format", format).lay_out();
        let node = cluster.node(0);
        // The name of this file is logged as it was given, and so is a subject.
        node.unset_env("QUORATE_BOOTSTRAP_PASSWORD");
        node.set_flag("--bootstrap-password-file", cluster.dir().join(format!("{FORGERY}.txt")));
        node.start().await;
        let password = std::fs::read_to_string(cluster.dir().join(format!("{FORGERY}.txt"))).unwrap();
        let operator = node.log_in(password.trim()).await.unwrap();
        let sessions = "/v1/tenants/default/sessions?subject=ada%22%20count%3D99";
        node.delete(sessions).bearer(&operator).send().await.expect(200);

        let log = node.terminate().await.output;

        assert!(log.contains(r"ada\n2030") && log.contains(r#""ada\" count=99""#), "{log}");
        assert!(!log.contains("\n2030-01-01T00:00:00Z") && !log.contains(['\r', '\u{1b}']), "{log}");
    }
}
