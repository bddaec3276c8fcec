//! The pages of signing in and out.

use askama::Template;
use axum::response::Response;
use quorate_service::Secret;
use quorate_service::oidc::Screen;
use quorate_service::oidc::{Browser, Choice, DeviceAsking, NextStep, SignedIn, Stranger};

use super::{Forms, declined, notice, page, redirect};
use crate::Api;
use crate::browser::cookies;
use crate::problem::Problem;

#[derive(Template)]
#[template(path = "address.html")]
struct Address<'a> {
    base: &'static str,
    client: String,
    ticket: &'a str,
    address: String,
    signed_in: Vec<SignedIn>,
    alert: Option<String>,
}

#[derive(Template)]
#[template(path = "choose.html")]
struct Choose {
    base: &'static str,
    client: String,
    query: String,
    providers: Vec<Choice>,
    passwords: bool,
}

#[derive(Template)]
#[template(path = "sign_in.html")]
struct SignIn<'a> {
    base: &'static str,
    client: String,
    ticket: &'a str,
    identity: String,
    reset_in: Option<String>,
    alert: Option<String>,
}

#[derive(Template)]
#[template(path = "otp.html")]
struct Otp<'a> {
    base: &'static str,
    client: String,
    ticket: &'a str,
    alert: Option<String>,
}

#[derive(Template)]
#[template(path = "consent.html")]
struct Consent<'a> {
    base: &'static str,
    client: String,
    ticket: &'a str,
    person: String,
    scopes: Vec<String>,
    sees_roles: bool,
    destination: String,
    audience: Vec<String>,
    stranger: Option<Stranger>,
    device: Option<Box<DeviceAsking>>,
}

#[derive(Template)]
#[template(path = "user_code.html")]
struct UserCode<'a> {
    base: &'static str,
    typed: &'a str,
    alert: Option<String>,
}

#[derive(Template)]
#[template(path = "sign_out.html")]
struct SignOut<'a> {
    base: &'static str,
    ticket: &'a str,
}

#[derive(Template)]
#[template(path = "post.html")]
struct Post {
    url: String,
    fields: Vec<(String, Secret)>,
}

pub(crate) fn show(api: &Api, browser: &Browser, step: NextStep) -> Response {
    show_from(api, browser, step, "")
}

/// For a route outside `/oauth/`, where `base` is the relative way to that folder.
pub(crate) fn show_from(api: &Api, browser: &Browser, step: NextStep, base: &'static str) -> Response {
    let forms = Forms::OnToClient;
    let mut response = match step.screen {
        Screen::Redirect(url) => redirect(&url),
        Screen::Depart { url, parked } => {
            let mut response = redirect(&url);
            cookies::set_parked(response.headers_mut(), api.issuer(), &parked);
            response
        }
        Screen::Post { url, fields } => page(Forms::Onward, None, |_| Post { url, fields }),
        Screen::Address { client, ticket, address, signed_in, refusal } => {
            page(forms, refusal.map(Problem::from), |alert| Address {
                base,
                client,
                ticket: ticket.expose(),
                address,
                signed_in,
                alert,
            })
        }
        Screen::Choose { client, query, providers, passwords } => {
            page(Forms::Here, None, |_| Choose { base, client, query, providers, passwords })
        }
        Screen::SignIn { client, ticket, identity, reset_in, refusal } => {
            page(forms, refusal.map(Problem::from), |alert| SignIn {
                base,
                client,
                ticket: ticket.expose(),
                identity,
                reset_in,
                alert,
            })
        }
        Screen::Otp { client, ticket, refusal } => {
            page(forms, refusal.map(Problem::from), |alert| Otp { base, client, ticket: ticket.expose(), alert })
        }
        Screen::Consent { client, ticket, person, scopes, sees_roles, destination, audience, stranger, device } => {
            page(forms, None, |_| Consent {
                base,
                client,
                ticket: ticket.expose(),
                person,
                scopes,
                sees_roles,
                destination,
                audience,
                stranger,
                device,
            })
        }
        Screen::UserCode { typed, refusal } => {
            page(forms, refusal.map(Problem::from), |alert| UserCode { base, typed: typed.expose(), alert })
        }
        Screen::DeviceDecided { approved: true } => {
            notice("Device connected", "You can close this window, and go back to your device.")
        }
        Screen::DeviceDecided { approved: false } => {
            declined("Device denied", "It has no access to your account. You can close this window.")
        }
        Screen::ConfirmSignOut { ticket } => page(forms, None, |_| SignOut { base, ticket: ticket.expose() }),
        Screen::SignedOut => notice("You are signed out", "You can close this window."),
    };
    cookies::set_binding(response.headers_mut(), api.issuer(), browser);
    step.cookies.iter().for_each(|cookie| cookies::set_session(response.headers_mut(), api.issuer(), cookie));
    response
}
