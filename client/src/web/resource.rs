//! Protected resource metadata (RFC 9728), by which a client that has never met this service finds where to sign in.

use std::future::ready;
use std::sync::Arc;
use std::task::{Context, Poll};

use axum::http::header::{
    ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS, ACCESS_CONTROL_ALLOW_ORIGIN, ALLOW, CONTENT_TYPE,
    WWW_AUTHENTICATE,
};
use axum::http::{HeaderValue, Method, Request, StatusCode};
use axum::response::{IntoResponse, Response};
use futures_util::future::BoxFuture;
use serde_json::json;
use tower::{Layer, Service};

use super::refusal::with_parameter;
use crate::BuildError;
use crate::dpop::{ALGORITHMS, not_a_web_url, web_url};

const WELL_KNOWN: &str = "/.well-known/oauth-protected-resource";
const METHODS: &str = "GET, HEAD, OPTIONS";

/// Serves the service's metadata to anyone, and names it in the challenge of each 401 and 403. Made by
/// [`Quorate::protected_resource`](crate::Quorate::protected_resource).
///
/// It admits and refuses nobody. Put it on the whole router, after any [`ProtectLayer`](crate::ProtectLayer).
#[derive(Debug, Clone)]
#[must_use]
pub struct ProtectedResourceLayer(Arc<Metadata>);

/// A service behind a [`ProtectedResourceLayer`].
#[derive(Debug, Clone)]
pub struct ProtectedResource<S> {
    inner: S,
    metadata: Arc<Metadata>,
}

#[derive(Debug)]
struct Metadata {
    path: String,
    url: String,
    document: String,
}

impl ProtectedResourceLayer {
    pub(crate) fn new(audience: Option<&str>, issuer: &str, scopes: &[&str]) -> Result<Self, BuildError> {
        let resource = audience.and_then(web_url).ok_or_else(|| not_a_web_url("a protected resource's audience"))?;
        web_url(issuer).ok_or_else(|| not_a_web_url("the issuer"))?;
        // §3.1
        let path = format!("{WELL_KNOWN}{}", Some(resource.path()).filter(|path| *path != "/").unwrap_or_default());
        let mut document = json!({
            "resource": audience,
            "authorization_servers": [issuer],
            "bearer_methods_supported": ["header"],
            "dpop_signing_alg_values_supported": ALGORITHMS,
        });
        if !scopes.is_empty() {
            document["scopes_supported"] = scopes.into();
        }
        let url = format!("{}{path}", resource.origin().ascii_serialization());
        Ok(Self(Arc::new(Metadata { path, url, document: document.to_string() })))
    }
}

impl Metadata {
    fn serve(&self, method: &Method) -> Response {
        let anyone = [(ACCESS_CONTROL_ALLOW_ORIGIN, "*")];
        match *method {
            Method::GET | Method::HEAD => {
                (anyone, [(CONTENT_TYPE, "application/json")], self.document.clone()).into_response()
            }
            Method::OPTIONS => {
                let allowed = [(ACCESS_CONTROL_ALLOW_METHODS, METHODS), (ACCESS_CONTROL_ALLOW_HEADERS, "*")];
                (StatusCode::NO_CONTENT, anyone, allowed).into_response()
            }
            _ => (StatusCode::METHOD_NOT_ALLOWED, [(ALLOW, METHODS)]).into_response(),
        }
    }

    /// §5.1. A denial by policy gets no `error`, since asking for more scope would not help.
    fn name_in(&self, mut response: Response) -> Response {
        if !matches!(response.status(), StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) {
            return response;
        }
        let headers = response.headers_mut();
        let mut challenges: Vec<_> = headers.get_all(WWW_AUTHENTICATE).iter().cloned().collect();
        if challenges.is_empty() {
            challenges.push(HeaderValue::from_static("Bearer"));
        }
        headers.remove(WWW_AUTHENTICATE);
        for challenge in challenges {
            headers.append(WWW_AUTHENTICATE, self.added_to(&challenge).unwrap_or(challenge));
        }
        response
    }

    fn added_to(&self, challenge: &HeaderValue) -> Option<HeaderValue> {
        let text = challenge.to_str().ok().filter(|text| !text.contains("resource_metadata="))?;
        let scheme = text.split(' ').next()?;
        let takes_tokens = ["Bearer", "DPoP"].iter().any(|ours| scheme.eq_ignore_ascii_case(ours));
        takes_tokens.then(|| with_parameter(text, "resource_metadata", &self.url))?.try_into().ok()
    }
}

impl<S> Layer<S> for ProtectedResourceLayer {
    type Service = ProtectedResource<S>;

    fn layer(&self, inner: S) -> ProtectedResource<S> {
        ProtectedResource { inner, metadata: self.0.clone() }
    }
}

impl<S, B> Service<Request<B>> for ProtectedResource<S>
where
    S: Service<Request<B>, Response: IntoResponse, Error: Send + 'static, Future: Send + 'static>,
{
    type Response = Response;
    type Error = S::Error;
    type Future = BoxFuture<'static, Result<Response, S::Error>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        if request.uri().path() == self.metadata.path {
            return Box::pin(ready(Ok(self.metadata.serve(request.method()))));
        }
        let (response, metadata) = (self.inner.call(request), self.metadata.clone());
        Box::pin(async move { Ok(metadata.name_in(response.await?.into_response())) })
    }
}
