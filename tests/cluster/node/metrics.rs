//! What Prometheus sees of a node.

use quorate_harness::{Endpoint, Method, Node, eventually};

use crate::{one_node, three_nodes};

/// One reply of `/metrics`.
pub struct Scrape(String);

impl Scrape {
    pub async fn of(node: &Endpoint) -> Self {
        let reply = node.get("/metrics").send().await;
        reply.expect(200);
        assert!(reply.header("content-type").starts_with("text/plain; version=0.0.4"));
        Self(reply.text)
    }

    pub fn from_text(text: String) -> Self {
        Self(text)
    }

    /// The one series of `name` that has each of `labels`, which are written as `name=value`.
    #[track_caller]
    pub fn value(&self, name: &str, labels: &[&str]) -> f64 {
        let has = |series: &str| labels.iter().all(|label| series.contains(&(label.replacen('=', "=\"", 1) + "\"")));
        let found: Vec<_> =
            self.samples().filter(|(series, _)| series.split('{').next() == Some(name) && has(series)).collect();
        let [(_, value)] = found[..] else { panic!("{} series match {name} {labels:?} in:\n{}", found.len(), self.0) };
        value
    }

    fn samples(&self) -> impl Iterator<Item = (&str, f64)> {
        let lines = self.0.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
        lines.map(|line| line.rsplit_once(' ').map(|(series, value)| (series, value.parse().expect(line))).expect(line))
    }
}

#[tokio::test]
async fn requests_are_counted_and_timed_by_route() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    for subject in ["ada", "grace", "edsger"] {
        node.session(&node.open_session(subject).await).await.unwrap();
    }
    node.get("/v1/sessions/1").send().await.expect(401);

    let scrape = Scrape::of(node).await;

    let route = "route=/v1/sessions/{id}";
    assert_eq!(scrape.value("quorate_http_requests_total", &[route, "method=GET", "status=200"]), 3.0);
    assert_eq!(scrape.value("quorate_http_requests_total", &[route, "method=GET", "status=401"]), 1.0);
    assert_eq!(scrape.value("quorate_http_request_duration_seconds_bucket", &[route, "le=+Inf"]), 4.0);
    assert!(scrape.value("quorate_http_request_duration_seconds_sum", &[route]) > 0.0);
}

#[tokio::test]
async fn a_caller_cannot_make_up_a_label() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    for n in 0..20 {
        let method = Method::from_bytes(format!("INVENTED{n}").as_bytes()).unwrap();
        node.request(method, &format!("/invented/{n}")).send().await.expect(404);
        node.get(&format!("/v1/sessions/invented-{n}?invented={n}")).send().await.expect(401);
    }

    let scrape = Scrape::of(node).await;

    assert_eq!(scrape.value("quorate_http_requests_total", &["route=(no route)", "method=OTHER"]), 20.0);
    assert!(!scrape.0.to_lowercase().contains("invented"), "{}", scrape.0);
}

#[tokio::test]
async fn every_metric_has_help_and_every_timing_has_buckets() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let tokens = node.open_session("ada").await;
    node.validate(&tokens.access_token).await.unwrap();

    let scrape = Scrape::of(node).await;

    for (name, kind) in scrape.0.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split_once(' ')) {
        assert!(scrape.0.contains(&format!("# HELP {name} ")), "{name} has no help");
        assert_ne!(kind, "summary", "{name}");
    }
    assert_eq!(scrape.value("quorate_build_info", &[concat!("version=", env!("CARGO_PKG_VERSION"))]), 1.0);
    assert_eq!(scrape.value("quorate_live_sessions", &[]), 1.0);
    assert!((0.0..=1.0).contains(&scrape.value("quorate_disk_used_ratio", &[])));
}

#[tokio::test]
async fn health_shows_in_the_metrics_with_or_without_a_quorum() {
    let cluster = three_nodes().flag("--disk-degraded-percent", 0).start().await;
    let node = cluster.node(0);
    let conditions = |scrape: &Scrape| {
        ["check=raft", "check=disk", "check=clock"].map(|check| scrape.value("quorate_health_check", &[check]))
    };

    let scrape = eventually("the node is ready and knows its skew", async || {
        let scrape = Scrape::of(node).await;
        (scrape.value("quorate_ready", &[]) == 1.0 && scrape.0.contains("quorate_clock_skew_seconds")).then_some(scrape)
    })
    .await;
    assert_eq!(conditions(&scrape), [0.0, 1.0, 0.0]);
    assert!(scrape.value("quorate_clock_skew_seconds", &[]).abs() <= 5.0);

    cluster.others(node).into_iter().for_each(Node::kill);
    let scrape = Scrape::of(node).await;
    assert_eq!(scrape.value("quorate_ready", &[]), 0.0);
    assert_eq!(conditions(&scrape), [2.0, 1.0, 0.0]);
}

#[tokio::test]
async fn a_failed_handshake_on_the_peer_listener_is_counted() {
    let cluster = one_node().start().await;
    let node = cluster.node(0);
    let failures = async || Scrape::of(node).await.value("quorate_tls_handshake_failures_total", &["listener=peer"]);
    assert_eq!(failures().await, 0.0);

    Endpoint::new(node.peer_address()).get("/livez").try_send().await.unwrap_err();

    eventually("the failure is counted", async || (failures().await == 1.0).then_some(())).await;
}
