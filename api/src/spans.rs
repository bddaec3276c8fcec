//! The span of a request, under the caller's trace if it sent a W3C `traceparent`.
//!
//! Attributes follow OpenTelemetry's conventions for HTTP. As in the log, there is a route but no path or query.

use axum::http::{HeaderMap, StatusCode};
use opentelemetry::propagation::{Extractor, TextMapPropagator};
use opentelemetry::trace::{SpanKind, Status, TraceContextExt, Tracer};
use opentelemetry::{Context, KeyValue};
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::SdkTracer;
use quorate_service::Call;

/// What W3C Trace Context asks to be passed on. A span waits in a queue, so it must not be as large as a caller likes.
const MAX_HEADER_BYTES: usize = 512;

/// The span ends when the context is dropped, so a request that its caller abandons has one too.
pub(crate) fn begin(
    tracer: &SdkTracer,
    headers: &HeaderMap,
    method: &'static str,
    route: &str,
    call: &Call,
) -> Context {
    let parent = TraceContextPropagator::new().extract_with_context(&Context::new(), &Headers(headers));
    let attributes = [
        KeyValue::new("http.request.method", method),
        KeyValue::new("http.route", route.to_owned()),
        KeyValue::new("correlation_id", call.correlation_id.clone()),
    ];
    let address = call.address.map(|address| KeyValue::new("client.address", address.to_string()));
    let span = tracer
        .span_builder(format!("{method} {route}"))
        .with_kind(SpanKind::Server)
        .with_attributes(attributes.into_iter().chain(address))
        .start_with_context(tracer, &parent);
    parent.with_span(span)
}

/// Notes the answer on the current span.
pub(crate) fn answered(status: StatusCode, code: Option<&str>) {
    Context::map_current(|context| {
        let span = context.span();
        span.set_attribute(KeyValue::new("http.response.status_code", i64::from(status.as_u16())));
        span.set_attributes(code.map(|code| KeyValue::new("code", code.to_owned())));
        if status.is_server_error() {
            span.set_status(Status::error(""));
        }
    });
}

struct Headers<'a>(&'a HeaderMap);

impl Extractor for Headers<'_> {
    fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).filter(|value| value.len() <= MAX_HEADER_BYTES)?.to_str().ok()
    }

    fn keys(&self) -> Vec<&str> {
        self.0.keys().map(|name| name.as_str()).collect()
    }
}
