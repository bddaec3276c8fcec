//! HTTP: finding the caller in a request, the axum extractor, and errors as responses.

mod layer;

use axum::extract::{FromRef, FromRequestParts};
use axum::http::header::{AUTHORIZATION, CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::request::Parts;
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use serde_json::json;

pub use self::layer::{Protect, ProtectLayer};
use crate::secret::Secret;
use crate::{Caller, Check, CorrelationId, Error, Principal, Quorate, Rejection, Thumbprint};

impl<S: Send + Sync> FromRequestParts<S> for Principal
where
    Quorate: FromRef<S>,
{
    type Rejection = Response;

    async fn from_request_parts(request: &mut Parts, state: &S) -> Result<Self, Response> {
        let id = correlation_id(request);
        admit(&Quorate::from_ref(state), request, &[]).await.map_err(|error| correlated(error.into_response(), &id))
    }
}

/// A problem (RFC 9457). Why there was no answer is logged, and is not shown to the caller.
impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let (status, header) = match &self {
            // RFC 6750 §3.1
            Self::Rejected(Rejection::Missing) => (StatusCode::UNAUTHORIZED, Some([(WWW_AUTHENTICATE, "Bearer")])),
            Self::Rejected(_) => {
                (StatusCode::UNAUTHORIZED, Some([(WWW_AUTHENTICATE, r#"Bearer error="invalid_token""#)]))
            }
            Self::Denied { .. } => (StatusCode::FORBIDDEN, None),
            _ => (StatusCode::SERVICE_UNAVAILABLE, Some([(RETRY_AFTER, "1")])),
        };
        let detail = if self.is_verdict() {
            self.to_string()
        } else {
            tracing::warn!(error = %self, "a request was denied for want of an answer from Quorate");
            "access cannot be checked now".to_owned()
        };
        let problem = json!({
            "type": format!("urn:quorate:problem:{}", self.code()),
            "title": status.canonical_reason(),
            "status": status.as_u16(),
            "code": self.code(),
            "detail": detail,
        });
        (status, header, [(CONTENT_TYPE, "application/problem+json")], problem.to_string()).into_response()
    }
}

/// Validates the request's token, unless this client already has, and requires each of `checks`.
async fn admit(quorate: &Quorate, request: &mut Parts, checks: &[Check]) -> Result<Principal, Error> {
    let id = correlation_id(request);
    let principal = match admitted(quorate, request).cloned() {
        Some(principal) => principal,
        None => quorate.authenticate_for(caller(request, id)?, checks.first()).await?,
    };
    for check in checks {
        principal.require(check).await?;
    }
    request.extensions.insert(principal.clone());
    Ok(principal)
}

/// [`admit`] with no checks, if that needs no wait.
fn admit_at_once(quorate: &Quorate, request: &mut Parts, id: &CorrelationId) -> Option<()> {
    if admitted(quorate, request).is_none() {
        quorate.parts().lease.as_ref()?;
        let principal = quorate.recall(caller(request, id.clone()).ok()?)?;
        request.extensions.insert(principal);
    }
    Some(())
}

fn admitted<'a>(quorate: &Quorate, request: &'a Parts) -> Option<&'a Principal> {
    request.extensions.get::<Principal>().filter(|known| known.is_of(quorate))
}

fn caller(request: &Parts, correlation_id: CorrelationId) -> Result<Caller, Rejection> {
    let mut headers = request.headers.get_all(AUTHORIZATION).iter();
    let header = headers.next().ok_or(Rejection::Missing)?;
    // Whatever reads the request next might go by the other one.
    if headers.next().is_some() {
        return Err(Rejection::Malformed);
    }
    // `to_str` would look at each byte in turn, which takes longer than a validation under a lease.
    let text = str::from_utf8(header.as_bytes()).ok().filter(|text| text.is_ascii());
    let bearer = text.and_then(|header| header.split_once(' '));
    let (_, token) = bearer.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("Bearer")).ok_or(Rejection::Missing)?;
    let certificate = request.extensions.get::<Thumbprint>().cloned();
    Ok(Caller { token: Secret::new(token.trim()), certificate, correlation_id })
}

/// The one among the request's extensions, else its header's, else a new one. It is left among the extensions.
fn correlation_id(request: &mut Parts) -> CorrelationId {
    let sent = || CorrelationId::parse(request.headers.get(CorrelationId::HEADER)?.to_str().ok()?);
    request.extensions.get_or_insert_with(|| sent().unwrap_or_else(CorrelationId::random)).clone()
}

fn correlated(mut response: Response, id: &CorrelationId) -> Response {
    if let Ok(id) = HeaderValue::from_str(id.as_str()) {
        response.headers_mut().insert(CorrelationId::HEADER, id);
    }
    response
}
