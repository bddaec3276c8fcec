//! Finds a request's handler, and takes it there through the [`edge`].
//!
//! The router and its layers cost about as much as a validation. So the busiest routes, which it has too, are found by
//! their paths before it is asked.

use axum::Router;
use axum::extract::{MatchedPath, Request, State};
use axum::http::Method;
use axum::middleware;
use axum::response::Response;
use tower::ServiceExt;

use crate::edge::Peer;
use crate::next::{Direct, Next};
use crate::problem::Problem;
use crate::{Shared, edge, issuer_path};

/// All that one listener serves.
pub(crate) struct Front {
    api: Shared,
    router: Router,
    direct: Vec<Direct>,
}

impl Front {
    pub fn new(api: &Shared, router: Router<Shared>, direct: Vec<Direct>) -> Self {
        let router = router
            .fallback(async || Problem::no_route())
            .method_not_allowed_fallback(async || Problem::wrong_method())
            .layer(middleware::from_fn_with_state(api.clone(), routed))
            .with_state(api.clone());
        Self { api: api.clone(), router: issuer_path::also_under(api.issuer(), router), direct }
    }

    pub async fn answer(&self, mut request: Request, peer: Peer) -> Response {
        if request.method() == Method::POST
            && let Some(direct) = self.direct.iter().find(|direct| direct.takes(request.uri().path()))
        {
            return edge::around(&self.api, &direct.route, Some(peer), request, Next::Direct(direct)).await;
        }
        request.extensions_mut().insert(peer);
        let Ok(response) = self.router.clone().oneshot(request).await;
        response
    }
}

/// Whether a request signs nothing, or only once it has a write's place. Any other that signs must be a task of its own,
/// because an overload of those is noticed by the length of the runtime's queue.
pub(crate) fn is_light(path: &str) -> bool {
    match path.strip_prefix("/quorate.v1.Tokens/") {
        Some(method) => {
            matches!(method, "Validate" | "Introspect" | "OpenSession" | "Refresh" | "Revoke" | "RevokeSession")
        }
        None => matches!(path, "/v1/validate" | "/oauth/introspect"),
    }
}

async fn routed(State(api): State<Shared>, mut request: Request, next: middleware::Next) -> Response {
    let (peer, route) = (request.extensions_mut().remove(), request.extensions().get::<MatchedPath>().cloned());
    let route = route.as_ref().map_or("(no route)", MatchedPath::as_str);
    edge::around(&api, route, peer, request, Next::Routed(next)).await
}
