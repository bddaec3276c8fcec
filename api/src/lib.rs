//! The edges: HTTP and gRPC on one port. A handler parses its request, calls one use case and renders the result.

mod browser;
mod compat;
mod cut;
mod edge;
mod entity_tags;
mod extract;
mod front;
mod grpc;
mod issuer_path;
mod metrics;
mod next;
mod openapi;
mod pages;
mod problem;
mod router;
mod routes;
mod server;
mod spans;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use opentelemetry_sdk::trace::SdkTracer;
use quorate_service::Service;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

pub use self::compat::{Compat, Dialect};
use self::front::Front;
pub use self::metrics::Metrics;
use self::server::{Budget, Listener};

#[derive(Debug, Clone)]
pub struct Settings {
    pub max_body_bytes: usize,
    /// For all requests together, on both listeners.
    pub body_budget_bytes: usize,
    pub max_json_depth: usize,
    /// How long a caller may take to send a request's headers, and then its body.
    pub header_timeout: Duration,
    /// For each listener, so that a flood of the public one does not lock operators out.
    pub max_connections: usize,
    /// The proxies whose `X-Forwarded-For` is believed.
    pub trusted_proxies: Vec<IpNet>,
    pub compat: Compat,
}

impl Settings {
    /// Those that decide what is accepted.
    fn compare_between_members(&self, service: &Service) {
        service.drift.compare_setting("max-body-bytes", &self.max_body_bytes.to_string());
        service.drift.compare_setting("max-json-depth", &self.max_json_depth.to_string());
        service.drift.compare_list("compat", &self.compat.dialects);
        service.drift.compare_setting("compat-tenant", &self.compat.tenant);
    }
}

/// Checks a caller's certificate.
pub type Verifier = Arc<dyn rustls::server::danger::ClientCertVerifier>;

pub struct Listeners {
    pub public: TcpListener,
    /// If there is one, the admin routes and the metrics are served only there.
    pub admin: Option<TcpListener>,
    /// For both listeners.
    pub tls: Option<Arc<rustls::ServerConfig>>,
    /// What a caller's certificate must go on passing for as long as its connection is open.
    pub revocations: Option<tokio::sync::watch::Receiver<Verifier>>,
}

/// Where requests are counted and traced.
pub struct Instruments {
    pub metrics: Metrics,
    pub tracer: Option<SdkTracer>,
}

/// What every handler can reach.
struct Api {
    service: Service,
    settings: Settings,
    instruments: Instruments,
    /// By route, for those that browsers use.
    browsers: HashMap<String, browser::Browsers>,
}

type Shared = Arc<Api>;

impl Api {
    fn issuer(&self) -> &str {
        &self.service.settings().issuer
    }
}

/// Serves until `shutdown` is cancelled, then lets the requests under way finish.
pub async fn serve(
    listeners: Listeners,
    service: Service,
    settings: Settings,
    instruments: Instruments,
    shutdown: CancellationToken,
) {
    settings.compare_between_members(&service);
    let budget = Budget::new(settings.body_budget_bytes);
    let Listeners { public, admin, tls, revocations } = listeners;
    let public_routes = routes::of_public_listener(admin.is_some(), &settings.compat);
    let admin = admin.map(|socket| (socket, routes::of_admin_listener(&settings.compat)));
    let mut browsers = public_routes.browsers().clone();
    browsers.extend(admin.iter().flat_map(|(_, routes)| routes.browsers().clone()));
    let api = Arc::new(Api { service, settings, instruments, browsers });
    let serve = |name, socket, router, direct| {
        let (listener, front) = (
            Listener { name, socket, tls: tls.clone(), revocations: revocations.clone() },
            Front::new(&api, router, direct),
        );
        server::serve(listener, front, &api.settings, budget.clone(), shutdown.clone())
    };
    let compat = &api.settings.compat;
    let router = openapi::publish(public_routes, compat).merge(grpc::routes(&api, &shutdown));
    let public =
        serve("public", public, router, routes::direct(&api).into_iter().chain([grpc::direct(&api)]).collect());
    match admin {
        Some((socket, routes)) => {
            tokio::join!(public, serve("admin", socket, openapi::publish(routes, compat), Vec::new()));
        }
        None => public.await,
    }
}
