//! The pages that ask nothing. Each says what has happened, and leads on.

use askama::Template;
use axum::response::{IntoResponse, Response};
use quorate_service::oidc::{News, Way};
use quorate_service::tenancy::Brand;

use super::frame::{Forms, Frame};
use super::words::passes;
use crate::extract::Visitor;
use crate::problem::Problem;

/// A problem on a route that a browser visits, before anything is known of the request. It is never a redirect.
pub(crate) struct Failure(Problem);

pub(super) struct Link {
    pub href: String,
    pub label: String,
}

#[derive(Template)]
#[template(path = "notice.html")]
struct Notice<'a> {
    frame: &'a Frame,
    title: &'a str,
    paragraphs: Vec<&'a str>,
    /// The person said no, which is neither a success nor a fault.
    declined: bool,
    links: Vec<Link>,
}

impl Link {
    /// `signing_in` is what a way that leads to the sign-in page says.
    pub fn of(way: Way, root: &str, signing_in: &str) -> Self {
        let (href, label) = match way {
            Way::Continue(query) => (format!("{root}oauth/authorize?{query}"), signing_in.to_owned()),
            Way::App(app) => (app.url, format!("Go to {}", app.name)),
            Way::Account(tenant) => {
                let query = form_urlencoded::Serializer::new(String::new()).append_pair("tenant", &tenant).finish();
                (format!("{root}account?{query}"), "Go to your account".to_owned())
            }
            Way::NewLink { is_reset, query } => {
                let page = if is_reset { "forgot" } else { "resend" };
                (format!("{root}account/{page}?{query}"), "Send a new link".to_owned())
            }
        };
        Self { href, label }
    }
}

pub(super) fn show(frame: &Frame, news: News, ways: Vec<Way>) -> Response {
    let (title, text, signing_in) = match news {
        News::Trouble => ("That did not work", "", "Start again"),
        News::Mailed { is_reset: true } => (
            "Check your mail",
            "If there is such an account, a link is on its way. It works for an hour.",
            "Back to sign-in",
        ),
        News::Mailed { is_reset: false } => (
            "Check your mail",
            "If that account's address has yet to be verified, a link is on its way. It works for a day.",
            "Back to sign-in",
        ),
        News::SpentLink => ("This link no longer works", "", "Sign in"),
        News::Verified => ("Address verified", "You can now sign in.", "Sign in"),
        News::PasswordChanged { .. } => {
            ("Password changed", "You have been signed out everywhere. Sign in with your new password.", "Sign in")
        }
        News::DeviceDecided { approved: true } => {
            ("Device connected", "You can close this window, and go back to your device.", "")
        }
        News::DeviceDecided { approved: false } => {
            ("Device denied", "It has no access to your account. You can close this window.", "")
        }
        News::SignedOut => ("You are signed out", "So are the applications that you opened in this browser.", ""),
    };
    let more = match news {
        News::PasswordChanged { removed_factors: true, .. } => {
            "The account's authenticator app and passkeys were removed. Set up your own on your account page."
        }
        News::PasswordChanged { has_passkeys: true, .. } => {
            "Your passkeys still sign you in. If someone else had your password, check them on your account page."
        }
        _ => "",
    };
    frame.around(&Notice {
        frame,
        title,
        paragraphs: [text, more].into_iter().filter(|text| !text.is_empty()).collect(),
        declined: news == News::DeviceDecided { approved: false },
        links: ways.into_iter().map(|way| Link::of(way, &frame.root, signing_in)).collect(),
    })
}

impl<P: Into<Problem>> From<P> for Failure {
    fn from(problem: P) -> Self {
        Self(problem.into())
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        self.show(None)
    }
}

impl Failure {
    /// Without a visitor, the page may be at another host than Quorate's, and so links to nothing but itself.
    pub(super) fn show(self, visitor: Option<&Visitor>) -> Response {
        // An empty reference fetches the page's own address.
        let again = |label: &str| vec![Link { href: String::new(), label: label.to_owned() }];
        let (title, paragraphs, links) = match self.0.code() {
            _ if passes(&self.0) => ("Try again shortly", Vec::new(), again("Try again")),
            "stale_form" => ("That did not work", Vec::new(), again("Start again")),
            _ => (
                "That did not work",
                vec!["Go back to the application that you came from, and start again."],
                Vec::from_iter(visitor.map(|visitor| Link::of(Way::Account(String::new()), &visitor.root, ""))),
            ),
        };
        let frame = &Frame::new(visitor, Brand::default(), Some(self.0), Forms::Here, false);
        frame.around(&Notice { frame, title, paragraphs, declined: false, links })
    }
}
