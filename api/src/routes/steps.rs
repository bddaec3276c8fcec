//! The forms between an authorization request and its code.

use axum::Extension;
use axum::extract::State;
use axum::response::{IntoResponse, Redirect, Response};
use quorate_service::Call;
use quorate_service::oidc::{AuthorizationRequest, Consent, SignUp};
use utoipa_axum::routes;

use super::Routes;
use crate::browser::Browsers;
use crate::extract::{Form, Query, Visitor};
use crate::pages::{Failure, show};
use crate::problem::Problem;
use crate::{Api, Shared};

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(submit_address, address_page))
        .routes(routes!(submit_password, sign_in_page))
        .routes(routes!(submit_sign_up, sign_up_page))
        .routes(routes!(submit_unverified, unverified_page))
        .routes(routes!(submit_otp, otp_page))
        .routes(routes!(submit_passkey, passkey_page))
        .routes(routes!(submit_consent, consent_page))
        .for_browsers(Browsers::SameOrigin)
}

/// Declares what a form's address shows when it is fetched.
macro_rules! pages {
    ($($name:ident $path:literal)*) => {$(
        /// Goes on with the request in the query. With none, it leads to the account page
        #[utoipa::path(get, path = $path, tag = "pages", responses((status = 303), (status = "default", content_type = "text/html")))]
        async fn $name(
            State(api): State<Shared>,
            Extension(call): Extension<Call>,
            visitor: Visitor,
            query: Result<Query, Problem>,
        ) -> Result<Response, Failure> {
            go_on(&api, &call, &visitor, query?, $path).await
        }
    )*};
}

pages! {
    address_page "/oauth/address"
    sign_in_page "/oauth/sign-in"
    sign_up_page "/oauth/sign-up"
    unverified_page "/oauth/unverified"
    otp_page "/oauth/otp"
    passkey_page "/oauth/passkey"
    consent_page "/oauth/consent"
}

async fn go_on(
    api: &Api,
    call: &Call,
    visitor: &Visitor,
    Query(query): Query,
    path: &str,
) -> Result<Response, Failure> {
    let pairs = query.into_pairs();
    if pairs.is_empty() {
        return Ok(Redirect::to(&format!("{}account", visitor.root)).into_response());
    }
    let request = AuthorizationRequest::new(pairs).at_page(path.trim_start_matches("/oauth/"));
    Ok(show(api, visitor, api.service.code_flow.authorize(call, &visitor.browser, &request).await))
}

/// Takes the address by which a shared client's tenant is found
#[utoipa::path(post, path = "/oauth/address", tag = "pages",
    responses((status = 303), (status = "default", content_type = "text/html")))]
async fn submit_address(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    visitor: Visitor,
    form: Result<Form, Problem>,
) -> Result<Response, Failure> {
    let Form(mut form) = form?;
    let (ticket, address) = (form.secret("ticket")?, form.text("identity")?);
    Ok(show(&api, &visitor, api.service.code_flow.submit_address(&call, &visitor.browser, &ticket, &address).await))
}

/// Takes the sign-in form
#[utoipa::path(post, path = "/oauth/sign-in", tag = "pages",
    responses((status = 303), (status = "default", content_type = "text/html")))]
async fn submit_password(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    visitor: Visitor,
    form: Result<Form, Problem>,
) -> Result<Response, Failure> {
    let Form(mut form) = form?;
    let (ticket, identity, password) = (form.secret("ticket")?, form.text("identity")?, form.secret("password")?);
    let step = api.service.code_flow.submit_password(&call, &visitor.browser, &ticket, identity, password).await;
    Ok(show(&api, &visitor, step))
}

/// Takes the form that creates an account
#[utoipa::path(post, path = "/oauth/sign-up", tag = "pages",
    responses((status = 303), (status = "default", content_type = "text/html")))]
async fn submit_sign_up(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    visitor: Visitor,
    form: Result<Form, Problem>,
) -> Result<Response, Failure> {
    let Form(mut form) = form?;
    let fields = SignUp { email: form.text("email")?, name: form.text("name")?, password: form.secret("password")? };
    let step = api.service.code_flow.submit_sign_up(&call, &visitor.browser, &form.secret("ticket")?, fields).await;
    Ok(show(&api, &visitor, step))
}

/// Mails the link that a person needs before they can sign in
#[utoipa::path(post, path = "/oauth/unverified", tag = "pages",
    responses((status = 303), (status = "default", content_type = "text/html")))]
async fn submit_unverified(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    visitor: Visitor,
    form: Result<Form, Problem>,
) -> Result<Response, Failure> {
    let Form(mut form) = form?;
    let step = api.service.code_flow.submit_unverified(&call, &visitor.browser, &form.secret("ticket")?).await;
    Ok(show(&api, &visitor, step))
}

/// Takes the form for a one-time code
#[utoipa::path(post, path = "/oauth/otp", tag = "pages",
    responses((status = 303), (status = "default", content_type = "text/html")))]
async fn submit_otp(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    visitor: Visitor,
    form: Result<Form, Problem>,
) -> Result<Response, Failure> {
    let Form(mut form) = form?;
    let (ticket, code, is_new) = (form.secret("ticket")?, form.secret("otp")?, form.optional("new")?.is_some());
    Ok(show(&api, &visitor, api.service.code_flow.submit_otp(&call, &visitor.browser, &ticket, code, is_new).await))
}

/// Takes what a passkey has signed, or a new passkey
#[utoipa::path(post, path = "/oauth/passkey", tag = "pages",
    responses((status = 303), (status = "default", content_type = "text/html")))]
async fn submit_passkey(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    visitor: Visitor,
    form: Result<Form, Problem>,
) -> Result<Response, Failure> {
    let Form(mut form) = form?;
    let (ticket, answer) = (form.secret("ticket")?, form.secret("credential")?);
    Ok(show(&api, &visitor, api.service.code_flow.submit_passkey(&call, &visitor.browser, &ticket, &answer).await))
}

/// Takes the consent form
#[utoipa::path(post, path = "/oauth/consent", tag = "pages",
    responses((status = 303), (status = "default", content_type = "text/html")))]
async fn submit_consent(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    visitor: Visitor,
    form: Result<Form, Problem>,
) -> Result<Response, Failure> {
    let Form(mut form) = form?;
    let decision = if form.required("decision")? == "allow" { Consent::Allow } else { Consent::Deny };
    let step = api.service.code_flow.submit_consent(&call, &visitor.browser, &form.secret("ticket")?, decision).await;
    Ok(show(&api, &visitor, step))
}
