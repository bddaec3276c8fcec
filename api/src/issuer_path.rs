//! Serving an issuer that has a path, such as `https://example.com/auth`, whether or not a proxy strips that.

use axum::Router;
use axum::extract::Request;
use axum::http::Uri;
use tower::ServiceExt;

/// The documents whose location has the issuer's path after their own (RFC 8414 §3.1, §5).
const METADATA: [&str; 2] = ["/.well-known/oauth-authorization-server", "/.well-known/openid-configuration"];

/// The same routes, which also answer under the issuer's path. Where both could be meant, the root wins.
pub(crate) fn also_under(issuer: &str, router: Router) -> Router {
    let base = issuer.parse::<Uri>().map(|issuer| issuer.path().trim_end_matches('/').to_owned()).unwrap_or_default();
    if base.is_empty() {
        return router;
    }
    router.clone().fallback_service(router.map_request(move |mut request: Request| {
        if let Some(uri) = at_root(request.uri(), &base) {
            *request.uri_mut() = uri;
        }
        request
    }))
}

fn at_root(uri: &Uri, base: &str) -> Option<Uri> {
    let metadata = METADATA.into_iter().find(|own| uri.path().strip_prefix(own) == Some(base));
    let path = metadata.or_else(|| uri.path().strip_prefix(base).filter(|rest| rest.starts_with('/')))?;
    let mut parts = uri.clone().into_parts();
    parts.path_and_query =
        Some(uri.query().map_or_else(|| path.to_owned(), |query| format!("{path}?{query}")).parse().ok()?);
    Uri::from_parts(parts).ok()
}
