//! The tower layer.

use std::sync::Arc;
use std::task::{Context, Poll};

use axum::http::Request;
use axum::response::{IntoResponse, Response};
use futures_util::future::BoxFuture;
use tower::{Layer, Service};

use super::refusal::refuse;
use super::{admit, admit_at_once, correlated, correlation_id};
use crate::{Check, Quorate};

/// Answers 401, 403 or 503 in place of the service that it wraps, unless the caller passes. Made by
/// [`Quorate::layer`].
///
/// A request that passes has its [`Principal`](crate::Principal) and [`CorrelationId`](crate::CorrelationId) among its
/// extensions. Every response has `X-Correlation-ID`. Layers can be nested, and the token is validated once.
#[derive(Debug, Clone)]
#[must_use]
pub struct ProtectLayer {
    quorate: Quorate,
    checks: Arc<[Check]>,
    scope: Arc<str>,
}

/// A service behind a [`ProtectLayer`].
#[derive(Debug, Clone)]
pub struct Protect<S> {
    inner: S,
    layer: ProtectLayer,
}

impl ProtectLayer {
    pub(crate) fn new(quorate: Quorate) -> Self {
        Self { quorate, checks: Arc::new([]), scope: Arc::default() }
    }

    /// Also requires this permission or role. If there are several, all must pass.
    pub fn require(self, check: Check) -> Self {
        Self { checks: self.checks.iter().cloned().chain([check]).collect(), ..self }
    }

    /// Also requires each word of `scope` in the token. The challenge of a refusal names all that the layer requires.
    pub fn require_scope(self, scope: &str) -> Self {
        let words: Vec<_> = self.scope.split_ascii_whitespace().chain(scope.split_ascii_whitespace()).collect();
        Self { scope: words.join(" ").into(), ..self }
    }
}

impl<S> Layer<S> for ProtectLayer {
    type Service = Protect<S>;

    fn layer(&self, inner: S) -> Protect<S> {
        Protect { inner, layer: self.clone() }
    }
}

impl<S, B> Service<Request<B>> for Protect<S>
where
    S: Service<Request<B>, Response: IntoResponse, Future: Send> + Clone + Send + 'static,
    B: Send + 'static,
{
    type Response = Response;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<Response, S::Error>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        let (mut head, body) = request.into_parts();
        let id = correlation_id(&mut head);
        let requires_nothing = self.layer.checks.is_empty() && self.layer.scope.is_empty();
        if requires_nothing && admit_at_once(&self.layer.quorate, &mut head, &id).is_some() {
            let response = self.inner.call(Request::from_parts(head, body));
            return Box::pin(async move { Ok(correlated(response.await?.into_response(), &id)) });
        }
        // It is this one that was polled ready, and not its clone.
        let spare = self.clone();
        let Self { mut inner, layer } = std::mem::replace(self, spare);
        Box::pin(async move {
            let response = match admit(&layer.quorate, &mut head, &layer.scope, &layer.checks).await {
                Ok(_) => inner.call(Request::from_parts(head, body)).await?.into_response(),
                Err(error) => refuse(&error, &head, &layer.scope),
            };
            Ok(correlated(response, &id))
        })
    }
}
