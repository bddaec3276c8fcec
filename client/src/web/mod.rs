//! HTTP: finding the caller in a request, and the axum extractor.

mod layer;
mod refusal;
mod resource;

use axum::extract::{FromRef, FromRequestParts, OriginalUri};
use axum::http::HeaderValue;
use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts;
use axum::response::Response;

pub use self::layer::{Protect, ProtectLayer};
use self::refusal::refuse;
pub use self::resource::{ProtectedResource, ProtectedResourceLayer};
use crate::secret::Secret;
use crate::{Caller, Check, CorrelationId, DpopProof, Error, Principal, Quorate, Rejection, Thumbprint};

impl<S: Send + Sync> FromRequestParts<S> for Principal
where
    Quorate: FromRef<S>,
{
    type Rejection = Response;

    async fn from_request_parts(request: &mut Parts, state: &S) -> Result<Self, Response> {
        let id = correlation_id(request);
        let admitted = admit(&Quorate::from_ref(state), request, "", &[]).await;
        admitted.map_err(|error| correlated(refuse(&error, request, ""), &id))
    }
}

/// Validates the request's token, unless this client already has, and requires `scope` and each of `checks`.
async fn admit(quorate: &Quorate, request: &mut Parts, scope: &str, checks: &[Check]) -> Result<Principal, Error> {
    let id = correlation_id(request);
    let principal = match admitted(quorate, request).cloned() {
        Some(principal) => principal,
        None => quorate.authenticate_for(caller(quorate, request, id)?, checks.first()).await?,
    };
    principal.require_scope(scope)?;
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
        let principal = quorate.recall(caller(quorate, request, id.clone()).ok()?)?;
        request.extensions.insert(principal);
    }
    Some(())
}

fn admitted<'a>(quorate: &Quorate, request: &'a Parts) -> Option<&'a Principal> {
    request.extensions.get::<Principal>().filter(|known| known.is_of(quorate))
}

fn caller(quorate: &Quorate, request: &Parts, correlation_id: CorrelationId) -> Result<Caller, Rejection> {
    let mut headers = request.headers.get_all(AUTHORIZATION).iter();
    let header = headers.next().ok_or(Rejection::Missing)?;
    // Whatever reads the request next might go by the other one.
    if headers.next().is_some() {
        return Err(Rejection::Malformed);
    }
    // `to_str` would look at each byte in turn, which takes longer than a validation under a lease.
    let text = str::from_utf8(header.as_bytes()).ok().filter(|text| text.is_ascii());
    let (scheme, token) = text.and_then(|header| header.split_once(' ')).ok_or(Rejection::Missing)?;
    let certificate = request.extensions.get::<Thumbprint>().cloned();
    let caller = Caller { token: Secret::new(token.trim()), certificate, possession: None, correlation_id };
    if scheme.eq_ignore_ascii_case("Bearer") {
        Ok(caller)
    } else if scheme.eq_ignore_ascii_case("DPoP") {
        Ok(caller.dpop(proof(quorate, request)?))
    } else {
        Err(Rejection::Missing)
    }
}

fn proof(quorate: &Quorate, request: &Parts) -> Result<DpopProof, Rejection> {
    // A nested router is shown only the end of the path.
    let uri = request.extensions.get::<OriginalUri>().map_or(&request.uri, |original| &original.0);
    let proofs: Vec<_> =
        request.headers.get_all("dpop").iter().map(|it| String::from_utf8_lossy(it.as_bytes())).collect();
    Ok(DpopProof::new(proofs.join(","), request.method.as_str(), quorate.parts().public_url.of(uri.path())?))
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
