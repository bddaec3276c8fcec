//! The pages that people see. Each is whole in one reply: it loads nothing, and needs no script.

mod screens;

use std::sync::LazyLock;

use askama::Template;
use aws_lc_rs::digest;
use axum::http::StatusCode;
use axum::http::header::{CONTENT_SECURITY_POLICY, LOCATION, PRAGMA, REFERRER_POLICY, RETRY_AFTER, X_FRAME_OPTIONS};
use axum::response::{Html, IntoResponse, Response};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use quorate_service::{Error, Secret};

use crate::problem::Problem;

pub(crate) use screens::{show, show_from};

const STYLE: &str = concat!(include_str!("../../templates/palette.css"), include_str!("../../templates/style.css"));

/// The only script, on the page that does what a redirect cannot.
const SUBMIT: &str = "document.forms[0].submit()";

/// Where a page's form may lead.
#[derive(Clone, Copy)]
enum Forms {
    Here,
    /// Browsers hold each redirect after a form to `form-action`, and a client's callback may redirect anywhere.
    OnToClient,
    /// It stands for a redirect, so it submits itself, and may be framed as one may.
    Onward,
}

/// A problem on a route that a browser visits. It is shown as a page, and never by a redirect.
pub(crate) struct Failure(Problem);

#[derive(Template)]
#[template(path = "notice.html")]
struct Notice<'a> {
    title: &'a str,
    text: &'a str,
    /// The person said no, which is neither a success nor a fault.
    declined: bool,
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

#[derive(Template)]
#[template(path = "follow.html")]
struct Follow<'a> {
    ticket: &'a str,
    email: &'a str,
}

pub(crate) fn redirect(url: &Secret) -> Response {
    let headers = [(LOCATION, url.expose()), (REFERRER_POLICY, "no-referrer"), (PRAGMA, "no-cache")];
    (StatusCode::SEE_OTHER, headers).into_response()
}

pub(crate) fn follow(token: &Secret, email: &str) -> Response {
    page(Forms::Here, None, |_| Follow { ticket: token.expose(), email })
}

pub(crate) fn verify(token: &Secret, refusal: Option<Error>) -> Response {
    page(Forms::Here, refusal.map(Problem::from), |alert| Verify { ticket: token.expose(), alert })
}

pub(crate) fn notice(title: &str, text: &str) -> Response {
    page(Forms::Here, None, |alert| Notice { title, text, declined: false, alert })
}

fn declined(title: &str, text: &str) -> Response {
    page(Forms::Here, None, |alert| Notice { title, text, declined: true, alert })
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
        page(Forms::Here, Some(self.0), |alert| Notice { title, text, declined: false, alert })
    }
}

/// Renders a page, with the status and the message of the problem that it reports, if any.
fn page<T: Template>(forms: Forms, problem: Option<Problem>, make: impl FnOnce(Option<String>) -> T) -> Response {
    static POLICY: LazyLock<String> =
        LazyLock::new(|| format!("default-src 'none'; style-src {}; img-src data:; base-uri 'none'", by_hash(STYLE)));
    let Ok(html) = make(problem.as_ref().map(alert)).render() else {
        return Problem::from(Error::Internal("a page could not be rendered")).into_response();
    };
    let policy = match forms {
        Forms::Here => format!("{}; frame-ancestors 'none'; form-action 'self'", *POLICY),
        Forms::OnToClient => format!("{}; frame-ancestors 'none'", *POLICY),
        Forms::Onward => format!("{}; script-src {}", *POLICY, by_hash(SUBMIT)),
    };
    let unframed = (!matches!(forms, Forms::Onward)).then_some([(X_FRAME_OPTIONS, "DENY")]);
    let fixed = [(REFERRER_POLICY, "no-referrer"), (PRAGMA, "no-cache")];
    let mut response = ([(CONTENT_SECURITY_POLICY, policy)], unframed, fixed, Html(html)).into_response();
    if let Some(problem) = problem {
        // A 401 would have to come with a challenge, which a form is not.
        *response.status_mut() =
            if problem.status == StatusCode::UNAUTHORIZED { StatusCode::BAD_REQUEST } else { problem.status };
        let waits = matches!(problem.status, StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS);
        response.headers_mut().extend(waits.then(|| (RETRY_AFTER, problem.retry_after_s.into())));
    }
    response
}

fn by_hash(inline: &str) -> String {
    format!("'sha256-{}'", STANDARD.encode(digest::digest(&digest::SHA256, inline.as_bytes())))
}

/// The problem as a sentence for someone who is not an operator.
fn alert(problem: &Problem) -> String {
    if problem.status == StatusCode::TOO_MANY_REQUESTS {
        return format!("There have been too many tries. Try again in {} s.", problem.retry_after_s);
    }
    let mut characters = problem.detail.trim_end_matches('.').chars();
    characters.next().into_iter().flat_map(char::to_uppercase).chain(characters).chain(['.']).collect()
}
