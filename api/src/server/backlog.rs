//! Refusing work that would only wait its turn for a core.
//!
//! Each HTTP/2 request is a task, and the runtime's queue of tasks has no bound. Without this, a node that is short of
//! CPU would go on admitting writes, and even its refusals would come many seconds late. Only requests that have not
//! begun count, so a caller cannot hold places by sending slowly.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use axum::http::header::{CONTENT_TYPE, RETRY_AFTER};
use axum::http::{Method, Request, StatusCode};
use axum::response::{IntoResponse, Response};

use crate::metrics::requests;

const MAX_WAITING: usize = 1024;
/// Verdicts cost little more than a refusal does.
const VERDICTS: [&str; 6] = ["/validate", "/introspect", "/check", "/Validate", "/Introspect", "/Check"];
const BODY: &str = r#"{"type":"urn:quorate:problem:overloaded","title":"Service Unavailable","status":503,"code":"overloaded","detail":"this node has more requests waiting than it can serve in time"}"#;

#[derive(Default)]
pub(super) struct Backlog(Arc<AtomicUsize>);

/// A request's place in the backlog, which it gives up when it is dropped.
pub(super) struct Place {
    waiting: Arc<AtomicUsize>,
    ahead: usize,
}

impl Backlog {
    pub fn join(&self) -> Place {
        Place { ahead: self.0.fetch_add(1, Relaxed), waiting: self.0.clone() }
    }
}

impl Place {
    /// The refusal, if the request is not to be served.
    pub fn leave<B>(self, request: &Request<B>) -> Option<Response> {
        (self.ahead >= MAX_WAITING && !is_cheap(request.method(), request.uri().path())).then(|| {
            let status = StatusCode::SERVICE_UNAVAILABLE;
            requests::record("(shed)", requests::method_label(request.method()), status, Duration::ZERO);
            (status, [(CONTENT_TYPE, "application/problem+json"), (RETRY_AFTER, "1")], BODY).into_response()
        })
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.waiting.fetch_sub(1, Relaxed);
    }
}

fn is_cheap(method: &Method, path: &str) -> bool {
    method.is_safe() || path.starts_with("/v1/forward-auth") || VERDICTS.iter().any(|route| path.ends_with(route))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn writes_are_shed_behind_a_full_backlog_and_verdicts_are_not() {
        let backlog = Backlog::default();
        let status = |path| backlog.join().leave(&Request::post(path).body(()).unwrap()).map(|reply| reply.status());
        let mut waiting: Vec<_> = (0..MAX_WAITING).map(|_| backlog.join()).collect();

        assert_eq!(status("/v1/sessions"), Some(StatusCode::SERVICE_UNAVAILABLE));
        assert_eq!(status("/v1/validate"), None);
        waiting.pop();
        assert_eq!(status("/v1/sessions"), None);
    }
}
