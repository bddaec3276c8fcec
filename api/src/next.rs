//! The two ways from the edge to a handler: through the router, or directly.

use axum::extract::Request;
use axum::handler::Handler;
use axum::middleware;
use axum::response::Response;
use futures_util::future::BoxFuture;

use crate::Shared;

/// The rest of a request's way to its handler.
pub(crate) enum Next<'a> {
    Routed(middleware::Next),
    Direct(&'a Direct),
}

/// A route for `POST` whose handler needs nothing from the router.
pub(crate) struct Direct {
    pub route: String,
    handler: Box<dyn Fn(Request) -> BoxFuture<'static, Response> + Send + Sync>,
}

impl Direct {
    /// `route` is as the router has it. It may end in gRPC's `{method}`.
    pub fn new(route: &str, handler: impl Fn(Request) -> BoxFuture<'static, Response> + Send + Sync + 'static) -> Self {
        Self { route: route.to_owned(), handler: Box::new(handler) }
    }

    pub fn of_handler<T: 'static, H>(route: &str, handler: H, api: &Shared) -> Self
    where
        H: Handler<T, Shared, Future = BoxFuture<'static, Response>>,
    {
        let api = api.clone();
        Self::new(route, move |request| handler.clone().call(request, api.clone()))
    }

    pub fn takes(&self, path: &str) -> bool {
        match self.route.strip_suffix("{method}") {
            Some(service) => path.strip_prefix(service).is_some_and(|it| !it.is_empty() && !it.contains('/')),
            None => path == self.route,
        }
    }
}

impl Next<'_> {
    pub async fn run(self, request: Request) -> Response {
        match self {
            Self::Routed(next) => next.run(request).await,
            Self::Direct(direct) => (direct.handler)(request).await,
        }
    }
}
