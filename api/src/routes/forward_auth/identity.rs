//! The headers that tell an API who is calling.

use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use quorate_service::tokens::ActiveToken;
use serde_json::{Map, Value, json};

use super::question::Question;
use crate::problem::Problem;

/// Each header, with the pointer to its claim.
const IDENTITY: [(&str, &str); 11] = [
    ("x-auth-subject", "/sub"),
    ("x-auth-tenant", "/tenant_id"),
    ("x-auth-client", "/client_id"),
    ("x-auth-session", "/sid"),
    ("x-auth-scope", "/scope"),
    ("x-auth-email", "/email"),
    ("x-auth-name", "/name"),
    ("x-auth-roles", "/roles"),
    (GROUPS, "/groups"),
    ("x-auth-impersonator", "/act/sub"),
    ("x-auth-actor", "/act/delegates"),
];
const GROUPS: &str = "x-auth-groups";
const GROUPS_OMITTED: &str = "x-auth-groups-omitted";
/// Most servers refuse a header of more than 8 KiB.
const MAX_GROUPS_BYTES: usize = 8000;
/// Beside whatever is not ASCII. A space goes too, since a parser would trim one from either end.
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b',');

pub(super) struct Identity(HeaderMap);

impl Identity {
    pub fn nobody() -> Self {
        Self::new(Map::new())
    }

    pub fn of_token(token: &ActiveToken) -> Self {
        let mut claims: Map<String, Value> = serde_json::from_str(token.claims().get()).unwrap_or_default();
        // A token profile can give these two another form.
        claims.extend([("tenant_id".to_owned(), token.tenant().into()), ("sid".to_owned(), token.session_id().into())]);
        // `act` has the clients that it was delegated to on the outside, and any impersonator within.
        if token.is_delegated() {
            claims.insert("act".to_owned(), json!({ "sub": token.impersonator(), "delegates": token.delegates() }));
        }
        Self::new(claims)
    }

    /// For claims that no token's size has bounded.
    pub fn of_session(claims: Map<String, Value>) -> Self {
        let Self(mut headers) = Self::new(claims);
        if headers.get(GROUPS).is_some_and(|groups| groups.len() > MAX_GROUPS_BYTES) {
            headers.insert(GROUPS, HeaderValue::from_static(""));
            headers.insert(GROUPS_OMITTED, HeaderValue::from_static("true"));
        }
        Self(headers)
    }

    /// Lets the request pass, unless a header of the caller's own would reach the API in place of one of these.
    pub fn pass(self, question: Question<'_>) -> Result<Response, Problem> {
        let is_forged = |(given, value): (&HeaderName, &HeaderValue)| {
            let Some(name) = meant(given.as_str()) else { return false };
            // Caddy 2.10.0 to 2.11.1 keeps the caller's where ours is empty.
            let stays = self.0.get(name).is_none_or(HeaderValue::is_empty) && question.is_from_caddy();
            !value.is_empty() && (given != name || stays)
        };
        if question.parts.headers.iter().any(is_forged) {
            let detail = "the request has an X-Auth- header of its own, which the gateway must remove first";
            return Err(Problem::new(StatusCode::FORBIDDEN, "forged_identity", detail));
        }
        Ok(self.0.into_response())
    }

    fn new(claims: Map<String, Value>) -> Self {
        let claims = Value::Object(claims);
        let headers = IDENTITY.into_iter().filter_map(|(name, pointer)| {
            let items = match claims.pointer(pointer) {
                Some(Value::String(scope)) if pointer == "/scope" => scope.split(' ').collect(),
                Some(Value::String(text)) => vec![text.as_str()],
                Some(Value::Array(items)) => items.iter().filter_map(Value::as_str).collect(),
                _ => Vec::new(),
            };
            let items: Vec<_> = items.into_iter().map(|item| utf8_percent_encode(item, ESCAPED).to_string()).collect();
            Some((HeaderName::from_static(name), HeaderValue::try_from(items.join(",")).ok()?))
        });
        let omitted = (claims["groups_omitted"] == true)
            .then(|| (HeaderName::from_static(GROUPS_OMITTED), HeaderValue::from_static("true")));
        Self(headers.chain(omitted).collect())
    }
}

/// The identity header that an API could take this one for. CGI, WSGI and PHP make one variable of all its spellings.
fn meant(given: &str) -> Option<&'static str> {
    let alike = |(own, other): (u8, u8)| own == other || (own == b'-' && !other.is_ascii_alphanumeric());
    let mut names = IDENTITY.iter().map(|(name, _)| *name).chain([GROUPS_OMITTED]);
    names.find(|name| name.len() == given.len() && name.bytes().zip(given.bytes()).all(alike))
}
