//! Refusing work that would only wait its turn for a core.
//!
//! Each HTTP/2 request is a task, and the runtime's queue of tasks has no bound. Without this, a node that is short of
//! CPU would go on admitting writes while the replies to earlier ones waited behind them, for many seconds. Only tasks
//! that are ready to run count, so a caller cannot hold places by sending slowly.

use std::time::Duration;

use axum::http::header::{CONTENT_TYPE, RETRY_AFTER};
use axum::http::{Method, Request, StatusCode};
use axum::response::{IntoResponse, Response};
use tokio::runtime::Handle;

use crate::metrics::requests;

const MAX_WAITING: usize = 1024;
/// Verdicts cost little more than a refusal does.
const VERDICTS: [&str; 7] =
    ["/validate", "/introspect", "/check", "/authorize/authorize", "/Validate", "/Introspect", "/Check"];
const BODY: &str = r#"{"type":"urn:quorate:problem:overloaded","title":"Service Unavailable","status":503,"code":"overloaded","detail":"this node has more requests waiting than it can serve in time"}"#;

/// The refusal, if the request is not to be served.
pub(super) fn refusal<B>(request: &Request<B>) -> Option<Response> {
    let waiting = Handle::current().metrics().global_queue_depth();
    (waiting >= MAX_WAITING && !is_cheap(request.method(), request.uri().path())).then(|| {
        let status = StatusCode::SERVICE_UNAVAILABLE;
        requests::record("(shed)", requests::method_label(request.method()), status, Duration::ZERO);
        (status, [(CONTENT_TYPE, "application/problem+json"), (RETRY_AFTER, "1")], BODY).into_response()
    })
}

fn is_cheap(method: &Method, path: &str) -> bool {
    method.is_safe() || path.starts_with("/v1/forward-auth") || VERDICTS.iter().any(|route| path.ends_with(route))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn writes_are_shed_behind_a_full_backlog_and_verdicts_are_not() {
        let status = |path| refusal(&Request::post(path).body(()).unwrap()).map(|reply| reply.status());
        // Tasks that another thread wakes wait in the shared queue, as those of answered writes do.
        let runtime = Handle::current();
        let fill = move || (0..MAX_WAITING).map(|_| runtime.spawn(async {})).collect::<Vec<_>>();
        let waiting = std::thread::spawn(fill).join().unwrap();

        assert_eq!(status("/v1/sessions"), Some(StatusCode::SERVICE_UNAVAILABLE));
        assert_eq!(status("/v1/validate"), None);
        futures_util::future::join_all(waiting).await;
        assert_eq!(status("/v1/sessions"), None);
    }
}
