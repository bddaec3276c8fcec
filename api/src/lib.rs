//! The edges: HTTP and gRPC on one port. A handler parses its request, calls one use case and renders the result.

mod edge;
mod extract;
mod grpc;
mod problem;
mod routes;
mod server;

use std::sync::Arc;
use std::time::Duration;

use axum::{Router, middleware};
use ipnet::IpNet;
use quorate_service::Service;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

#[derive(Debug, Clone)]
pub struct Settings {
    pub max_body_bytes: usize,
    pub max_json_depth: usize,
    /// How long a caller may take to send a request's headers, and then its body.
    pub header_timeout: Duration,
    pub max_connections: usize,
    /// The proxies whose `X-Forwarded-For` is believed.
    pub trusted_proxies: Vec<IpNet>,
}

/// What every handler can reach.
struct Api {
    service: Service,
    settings: Settings,
}

type Shared = Arc<Api>;

/// Serves until `shutdown` is cancelled, then lets the requests under way finish.
pub async fn serve(listener: TcpListener, service: Service, settings: Settings, shutdown: CancellationToken) {
    let api = Arc::new(Api { service, settings });
    server::serve(listener, router(&api, &shutdown), &api.settings, shutdown).await;
}

fn router(api: &Shared, shutdown: &CancellationToken) -> Router {
    Router::from(routes::public().merge(routes::admin()).merge(routes::probes()))
        .merge(grpc::routes(api, shutdown))
        .fallback(async || problem::Problem::no_route())
        .method_not_allowed_fallback(async || problem::Problem::wrong_method())
        .layer(middleware::from_fn_with_state(api.clone(), edge::around))
        .with_state(api.clone())
}
