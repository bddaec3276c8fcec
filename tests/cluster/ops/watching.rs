//! What an operator sees of a node: its listeners and probes, its health report, its log and how it stops.

use quorate_harness::{Endpoint, Node, OPERATOR_PASSWORD, PortBlock, assert_members, eventually};
use rustix::process::{Pid, Resource, Rlimit, Signal, kill_process, prlimit};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::{one_node, three_nodes};

const JWKS: &str = "/.well-known/jwks.json";
const FORGERY: &str = "ada\n2030-01-01T00:00:00Z ERROR forged\r\u{1b}[2J\u{2028}";

/// Sends a signal to a running node, and does not wait for its effect.
pub fn signal(node: &Node, signal: Signal) {
    kill_process(pid(node), signal).unwrap();
}

fn pid(node: &Node) -> Pid {
    assert!(node.is_running());
    Pid::from_raw(node.pid().try_into().unwrap()).unwrap()
}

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
async fn the_disk_decides_health_but_not_readiness() {
    for (degraded, unhealthy, status, expected) in
        [(101, 101, 200, "healthy"), (0, 101, 503, "degraded"), (0, 0, 503, "unhealthy")]
    {
        let blueprint =
            one_node().flag("--disk-degraded-percent", degraded).flag("--disk-unhealthy-percent", unhealthy);
        let cluster = blueprint.start().await;
        let node = cluster.node(0);

        let health = node.get("/health").send().await.expect(status);

        assert_members(&health, json!({ "status": expected, "node": "n1", "version": env!("CARGO_PKG_VERSION") }));
        humantime::parse_rfc3339(health["timestamp"].as_str().unwrap()).unwrap();
        let checks = health["checks"].as_object().unwrap();
        assert!(checks.keys().eq(["certificates", "clock", "disk", "raft"]), "{health}");
        assert_eq!(checks["disk"]["status"], expected);
        let [percent, free, total] =
            ["usage_percent", "free_gb", "total_gb"].map(|name| checks["disk"][name].as_f64().unwrap());
        assert!((0.0..=100.0).contains(&percent) && free <= total, "{health}");
        assert!(node.is_ready().await);
    }

    let cluster = one_node().flag("--disk-unhealthy-percent", 50).lay_out();
    cluster.node(0).run_to_exit().await.assert_refused(&["disk-degraded-percent"]);
}

#[tokio::test]
async fn an_admin_listener_takes_the_admin_routes_and_the_metrics() {
    let ports = PortBlock::claim();
    let cluster = one_node().flag("--admin-listen", ports.address(0)).lay_out();
    let (public, admin) = (cluster.node(0), Endpoint::new(ports.address(0)));
    public.start().await;
    let operator = admin.log_in(OPERATOR_PASSWORD).await.unwrap();

    public.post("/v1/admin/login").send().await.expect_problem(404);
    for (path, expected) in [
        ("/v1/tenants/default/clients", [404, 200]),
        ("/metrics", [404, 200]),
        (JWKS, [200, 404]),
        ("/livez", [200, 200]),
        ("/readyz", [200, 200]),
        ("/health", [200, 200]),
        ("/docs", [200, 200]),
        ("/console", [200, 200]),
        ("/v1/me", [401, 401]),
        ("/v1/admin/cluster/vitals", [404, 200]),
    ] {
        for (listener, status) in [&**public, &admin].into_iter().zip(expected) {
            assert_eq!(listener.get(path).bearer(&operator).send().await.status, status, "{path}");
            let document = listener.get("/openapi.json").send().await.expect(200);
            assert_eq!(document["paths"][path.replace("default", "{tenant}")].is_object(), status != 404, "{path}");
        }
    }
    assert!(public.terminate().await.status.success());
}

#[tokio::test]
async fn during_the_shutdown_delay_a_node_is_not_ready_but_serves() {
    let cluster = one_node().flag("--shutdown-delay", "1h").start().await;
    let node = cluster.node(0);

    signal(node, Signal::TERM);
    node.logged(&["stopping"]).await;

    node.get("/readyz").send().await.expect_problem(503);
    assert_eq!(node.get("/livez").send().await.header("connection"), "close");
    node.validate(&node.open_session("ada").await.access_token).await.unwrap();
    assert!(node.terminate().await.output.contains("on a second signal"));
}

#[tokio::test]
async fn a_connection_made_before_the_listener_closes_is_answered() {
    let cluster = one_node().flag("--shutdown-delay", "200ms").start().await;
    let node = cluster.node(0);
    let request = format!("GET {JWKS} HTTP/1.1\r\nhost: quorate.test\r\n\r\n");
    let mut callers = Vec::new();
    for sent in [0, 3, 20] {
        let mut stream = TcpStream::connect(node.address()).await.unwrap();
        stream.write_all(&request.as_bytes()[..sent]).await.unwrap();
        callers.push((stream, sent));
    }

    signal(node, Signal::TERM);
    eventually("the listener closes", async || TcpStream::connect(node.address()).await.err()).await;

    for (mut stream, sent) in callers {
        let mut reply = String::new();
        stream.write_all(&request.as_bytes()[sent..]).await.unwrap();
        stream.read_to_string(&mut reply).await.unwrap();
        assert!(reply.starts_with("HTTP/1.1 200"), "after {sent} bytes: {reply}");
    }
    assert!(node.exit().await.status.success());
}

#[tokio::test]
async fn a_write_past_the_limit_on_file_size_is_an_error_and_not_a_signal() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    prlimit(Some(pid(node)), Resource::Fsize, Rlimit { current: Some(1), maximum: Some(1) }).unwrap();

    node.try_open_session(json!({ "subject": "ada" })).await.unwrap_err();

    assert_eq!(node.exit().await.status.code(), Some(1));
}

#[tokio::test]
async fn a_hangup_does_not_stop_a_node() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);

    signal(node, Signal::HUP);

    node.open_session("ada").await;
    assert!(node.terminate().await.status.success());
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
