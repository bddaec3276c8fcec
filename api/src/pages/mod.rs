//! The pages that people see. Each is whole in one reply: it loads nothing and runs no script.

mod screens;

use std::sync::LazyLock;

use askama::Template;
use aws_lc_rs::digest;
use axum::http::StatusCode;
use axum::http::header::{CONTENT_SECURITY_POLICY, PRAGMA, REFERRER_POLICY, RETRY_AFTER, X_FRAME_OPTIONS};
use axum::response::{Html, IntoResponse, Response};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use quorate_service::{Error, Secret};

use crate::problem::Problem;

pub(crate) use screens::{show, show_from};

const STYLE: &str = concat!(include_str!("../../templates/palette.css"), include_str!("../../templates/style.css"));

/// Where a page's form may lead.
#[derive(Clone, Copy)]
enum Forms {
    Here,
    /// Browsers hold each redirect after a form to `form-action`, and a client's callback may redirect anywhere.
    OnToClient,
}

/// A problem on a route that a browser visits. It is shown as a page, and never by a redirect.
pub(crate) struct Failure(Problem);

#[derive(Template)]
#[template(path = "notice.html")]
struct Notice<'a> {
    title: &'a str,
    text: &'a str,
    alert: Option<String>,
}

#[derive(Template)]
#[template(path = "forgot.html")]
struct Forgot<'a> {
    tenant: &'a str,
}

#[derive(Template)]
#[template(path = "reset.html")]
struct Reset<'a> {
    ticket: &'a str,
    alert: Option<String>,
}

#[derive(Template)]
#[template(path = "verify.html")]
struct Verify<'a> {
    ticket: &'a str,
    alert: Option<String>,
}

pub(crate) fn verify(token: &Secret, refusal: Option<Error>) -> Response {
    page(Forms::Here, refusal.map(Problem::from), |alert| Verify { ticket: token.expose(), alert })
}

pub(crate) fn notice(title: &str, text: &str) -> Response {
    page(Forms::Here, None, |alert| Notice { title, text, alert })
}

pub(crate) fn forgot(tenant: &str) -> Response {
    page(Forms::Here, None, |_| Forgot { tenant })
}

pub(crate) fn reset(token: &Secret, refusal: Option<Error>) -> Response {
    page(Forms::Here, refusal.map(Problem::from), |alert| Reset { ticket: token.expose(), alert })
}

impl<P: Into<Problem>> From<P> for Failure {
    fn from(problem: P) -> Self {
        Self(problem.into())
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let (title, text) = match self.0.status {
            StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS => {
                ("Try again shortly", "Wait a moment, then reload this page.")
            }
            _ => ("That did not work", "Go back to where you came from, and start again."),
        };
        page(Forms::Here, Some(self.0), |alert| Notice { title, text, alert })
    }
}

/// Renders a page, with the status and the message of the problem that it reports, if any.
fn page<T: Template>(forms: Forms, problem: Option<Problem>, make: impl FnOnce(Option<String>) -> T) -> Response {
    static POLICY: LazyLock<String> = LazyLock::new(|| {
        let style = STANDARD.encode(digest::digest(&digest::SHA256, STYLE.as_bytes()));
        format!(
            "default-src 'none'; style-src 'sha256-{style}'; img-src data:; base-uri 'none'; frame-ancestors 'none'"
        )
    });
    let Ok(html) = make(problem.as_ref().map(alert)).render() else {
        return Problem::from(Error::Internal("a page could not be rendered")).into_response();
    };
    let policy = format!("{}{}", *POLICY, if matches!(forms, Forms::Here) { "; form-action 'self'" } else { "" });
    let fixed = [(X_FRAME_OPTIONS, "DENY"), (REFERRER_POLICY, "no-referrer"), (PRAGMA, "no-cache")];
    let mut response = ([(CONTENT_SECURITY_POLICY, policy)], fixed, Html(html)).into_response();
    if let Some(problem) = problem {
        // A 401 would have to come with a challenge, which a form is not.
        *response.status_mut() =
            if problem.status == StatusCode::UNAUTHORIZED { StatusCode::BAD_REQUEST } else { problem.status };
        let waits = matches!(problem.status, StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS);
        response.headers_mut().extend(waits.then(|| (RETRY_AFTER, problem.retry_after_s.into())));
    }
    response
}

/// The problem as a sentence for someone who is not an operator.
fn alert(problem: &Problem) -> String {
    if problem.status == StatusCode::TOO_MANY_REQUESTS {
        return format!("There have been too many tries. Try again in {} s.", problem.retry_after_s);
    }
    let mut characters = problem.detail.trim_end_matches('.').chars();
    characters.next().into_iter().flat_map(char::to_uppercase).chain(characters).chain(['.']).collect()
}
