//! What happens around every request: its correlation id, its caller's address, the rendering of errors, its log
//! line, its metrics and its span.

use std::hash::{BuildHasher, RandomState};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Instant;

use axum::extract::Request;
use axum::http::header::{CACHE_CONTROL, CONNECTION, X_CONTENT_TYPE_OPTIONS};
use axum::http::{HeaderMap, HeaderName, HeaderValue, Version};
use axum::response::Response;
use ipnet::IpNet;
use opentelemetry::trace::FutureExt;
use quorate_service::Call;
use quorate_service::base::ClientCertificate;

use crate::metrics::requests;
use crate::next::Next;
use crate::problem::{Asked, Problem};
use crate::{Api, browser, entity_tags, spans};

const CORRELATION_ID: HeaderName = HeaderName::from_static("x-correlation-id");
const FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
const MAX_CORRELATION_ID_BYTES: usize = 128;
/// Machines call these every few seconds, so they have no span and are logged only at `debug`.
const PROBES: [&str; 4] = ["/livez", "/readyz", "/health", "/metrics"];

/// The other end of a connection.
#[derive(Clone)]
pub(crate) struct Peer {
    pub address: SocketAddr,
    pub certificate: Option<Arc<ClientCertificate>>,
}

/// The `route` is recorded, and not the path or query: a caller may have put a token there by mistake.
pub(crate) async fn around(api: &Api, route: &str, peer: Option<Peer>, request: Request, next: Next<'_>) -> Response {
    let correlation_id = correlation_id(request.headers().get(CORRELATION_ID).and_then(|id| id.to_str().ok()));
    let nearest = peer.as_ref().map(|peer| peer.address.ip().to_canonical());
    let address = nearest.map(|nearest| caller_address(nearest, request.headers(), &api.settings.trusted_proxies));
    let (certificate, if_match) = (peer.and_then(|peer| peer.certificate), entity_tags::if_match(request.headers()));
    let call = Call { correlation_id, address, certificate, if_match, ..Call::default() };

    match api.instruments.tracer.as_ref().filter(|_| !PROBES.contains(&route)) {
        Some(tracer) => {
            let span = spans::begin(tracer, request.headers(), requests::method_label(request.method()), route, &call);
            // Boxed, so that a node that does not trace does not carry the room for it.
            Box::pin(answer(api, request, next, route, call).with_context(span)).await
        }
        None => answer(api, request, next, route, call).await,
    }
}

async fn answer(api: &Api, mut request: Request, next: Next<'_>, route: &str, call: Call) -> Response {
    let began = Instant::now();
    let (method, uri, version) = (request.method().clone(), request.uri().clone(), request.version());
    let (correlation_id, address) = (call.correlation_id.clone(), call.address);
    request.extensions_mut().insert(call);

    let mut response = match api.browsers.get(route) {
        // Boxed, so that validation does not carry the room for it.
        Some(rule) => Box::pin(browser::around(api, request, next, *rule)).await,
        None => next.run(request).await,
    };
    let problem = response.extensions_mut().remove::<Problem>();
    if let Some(problem) = &problem {
        let asked = Asked { method: &method, path: uri.path(), correlation_id: &correlation_id };
        problem.render(&mut response, &asked, &api.settings.compat);
    }
    let headers = response.headers_mut();
    headers.entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    if let Ok(value) = HeaderValue::from_str(&correlation_id) {
        headers.insert(CORRELATION_ID, value);
    }
    // A caller that keeps its connection must make a new one, which its load balancer sends to another node.
    if api.service.health.is_stopping() && version < Version::HTTP_2 {
        headers.insert(CONNECTION, HeaderValue::from_static("close"));
    }

    let (status, duration) = (response.status(), began.elapsed());
    let grpc_code = || response.headers().get(crate::grpc::CODE)?.to_str().ok();
    let code = || problem.as_ref().map(Problem::code).or_else(grpc_code);
    requests::record(route, requests::method_label(&method), status, duration);
    if api.instruments.tracer.is_some() {
        spans::answered(status, code());
    }
    macro_rules! log {
        ($level:ident) => {
            tracing::$level!(
                method = method.as_str(),
                path = route,
                status = status.as_u16(),
                code = code(),
                duration_ms = duration.as_micros() as f64 / 1000.0,
                address = address.map(tracing::field::display),
                correlation_id,
                "request"
            )
        };
    }
    if PROBES.contains(&route) {
        log!(debug)
    } else {
        api.service.requests.count(status.is_server_error());
        log!(info)
    }
    response
}

/// The caller's id if it is plain enough to log and to send back, else a new one.
pub(crate) fn correlation_id(given: Option<&str>) -> String {
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.:/+=@".contains(&byte);
    match given {
        Some(id) if (1..=MAX_CORRELATION_ID_BYTES).contains(&id.len()) && id.bytes().all(plain) => id.to_owned(),
        _ => {
            // It must be unique, not secret.
            let random = RandomState::new();
            let (id, mut text) = ([0, 1].map(|half| random.hash_one(half).to_be_bytes()), vec![0; 32]);
            let _ = hex::encode_to_slice(id.as_flattened(), &mut text);
            String::from_utf8(text).unwrap_or_default()
        }
    }
}

/// Walks `X-Forwarded-For` back from the nearest hop for as long as each hop is a trusted proxy. What lies beyond
/// the first untrusted hop is that hop's own invention.
fn caller_address(peer: IpAddr, headers: &HeaderMap, trusted: &[IpNet]) -> IpAddr {
    let values = headers.get_all(FORWARDED_FOR).iter().rev();
    let mut hops = values.flat_map(|value| value.to_str().unwrap_or_default().rsplit(',')).map(str::trim);
    let mut address = peer;
    while trusted.iter().any(|network| network.contains(&address)) {
        let parse = |hop: &str| hop.parse().or_else(|_| hop.parse().map(|socket: SocketAddr| socket.ip())).ok();
        match hops.next().and_then(parse) {
            Some(hop) => address = IpAddr::to_canonical(&hop),
            None => break,
        }
    }
    address
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_forwarded_address_counts_only_from_a_trusted_proxy() {
        let trusted = ["10.0.0.0/8".parse().unwrap()];
        for (peer, forwarded, expected) in [
            ("192.0.2.1", "198.51.100.1", "192.0.2.1"),
            ("10.0.0.1", "198.51.100.1", "198.51.100.1"),
            ("10.0.0.1", "203.0.113.9, 198.51.100.1:4711, 10.0.0.2", "198.51.100.1"),
            ("10.0.0.1", "203.0.113.9, nonsense", "10.0.0.1"),
        ] {
            let headers = HeaderMap::from_iter([("x-forwarded-for".parse().unwrap(), forwarded.parse().unwrap())]);
            assert_eq!(caller_address(peer.parse().unwrap(), &headers, &trusted).to_string(), expected);
        }
    }
}
