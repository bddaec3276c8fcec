//! Export of logs and traces to a collector.

use std::fs;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::Router;
use axum::http::{HeaderMap, Uri};
use bytes::Bytes;
use opentelemetry_proto::tonic::collector::logs::v1::ExportLogsServiceRequest;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::KeyValue;
use opentelemetry_proto::tonic::common::v1::any_value::Value;
use opentelemetry_proto::tonic::logs::v1::LogRecord;
use opentelemetry_proto::tonic::trace::v1::Span;
use prost::Message;
use quorate_harness::{Credentials, OPERATOR_PASSWORD, eventually};
use serde_json::json;
use tokio::net::TcpListener;

use crate::one_node;

const JWKS: &str = "/.well-known/jwks.json";
const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";
const PARENT: &str = "00f067aa0ba902b7";

struct Collector {
    url: String,
    received: Arc<Mutex<Received>>,
}

#[derive(Default, Clone)]
struct Received {
    spans: Vec<Span>,
    logs: Vec<LogRecord>,
    resources: Vec<Vec<KeyValue>>,
    headers: Vec<HeaderMap>,
    bytes: Vec<u8>,
}

impl Collector {
    async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let collector = Self { url: format!("http://{}", listener.local_addr().unwrap()), received: Arc::default() };
        let received = collector.received.clone();
        let take = async move |uri: Uri, headers: HeaderMap, body: Bytes| {
            received.lock().unwrap().take(uri.path(), headers, &body);
        };
        tokio::spawn(axum::serve(listener, Router::new().fallback(take)).into_future());
        collector
    }

    fn received(&self) -> Received {
        self.received.lock().unwrap().clone()
    }
}

impl Received {
    fn take(&mut self, path: &str, headers: HeaderMap, body: &[u8]) {
        self.headers.push(headers);
        self.bytes.extend(body);
        if path == "/v1/traces" {
            for batch in ExportTraceServiceRequest::decode(body).unwrap().resource_spans {
                self.resources.push(batch.resource.unwrap().attributes);
                self.spans.extend(batch.scope_spans.into_iter().flat_map(|scope| scope.spans));
            }
        } else {
            assert_eq!(path, "/v1/logs");
            for batch in ExportLogsServiceRequest::decode(body).unwrap().resource_logs {
                self.resources.push(batch.resource.unwrap().attributes);
                self.logs.extend(batch.scope_logs.into_iter().flat_map(|scope| scope.log_records));
            }
        }
    }

    fn span(&self, correlation_id: &str) -> Option<&Span> {
        self.spans.iter().find(|span| attribute(&span.attributes, "correlation_id") == text(correlation_id))
    }

    fn log(&self, message: &str) -> Option<&LogRecord> {
        self.logs.iter().find(|log| log.body.clone().and_then(|body| body.value) == text(message))
    }
}

fn attribute(attributes: &[KeyValue], key: &str) -> Option<Value> {
    attributes.iter().find(|attribute| attribute.key == key)?.value.clone()?.value
}

fn text(text: &str) -> Option<Value> {
    Some(Value::StringValue(text.to_owned()))
}

#[tokio::test]
async fn a_request_has_a_span_in_its_callers_trace_and_its_log_lines_point_at_it() {
    let collector = Collector::start().await;
    let cluster = one_node().flag("--otlp-endpoint", &collector.url).lay_out();
    let (node, headers) = (cluster.node(0), cluster.dir().join("otlp.headers"));
    fs::write(&headers, "\u{feff}# The collector's key\r\nAuthorization: Basic a+b%41==\r\n").unwrap();
    node.set_flag("--otlp-headers-file", &headers);
    node.start().await;
    cluster.register_app().await;

    let request = node.post("/v1/sessions").basic(&Credentials::app()).json(json!({ "subject": "ada" }));
    let request =
        request.header("traceparent", &format!("00-{TRACE}-{PARENT}-01")).header("x-correlation-id", "order-17");
    let tokens = request.send().await.expect(201);

    let received = eventually("the span and the log line arrive", async || {
        Some(collector.received()).filter(|got| got.span("order-17").is_some() && got.log("session opened").is_some())
    })
    .await;
    let (span, log) = (received.span("order-17").unwrap(), received.log("session opened").unwrap());
    assert_eq!(span.name, "POST /v1/sessions");
    assert_eq!([hex::encode(&span.trace_id), hex::encode(&span.parent_span_id)], [TRACE, PARENT]);
    assert_eq!(attribute(&span.attributes, "http.response.status_code"), Some(Value::IntValue(201)));
    assert_eq!((&log.trace_id, &log.span_id), (&span.trace_id, &span.span_id));
    assert!(received.spans.iter().all(|span| span.name != "GET /readyz"));
    assert!(received.resources.iter().all(|resource| attribute(resource, "service.instance.id") == text("n1")));
    assert!(received.headers.iter().all(|headers| headers["authorization"] == "Basic a+b%41=="));
    let exported = String::from_utf8_lossy(&received.bytes);
    for secret in [OPERATOR_PASSWORD, &Credentials::app().secret, tokens["refresh_token"].as_str().unwrap()] {
        assert!(!exported.contains(secret));
    }
}

#[tokio::test]
async fn the_ratio_decides_unless_the_caller_has_and_a_stopping_node_sends_what_is_left() {
    for (ratio, undecided) in [("0", false), ("1.0", true)] {
        let collector = Collector::start().await;
        let cluster =
            one_node().flag("--otlp-endpoint", &collector.url).flag("--otlp-sample-ratio", ratio).start().await;
        let node = cluster.node(0);
        let sent = |flags| format!("00-{TRACE}-{PARENT}-{flags}");
        for (id, traceparent) in [("yes", sent("01")), ("no", sent("00")), ("malformed", "nonsense".into())] {
            node.get(JWKS).header("x-correlation-id", id).header("traceparent", &traceparent).send().await.expect(200);
        }

        assert!(node.terminate().await.status.success());

        let received = collector.received();
        assert_eq!(["yes", "no", "malformed"].map(|id| received.span(id).is_some()), [true, false, undecided]);
        assert!(received.log("stopped").is_some());
    }
}

#[tokio::test]
async fn a_collector_that_never_answers_holds_up_neither_requests_nor_a_stop() {
    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let cluster = one_node().flag("--otlp-endpoint", format!("http://{}", silent.local_addr().unwrap())).start().await;
    let node = cluster.node(0);
    let token = node.open_session("ada").await.access_token;
    // Less than one export takes to time out.
    let promptly = Duration::from_secs(4);

    eventually("an export times out", async || {
        for _ in 0..20 {
            tokio::time::timeout(promptly, node.validate(&token)).await.unwrap().unwrap();
        }
        node.log().contains("export to the collector fails").then_some(())
    })
    .await;

    let began = Instant::now();
    assert!(node.terminate().await.status.success());
    assert!(began.elapsed() < promptly, "stopping took {:?}", began.elapsed());
}

#[tokio::test]
async fn a_bad_setting_is_named_and_its_credential_is_not() {
    let collector = Collector::start().await;
    let cluster = one_node().flag("--otlp-endpoint", &collector.url).lay_out();
    let (node, headers) = (cluster.node(0), cluster.dir().join("otlp.headers"));
    fs::write(&headers, "Bearer hunter2").unwrap();

    for (flag, value) in [
        ("--otlp-headers-file", headers.to_str().unwrap()),
        ("--otlp-sample-ratio", "1.5"),
        ("--otlp-endpoint", &collector.url.replace("//", "//ada:hunter2@")),
    ] {
        node.set_flag(flag, value);
        let exit = node.run_to_exit().await;
        exit.assert_refused(&[flag]);
        assert!(!exit.output.contains("hunter2"), "{}", exit.output);
        node.unset_flag(flag);
    }
}
