//! What a gateway's question says of the request that it is about.

use std::collections::BTreeSet;

use axum::http::header::{ACCESS_CONTROL_REQUEST_METHOD, HOST, ORIGIN, VIA};
use axum::http::request::Parts;
use axum::http::{HeaderValue, Method};
use percent_encoding::percent_decode;
use quorate_service::base::{ClientCertificate, Rejection};
use quorate_service::tokens::DpopProof;
use url::Url;

use crate::browser::takes_pages;
use crate::problem::Problem;

const URI_HEADERS: [&str; 2] = ["x-forwarded-uri", "x-original-uri"];
const METHOD_HEADERS: [&str; 2] = ["x-forwarded-method", "x-original-method"];

#[derive(Clone, Copy)]
pub(super) struct Question<'a> {
    pub parts: &'a Parts,
    /// The request's path and query, if the question is a copy of it. Then no header needs to describe it.
    copied: Option<&'a str>,
}

impl<'a> Question<'a> {
    pub fn by_headers(parts: &'a Parts) -> Self {
        Self { parts, copied: None }
    }

    pub fn by_path(parts: &'a Parts) -> Self {
        let whole = parts.uri.path_and_query().map_or("", |whole| whole.as_str());
        Self { parts, copied: whole.strip_prefix("/v1/forward-auth") }
    }

    /// `None` if the question has no query, or does not say what the caller asked for.
    pub fn repeats_callers_query(self) -> Option<bool> {
        let decoded = |query: &str| percent_decode(query.as_bytes()).collect::<Vec<_>>();
        let own = decoded(self.parts.uri.query().filter(|own| !own.is_empty())?);
        let is_same = |uri: &HeaderValue| {
            let uri = String::from_utf8_lossy(uri.as_bytes());
            uri.split('#').next().and_then(|uri| uri.split_once('?')).is_some_and(|(_, query)| decoded(query) == own)
        };
        self.all(&URI_HEADERS).map(is_same).reduce(|one, other| one || other)
    }

    pub fn is_preflight(self) -> bool {
        let has = |name| self.parts.headers.contains_key(name);
        self.method() == Some(Method::OPTIONS) && has(ORIGIN) && has(ACCESS_CONTROL_REQUEST_METHOD)
    }

    /// Whether a browser will show the answer as a page.
    pub fn navigates(self) -> bool {
        matches!(self.method(), Some(Method::GET | Method::HEAD))
            && self.text("sec-fetch-mode").map_or_else(|| takes_pages(&self.parts.headers), |mode| mode == "navigate")
    }

    pub fn url(self) -> Result<Url, Problem> {
        let nearest_caller = |name| Some(self.text(name)?.split(',').next()?.trim());
        let scheme = match nearest_caller("x-forwarded-proto") {
            Some("https" | "wss") => Some("https"),
            Some("http" | "ws") => Some("http"),
            _ => None,
        };
        let (host, uri) = match self.copied {
            Some(uri) => {
                (self.text(HOST.as_str()).or(self.parts.uri.authority().map(|it| it.as_str())), Some(uri.into()))
            }
            None => {
                let uri = self.all(&URI_HEADERS).next().map(|uri| String::from_utf8_lossy(uri.as_bytes()));
                (nearest_caller("x-forwarded-host"), uri)
            }
        };
        let host = host.filter(|host| !host.is_empty() && !host.contains(['/', '\\', '?', '#', '@']));
        let whole = scheme.zip(host).zip(uri.filter(|uri| uri.starts_with('/')));
        whole.and_then(|((scheme, host), uri)| Url::parse(&format!("{scheme}://{host}{uri}")).ok()).ok_or_else(|| {
            Problem::invalid(
                "with a client, the gateway must send X-Forwarded-Proto, X-Forwarded-Host and X-Forwarded-Uri",
            )
        })
    }

    /// The same proof, as one for the caller's request. Gateways take any answer but 401 and 403 for a fault of Quorate's.
    pub fn restate(self, proof: DpopProof, require_nonce: bool) -> Result<DpopProof, Rejection> {
        // Whichever of the two the gateway does not set, its caller may have.
        let uris: BTreeSet<_> =
            self.all(&URI_HEADERS).filter(|_| self.copied.is_none()).map(HeaderValue::as_bytes).collect();
        let (method, url) = self.method().zip(self.url().ok()).filter(|_| uris.len() <= 1).ok_or(Rejection::BadProof(
            "for DPoP, the gateway must send X-Forwarded-Method, -Proto, -Host and -Uri, and no others that disagree",
        ))?;
        Ok(DpopProof { method: method.to_string(), url: url.into(), require_nonce, ..proof })
    }

    pub fn certificate(self, header: &str) -> Option<ClientCertificate> {
        ClientCertificate::from_pem(&percent_decode(self.parts.headers.get(header)?.as_bytes()).collect::<Vec<_>>())
    }

    /// A caller can add to `Via`, but cannot take Caddy out of it.
    pub fn is_from_caddy(self) -> bool {
        self.parts.headers.get_all(VIA).iter().any(|via| via.as_bytes().windows(5).any(|word| word == b"Caddy"))
    }

    /// A gateway either asks with its caller's method, or asks with a GET and names it. Whatever it leaves alone a caller
    /// may have forged, so all that name one must agree.
    fn method(self) -> Option<Method> {
        let own = &self.parts.method;
        let mut named =
            self.all(&METHOD_HEADERS).filter(|_| self.copied.is_none()).map(HeaderValue::as_bytes).peekable();
        let method = match named.peek() {
            Some(first) if own == Method::GET => Method::from_bytes(first).ok()?,
            _ => own.clone(),
        };
        named.all(|name| name == method.as_str().as_bytes()).then_some(method)
    }

    fn all(self, names: &'static [&'static str]) -> impl Iterator<Item = &'a HeaderValue> {
        names.iter().flat_map(|name| self.parts.headers.get_all(*name))
    }

    fn text(self, name: &str) -> Option<&'a str> {
        self.parts.headers.get(name)?.to_str().ok()
    }
}
