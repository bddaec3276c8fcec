//! Export of logs and spans to an OpenTelemetry collector, over OTLP/HTTP.
//!
//! A request only puts its records on bounded queues, each of which has a thread to send them. What does not fit, or
//! what the collector does not take, is dropped.

mod outage;

use std::collections::HashMap;
use std::error::Error;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use opentelemetry::KeyValue;
use opentelemetry::trace::TracerProvider;
use opentelemetry_appender_tracing::layer::OpenTelemetryTracingBridge;
use opentelemetry_otlp::{LogExporter, Protocol, SpanExporter, WithExportConfig, WithHttpConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::logs::{self, BatchLogProcessor, SdkLogger, SdkLoggerProvider};
use opentelemetry_sdk::trace::{self, BatchSpanProcessor, Sampler, SdkTracer, SdkTracerProvider};
use reqwest::blocking::Client;
use url::Url;

use outage::Reported;

const QUEUE_RECORDS: usize = 8192;
const BATCH_RECORDS: usize = 512;
const BATCH_DELAY: Duration = Duration::from_secs(1);
const EXPORT_TIMEOUT: Duration = Duration::from_secs(5);
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

pub struct Settings {
    /// The collector's base URL, to which `/v1/logs` and `/v1/traces` are added.
    pub endpoint: Url,
    pub headers: HashMap<String, String>,
    /// The share of requests to trace, among those whose caller has not decided.
    pub sample_ratio: f64,
    pub node: String,
}

/// Dropping it sends what is queued, waiting a second at most.
pub struct Telemetry {
    spans: SdkTracerProvider,
    logs: SdkLoggerProvider,
}

impl Telemetry {
    pub fn start(settings: Settings) -> Result<Self, Box<dyn Error>> {
        let client = client(&settings.endpoint)?;
        let url = |signal| format!("{}/v1/{signal}", settings.endpoint.as_str().trim_end_matches('/'));
        macro_rules! processor {
            ($signal:literal, $exporter:ty, $processor:ty, $config:ty) => {{
                let exporter = <$exporter>::builder()
                    .with_http()
                    .with_protocol(Protocol::HttpBinary)
                    .with_http_client(client.clone())
                    .with_endpoint(url($signal))
                    .with_headers(settings.headers.clone())
                    .with_timeout(EXPORT_TIMEOUT)
                    .build()?;
                let batches = <$config>::default()
                    .with_max_queue_size(QUEUE_RECORDS)
                    .with_max_export_batch_size(BATCH_RECORDS)
                    .with_scheduled_delay(BATCH_DELAY);
                <$processor>::builder(Reported::new($signal, exporter)).with_batch_config(batches.build()).build()
            }};
        }
        let resource = Resource::builder()
            .with_service_name("quorate")
            .with_attribute(KeyValue::new("service.version", env!("CARGO_PKG_VERSION")))
            .with_attribute(KeyValue::new("service.instance.id", settings.node.clone()))
            .build();
        let spans = SdkTracerProvider::builder()
            .with_span_processor(processor!("traces", SpanExporter, BatchSpanProcessor, trace::BatchConfigBuilder))
            .with_sampler(Sampler::ParentBased(Box::new(Sampler::TraceIdRatioBased(settings.sample_ratio))))
            .with_resource(resource.clone());
        let logs = SdkLoggerProvider::builder()
            .with_log_processor(processor!("logs", LogExporter, BatchLogProcessor, logs::BatchConfigBuilder))
            .with_resource(resource);
        Ok(Self { spans: spans.build(), logs: logs.build() })
    }

    pub fn tracer(&self) -> SdkTracer {
        self.spans.tracer("quorate")
    }

    pub fn log_layer(&self) -> OpenTelemetryTracingBridge<SdkLoggerProvider, SdkLogger> {
        OpenTelemetryTracingBridge::new(&self.logs)
    }
}

impl Drop for Telemetry {
    fn drop(&mut self) {
        // Both at once, on threads that are left behind if the collector is stuck. The channel closes when both end.
        let (flushing, flushed) = mpsc::sync_channel::<()>(0);
        let (spans, logs, also_flushing) = (self.spans.clone(), self.logs.clone(), flushing.clone());
        let _ = thread::Builder::new().spawn(move || drop((spans.shutdown(), flushing)));
        let _ = thread::Builder::new().spawn(move || drop((logs.shutdown(), also_flushing)));
        let _ = flushed.recv_timeout(FLUSH_TIMEOUT);
    }
}

fn client(endpoint: &Url) -> Result<Client, Box<dyn Error>> {
    // The headers may be credentials, which are for the collector alone.
    let builder = Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none()).timeout(EXPORT_TIMEOUT);
    // Loading the system's authorities fails where there are none, as in a bare container.
    let builder = if endpoint.scheme() == "https" { builder } else { builder.tls_certs_only([]) };
    // A blocking client cannot be made on a thread of the runtime.
    let built = thread::Builder::new().spawn(|| builder.build())?.join().map_err(|_| "cannot make the OTLP client")?;
    built.map_err(|error| format!("--otlp-endpoint: {}", error.source().unwrap_or(&error)).into())
}
