//! The pages that people see. Each is whole in one reply, and loads nothing. Only a passkey needs script.
//!
//! Each form posts to an address that shows the same step when it is fetched, so no reload is a dead end. A form
//! that is accepted redirects to such an address where it can.

mod account;
mod frame;
mod notice;
mod screens;
mod words;

use axum::http::StatusCode;
use axum::http::header::{LOCATION, PRAGMA, REFERRER_POLICY};
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use quorate_service::Secret;
use quorate_service::identity::OtpEnrolment;

pub(crate) use self::notice::Failure;
pub(crate) use self::screens::show;

pub(crate) fn redirect(url: &Secret) -> Response {
    let headers = [(LOCATION, url.expose()), (REFERRER_POLICY, "no-referrer"), (PRAGMA, "no-cache")];
    (StatusCode::SEE_OTHER, headers).into_response()
}

/// As an image, where it can run no script.
fn qr_code(enrolment: &OtpEnrolment) -> String {
    format!("data:image/svg+xml;base64,{}", STANDARD.encode(enrolment.qr_svg.expose()))
}
