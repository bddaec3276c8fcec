//! Keeping a browser's tab to its own account. Cookies are the whole browser's, so a sign-in in one tab changes them
//! under every other. A page therefore names the session that it shows, and is refused under any other.

use axum::http::StatusCode;
use axum::http::request::Parts;

use crate::problem::Problem;

const SESSION: &str = "x-quorate-session";

pub(super) fn names_a_session(parts: &Parts) -> bool {
    parts.headers.contains_key(SESSION)
}

/// `actual` gives the session of the credential that came. A request that names none passes.
pub(super) fn check_session(parts: &Parts, actual: impl FnOnce() -> Option<String>) -> Result<(), Problem> {
    match parts.headers.get(SESSION) {
        Some(named) if actual().is_none_or(|actual| *named != actual) => Err(Problem::new(
            StatusCode::UNAUTHORIZED,
            "session_changed",
            "the browser has signed in again since this page was opened, so nothing was done",
        )),
        _ => Ok(()),
    }
}
