//! A set of routes, each with its description and with what browsers may do there.

use std::collections::HashMap;
use std::convert::Infallible;

use axum::Router;
use axum::extract::Request;
use axum::response::IntoResponse;
use axum::routing::Route;
use tower::{Layer, Service};
use utoipa::openapi::OpenApi;
use utoipa_axum::router::{OpenApiRouter, UtoipaMethodRouter};

use crate::Shared;
use crate::browser::Browsers;

#[derive(Clone)]
pub(crate) struct Routes {
    router: OpenApiRouter<Shared>,
    /// By route. The edge applies them, and not a layer here, which a preflight's unrouted method would never reach.
    browsers: HashMap<String, Browsers>,
}

impl Routes {
    pub fn new() -> Self {
        Self { router: OpenApiRouter::new(), browsers: HashMap::new() }
    }

    /// Adds the handlers of one path, from `routes!`.
    pub fn routes(self, handlers: UtoipaMethodRouter<Shared>) -> Self {
        Self { router: self.router.routes(handlers), ..self }
    }

    /// Gives this rule to each route so far that has none. A route that never gets one is for programs alone.
    pub fn for_browsers(mut self, rule: Browsers) -> Self {
        for route in self.router.get_openapi().paths.paths.keys() {
            self.browsers.entry(route.clone()).or_insert(rule);
        }
        self
    }

    pub fn merge(mut self, other: Self) -> Self {
        self.browsers.extend(other.browsers);
        Self { router: self.router.merge(other.router), ..self }
    }

    pub fn route_layer<L>(self, layer: L) -> Self
    where
        L: Layer<Route> + Clone + Send + Sync + 'static,
        L::Service: Service<Request, Response: IntoResponse, Error = Infallible, Future: Send> + Clone + Send + Sync,
    {
        Self { router: self.router.route_layer(layer), ..self }
    }

    /// Adds a route with no description, to show that one would be noticed.
    #[cfg(test)]
    pub fn route(self, path: &str, handler: axum::routing::MethodRouter<Shared>) -> Self {
        Self { router: self.router.route(path, handler), ..self }
    }

    pub fn description(&self) -> &OpenApi {
        self.router.get_openapi()
    }

    pub fn browsers(&self) -> &HashMap<String, Browsers> {
        &self.browsers
    }
}

impl From<Routes> for Router<Shared> {
    fn from(routes: Routes) -> Self {
        routes.router.into()
    }
}
