//! Errors as callers see them: RFC 9457 problem details, or under `/oauth/` the bodies of RFC 6749 §5.2.

use axum::body::Body;
use axum::http::header::{CONTENT_LENGTH, CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderName, HeaderValue, Method, StatusCode};
use axum::response::{IntoResponse, Response};
use quorate_service::Error;
use quorate_service::base::{ALGORITHMS, Class, DpopNonce, Mistake, Rejection};
use serde::Serialize;
use utoipa::ToSchema;

use crate::Compat;

pub(crate) const DPOP_NONCE: HeaderName = HeaderName::from_static("dpop-nonce");
/// Some messages quote what the caller sent, which may be as long as a request.
const MAX_DETAIL_CHARACTERS: usize = 500;

/// A handler returns this, and the edge, which knows the path and the correlation id, renders it.
#[derive(Debug, Clone)]
pub(crate) struct Problem {
    pub status: StatusCode,
    code: &'static str,
    pub detail: String,
    /// Whether this is a verdict on a token.
    pub verdict: bool,
    /// Whether that is only for want of one.
    tokenless: bool,
    pub retry_after_s: u64,
    /// Whether its code is one that an OAuth extension has registered.
    is_registered: bool,
    nonce: Option<DpopNonce>,
    mistakes: Box<[Mistake]>,
}

/// What an error says of the request that met it.
pub(crate) struct Asked<'a> {
    pub method: &'a Method,
    pub path: &'a str,
    pub correlation_id: &'a str,
}

#[derive(Serialize, ToSchema)]
pub(crate) struct ProblemDetails<'a> {
    r#type: String,
    title: &'a str,
    status: u16,
    detail: &'a str,
    instance: &'a str,
    /// A stable name for programs to match on.
    code: &'a str,
    correlation_id: &'a str,
    /// False where the problem is a verdict on a token, and otherwise absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    valid: Option<bool>,
    /// With the code `use_dpop_nonce`: what to send the caller as `DPoP-Nonce`.
    #[serde(skip_serializing_if = "Option::is_none")]
    dpop_nonce: Option<String>,
    /// With the code `invalid_configuration`: each mistake, up to 100.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    #[schema(inline, required = false)]
    errors: &'a [Mistake],
}

#[derive(Serialize, ToSchema)]
pub(crate) struct OAuthError {
    error: &'static str,
    error_description: String,
}

impl Problem {
    pub fn new(status: StatusCode, code: &'static str, detail: impl AsRef<str>) -> Self {
        Self {
            status,
            code,
            detail: shorten(detail.as_ref()),
            verdict: false,
            tokenless: false,
            retry_after_s: 1,
            is_registered: false,
            nonce: None,
            mistakes: Box::default(),
        }
    }

    pub fn invalid(detail: impl AsRef<str>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "invalid_request", detail)
    }

    pub fn no_route() -> Self {
        Self::new(StatusCode::NOT_FOUND, "not_found", "there is no such route")
    }

    pub fn wrong_method() -> Self {
        Self::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", "the route does not take this method")
    }

    /// For a route on which the grant is itself the caller's credential.
    pub fn of_credential(error: Error) -> Self {
        match error {
            Error::InvalidGrant(_) => Self::new(StatusCode::UNAUTHORIZED, error.code(), error.to_string()),
            error => error.into(),
        }
    }

    pub fn code(&self) -> &str {
        self.code
    }

    pub fn render(&self, response: &mut Response, asked: &Asked<'_>, compat: &Compat) {
        let (content_type, body) = if let Some((status, content_type, body)) = compat.error(self, asked) {
            *response.status_mut() = status;
            (content_type, serde_json::to_vec(&body))
        } else if asked.path.starts_with("/oauth/") || compat.speaks_oauth(asked.path) {
            if self.status == StatusCode::FORBIDDEN
                && !matches!(self.code, "insufficient_scope" | "tenant_suspended" | "access_denied")
            {
                *response.status_mut() = StatusCode::BAD_REQUEST;
            }
            ("application/json", serde_json::to_vec(&self.as_oauth()))
        } else {
            ("application/problem+json", serde_json::to_vec(&self.as_details(asked)))
        };
        let body = body.unwrap_or_default();
        let headers = response.headers_mut();
        headers.insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
        headers.insert(CONTENT_LENGTH, body.len().into());
        match self.status {
            // RFC 6750 §3.1
            _ if self.code == "insufficient_scope" => {
                let challenge = match asked.path.ends_with("/userinfo") && !asked.path.starts_with("/v1/") {
                    true => r#"Bearer error="insufficient_scope", scope="openid""#,
                    false => r#"Bearer error="insufficient_scope""#,
                };
                headers.insert(WWW_AUTHENTICATE, HeaderValue::from_static(challenge));
            }
            StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS => {
                drop(headers.insert(RETRY_AFTER, self.retry_after_s.into()))
            }
            // RFC 9449 §7.1, §9
            StatusCode::UNAUTHORIZED if matches!(self.code, "invalid_dpop_proof" | "use_dpop_nonce") => {
                let challenge = format!(r#"DPoP error="{}", algs="{}""#, self.code, ALGORITHMS.join(" "));
                headers.extend(HeaderValue::try_from(challenge).ok().map(|challenge| (WWW_AUTHENTICATE, challenge)));
            }
            StatusCode::UNAUTHORIZED => {
                drop(headers.insert(WWW_AUTHENTICATE, HeaderValue::from_static(self.challenge())))
            }
            _ => {}
        }
        headers.extend(self.nonce.and_then(|nonce| Some((DPOP_NONCE, nonce.to_string().try_into().ok()?))));
        *response.body_mut() = Body::from(body);
    }

    pub fn as_details<'a>(&'a self, asked: &Asked<'a>) -> ProblemDetails<'a> {
        ProblemDetails {
            r#type: format!("urn:quorate:problem:{}", self.code),
            title: self.status.canonical_reason().unwrap_or("Error"),
            status: self.status.as_u16(),
            detail: &self.detail,
            instance: asked.path,
            code: self.code,
            correlation_id: asked.correlation_id,
            valid: self.verdict.then_some(false),
            dpop_nonce: self.nonce.map(|nonce| nonce.to_string()),
            errors: &self.mistakes,
        }
    }

    fn as_oauth(&self) -> OAuthError {
        let error = match (self.code, self.status) {
            ("invalid_client" | "invalid_grant" | "invalid_scope" | "unsupported_grant_type", _) => self.code,
            ("insufficient_scope" | "tenant_suspended" | "rate_limited" | "quota_exceeded", _) => self.code,
            ("invalid_dpop_proof" | "use_dpop_nonce" | "access_denied", _) => self.code,
            _ if self.is_registered => self.code,
            _ if self.verdict => "invalid_token",
            // RFC 8707 §2
            ("invalid_audience", _) => "invalid_target",
            (_, StatusCode::FORBIDDEN) => "unauthorized_client",
            (_, StatusCode::SERVICE_UNAVAILABLE) => "temporarily_unavailable",
            (_, StatusCode::INTERNAL_SERVER_ERROR) => "server_error",
            _ => "invalid_request",
        };
        // RFC 6749 §5.2 allows printable ASCII without quotes and backslashes.
        let allowed = |character| match character {
            '"' => '\'',
            ' '..='[' | ']'..='~' => character,
            _ => '?',
        };
        OAuthError { error, error_description: self.detail.chars().map(allowed).collect() }
    }

    fn challenge(&self) -> &'static str {
        match self.code {
            "invalid_client" => r#"Basic realm="quorate""#,
            // RFC 6750 §3.1
            _ if self.verdict && !self.tokenless => r#"Bearer realm="quorate", error="invalid_token""#,
            _ => r#"Bearer realm="quorate""#,
        }
    }
}

pub(crate) fn shorten(detail: &str) -> String {
    match detail.char_indices().nth(MAX_DETAIL_CHARACTERS) {
        Some((end, _)) => format!("{}...", &detail[..end]),
        None => detail.to_owned(),
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let mut response = self.status.into_response();
        response.extensions_mut().insert(self);
        response
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let status = match error.class() {
            Class::Invalid => StatusCode::BAD_REQUEST,
            Class::Unauthenticated => StatusCode::UNAUTHORIZED,
            Class::Forbidden => StatusCode::FORBIDDEN,
            Class::NotFound => StatusCode::NOT_FOUND,
            Class::Conflict => StatusCode::CONFLICT,
            Class::PreconditionFailed => StatusCode::PRECONDITION_FAILED,
            Class::Throttled => StatusCode::TOO_MANY_REQUESTS,
            Class::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            Class::Internal => {
                tracing::error!(%error, "a request failed");
                StatusCode::INTERNAL_SERVER_ERROR
            }
        };
        let retry_after_s =
            if let Error::Throttled { seconds } | Error::RateLimited { seconds, .. } = error { seconds } else { 1 };
        Self {
            retry_after_s,
            verdict: matches!(error, Error::Token(_)),
            is_registered: matches!(error, Error::Protocol { .. }),
            nonce: match error {
                Error::Token(Rejection::NeedsNonce(nonce)) | Error::Dpop(Rejection::NeedsNonce(nonce)) => Some(nonce),
                _ => None,
            },
            mistakes: match &error {
                Error::Mistakes(all) => {
                    all.iter().map(|it| Mistake { path: it.path.clone(), detail: shorten(&it.detail) }).collect()
                }
                _ => Box::default(),
            },
            tokenless: matches!(error, Error::Token(Rejection::Absent(_))),
            ..Self::new(status, error.code(), error.to_string())
        }
    }
}

impl From<Rejection> for Problem {
    fn from(rejection: Rejection) -> Self {
        Error::Token(rejection).into()
    }
}
