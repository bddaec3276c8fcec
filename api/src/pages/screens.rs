//! Turning the next step of a browser's into a reply.

use askama::Template;
use axum::response::Response;
use quorate_service::identity::MailedLink;
use quorate_service::oidc::{
    AccountView, AddressPage, AskForLinkPage, ConsentPage, EnrolPage, LinkPage, NextStep, Passwords, Screen,
    SecondStepPage, SignInPage, SignUpPage, UnverifiedPage,
};
use quorate_service::{Error, Secret};

use super::frame::{Forms, Frame};
use super::notice::{self, Failure, Link};
use super::{account, qr_code, redirect, words};
use crate::Api;
use crate::browser::cookies;
use crate::extract::Visitor;
use crate::problem::Problem;

/// Declares templates, each with the frame beside its own fields.
macro_rules! templates {
    ($($name:ident $path:literal { $($field:ident: $type:ty),* })*) => {$(
        #[derive(Template)]
        #[template(path = $path)]
        struct $name<'a> {
            frame: &'a Frame,
            $($field: $type),*
        }
    )*};
}

templates! {
    Address "address.html" { page: AddressPage }
    SignIn "sign_in.html" { page: SignInPage }
    SignUp "sign_up.html" { page: SignUpPage }
    SecondStep "second_step.html" { page: SecondStepPage }
    Enrol "enrol.html" { page: EnrolPage }
    RecoveryCodes "recovery_codes.html" { codes: Vec<Secret>, then: Link }
    Unverified "unverified.html" { page: UnverifiedPage }
    Consent "consent.html" { page: Box<ConsentPage> }
    UserCode "user_code.html" { typed: Secret }
    SignOut "sign_out.html" { ticket: Secret, query: String, cancel: Link }
    AskForLink "ask_for_link.html" { page: AskForLinkPage, back: Link }
    Follow "follow.html" { page: LinkPage }
    Confirm "verify.html" { page: LinkPage, reset: Link }
    Reset "reset.html" { page: LinkPage }
    Post "post.html" { url: String, fields: Vec<(String, Secret)> }
}

pub(crate) fn show(api: &Api, visitor: &Visitor, step: Result<NextStep, Error>) -> Response {
    let NextStep { screen, refusal, brand, cookies } = match step {
        Ok(step) => step,
        Err(error) => return Failure::from(error).show(Some(visitor)),
    };
    let (forms, has_passkey) = match &screen {
        Screen::Post { .. } => (Forms::Onward, false),
        Screen::AskForLink(_) | Screen::RecoveryCodes { .. } | Screen::Notice { .. } => (Forms::Here, false),
        Screen::SignIn(SignInPage { passkey, .. })
        | Screen::SecondStep(SecondStepPage { passkey, .. })
        | Screen::Enrol(EnrolPage { passkey, .. }) => (Forms::OnToClient, passkey.is_some()),
        Screen::Account(page) => (Forms::OnToClient, matches!(page.view, AccountView::NewPasskey(_))),
        _ => (Forms::OnToClient, false),
    };
    let mut response =
        render(&Frame::new(Some(visitor), brand, refusal.map(Problem::from), forms, has_passkey), screen);
    cookies::set_binding(response.headers_mut(), api.issuer(), &visitor.browser);
    cookies.iter().for_each(|cookie| cookies::set_of_pages(response.headers_mut(), api.issuer(), cookie));
    response
}

fn render(frame: &Frame, screen: Screen) -> Response {
    let link = |way| Link::of(way, &frame.root, "Back to sign-in");
    match screen {
        Screen::Redirect(url) => redirect(&url),
        Screen::Go(path) => redirect(&Secret::new(format!("{}{}", frame.root, path.expose()))),
        Screen::Post { url, fields } => frame.around(&Post { frame, url, fields }),
        Screen::Address(page) => frame.around(&Address { frame, page }),
        Screen::SignIn(page) => frame.around(&SignIn { frame, page }),
        Screen::SignUp(page) => frame.around(&SignUp { frame, page }),
        Screen::SecondStep(page) => frame.around(&SecondStep { frame, page }),
        Screen::Enrol(page) => frame.around(&Enrol { frame, page }),
        Screen::RecoveryCodes { codes, then } => frame.around(&RecoveryCodes { frame, codes, then: link(then) }),
        Screen::Unverified(page) => frame.around(&Unverified { frame, page }),
        Screen::Consent(page) => frame.around(&Consent { frame, page }),
        Screen::UserCode { typed } => frame.around(&UserCode { frame, typed }),
        Screen::ConfirmSignOut { ticket, query, cancel } => {
            frame.around(&SignOut { frame, ticket, query, cancel: link(cancel) })
        }
        Screen::AskForLink(page) => frame.around(&AskForLink { frame, back: link(page.back.clone()), page }),
        Screen::Link(page) => match page.kind {
            MailedLink::Verify => frame.around(&Follow { frame, page }),
            MailedLink::Confirm => frame.around(&Confirm { frame, reset: link(page.reset.clone()), page }),
            MailedLink::Reset => frame.around(&Reset { frame, page }),
        },
        Screen::Account(page) => account::show(frame, &page),
        Screen::Notice { news, ways } => notice::show(frame, news, ways),
    }
}
