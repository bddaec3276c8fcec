//! What every page has around it: its tenant's look, its alert, and the headers that confine it.

use askama::Template;
use aws_lc_rs::digest;
use axum::http::StatusCode;
use axum::http::header::{CONTENT_SECURITY_POLICY, PRAGMA, REFERRER_POLICY, RETRY_AFTER, X_FRAME_OPTIONS};
use axum::response::{Html, IntoResponse, Response};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use quorate_service::Error;
use quorate_service::tenancy::{Brand, Color};

use super::words::{self, Alert};
use crate::extract::Visitor;
use crate::problem::Problem;

const STYLE: &str = concat!(include_str!("../../templates/palette.css"), include_str!("../../templates/style.css"));
/// `--card` in the dark, from the palette.
const DARK_CARD: Color = Color([0x19, 0x1c, 0x24]);

/// Does what a redirect cannot.
const SUBMIT: &str = "document.forms[0].submit()";
/// Takes a form out of the browser's history, so that a reload or Back fetches its address and offers no resending.
const FORGET_FORM: &str = "history.replaceState(null, '', location.href)";
const PASSKEY: &str = include_str!("../../templates/passkey.js");

/// Where a page's form may lead.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Forms {
    Here,
    /// Browsers hold each redirect after a form to `form-action`, and a client's callback may redirect anywhere.
    OnToClient,
    /// It stands for a redirect, so it submits itself, and may be framed as one may.
    Onward,
}

pub(super) struct Frame {
    /// The relative way to the issuer, so that the pages work under a proxy's prefix.
    pub root: String,
    pub brand: Brand,
    pub alert: Option<Alert>,
    pub scripts: Vec<&'static str>,
    forms: Forms,
    problem: Option<Problem>,
}

impl Frame {
    pub fn new(
        visitor: Option<&Visitor>,
        brand: Brand,
        problem: Option<Problem>,
        forms: Forms,
        has_passkey: bool,
    ) -> Self {
        let is_answer = visitor.is_some_and(|visitor| visitor.is_answering);
        let scripts = [(is_answer, FORGET_FORM), (forms == Forms::Onward, SUBMIT), (has_passkey, PASSKEY)];
        let scripts = scripts.into_iter().filter_map(|(is_needed, script)| is_needed.then_some(script)).collect();
        let root = visitor.map(|visitor| visitor.root.clone()).unwrap_or_default();
        Self { root, alert: problem.as_ref().map(words::alert), scripts, forms, brand, problem }
    }

    pub fn style(&self) -> String {
        format!("{STYLE}{}", self.brand.color.map(palette).unwrap_or_default())
    }

    /// The page, with the status of the problem that it reports, if any.
    pub fn around(&self, page: &impl Template) -> Response {
        let Ok(html) = page.render() else {
            return Problem::from(Error::Internal("a page could not be rendered")).into_response();
        };
        let mut policy =
            format!("default-src 'none'; style-src {}; img-src data:; base-uri 'none'", by_hash(&self.style()));
        policy.push_str(match self.forms {
            Forms::Here => "; frame-ancestors 'none'; form-action 'self'",
            Forms::OnToClient => "; frame-ancestors 'none'",
            Forms::Onward => "",
        });
        let hashes: Vec<_> = self.scripts.iter().map(|script| by_hash(script)).collect();
        policy.extend((!hashes.is_empty()).then(|| format!("; script-src {}", hashes.join(" "))));
        let unframed = (self.forms != Forms::Onward).then_some([(X_FRAME_OPTIONS, "DENY")]);
        let fixed = [(REFERRER_POLICY, "no-referrer"), (PRAGMA, "no-cache")];
        let mut response = ([(CONTENT_SECURITY_POLICY, policy)], unframed, fixed, Html(html)).into_response();
        if let Some(problem) = &self.problem {
            // A 401 would have to come with a challenge, which a form is not.
            *response.status_mut() =
                if problem.status == StatusCode::UNAUTHORIZED { StatusCode::BAD_REQUEST } else { problem.status };
            response.headers_mut().extend(words::passes(problem).then(|| (RETRY_AFTER, problem.retry_after_s.into())));
        }
        response
    }
}

/// Buttons have the colour itself, and links the nearest shade that can be read.
fn palette(color: Color) -> String {
    let (ink, light, dark) = (color.ink(), color.legible_on(Color::WHITE), color.legible_on(DARK_CARD));
    format!(
        ":root {{ --fill: {color}; --on-accent: {ink}; --accent: {light}; }}\n\
         @media (prefers-color-scheme: dark) {{ :root {{ --accent: {dark}; }} }}\n"
    )
}

fn by_hash(inline: &str) -> String {
    format!("'sha256-{}'", STANDARD.encode(digest::digest(&digest::SHA256, inline.as_bytes())))
}
