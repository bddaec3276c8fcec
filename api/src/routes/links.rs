//! The routes that mail a link, and those that the links lead to.

use axum::extract::State;
use axum::http::{HeaderMap, Method, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use quorate_service::identity::{AccountName, LinkAndPassword, Onboarded, Onboarding, VerifiedEmail};
use quorate_service::{Call, DEFAULT_TENANT, Error};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use crate::Shared;
use crate::browser::{Browsers, takes_pages};
use crate::extract::{Form, JsonBody, NamedTenant, Query};
use crate::pages::{self, Failure};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(onboard))
        .routes(routes!(verify_email, submit_verify))
        .routes(routes!(request_verification))
        .routes(routes!(confirm_email))
        .routes(routes!(request_password_reset))
        .routes(routes!(reset_password))
        .for_browsers(Browsers::WithCookies)
        .routes(routes!(confirm_page, submit_confirm))
        .routes(routes!(forgot_page, submit_forgot))
        .routes(routes!(reset_page, submit_reset))
        .for_browsers(Browsers::SameOrigin)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Account {
    /// An address or a username.
    identity: String,
    tenant: Option<String>,
}

/// Make a tenant and its first admin
#[utoipa::path(post, path = "/v1/onboarding", tag = "tenants", request_body = Onboarding,
    responses((status = 201, body = Onboarded)))]
async fn onboard(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    JsonBody(request): JsonBody<Onboarding>,
) -> Result<(StatusCode, Json<Onboarded>), Problem> {
    Ok((StatusCode::CREATED, Json(api.service.onboarder.onboard(&call, request).await?)))
}

/// Follow the link that verifies an address. A browser gets a form, so that a mail scanner spends nothing
#[utoipa::path(get, path = "/v1/onboarding/verify", tag = "sign-in", params(("token" = String, Query)),
    responses((status = 200, body = VerifiedEmail)))]
async fn verify_email(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    method: Method,
    headers: HeaderMap,
    Query(mut query): Query,
) -> Result<Response, Problem> {
    // A mail scanner's look at the link must not spend it.
    if method == Method::HEAD {
        return Err(Problem::wrong_method());
    }
    let token = query.secret("token")?;
    if !takes_pages(&headers) {
        return Ok(Json(api.service.mailed_links.verify_email(&call, &token).await?).into_response());
    }
    Ok(match api.service.mailed_links.address_to_verify(&call, &token).await {
        Ok(Some(email)) => pages::follow(&token, &email),
        Ok(None) => verified(),
        Err(error) => Failure::from(error).into_response(),
    })
}

/// Takes that form
#[utoipa::path(post, path = "/v1/onboarding/verify", tag = "pages", responses((status = "default", content_type = "text/html")))]
async fn submit_verify(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    form: Result<Form, Problem>,
) -> Result<Response, Failure> {
    let (links, token) = (&api.service.mailed_links, form?.0.secret("ticket")?);
    match links.verify_email(&call, &token).await {
        Err(Error::InvalidLink) if links.address_to_verify(&call, &token).await?.is_none() => Ok(verified()),
        followed => Ok(followed.map(|_| verified())?),
    }
}

fn verified() -> Response {
    pages::notice("Address verified", "You can now sign in.")
}

/// Mail the link that verifies an address
#[utoipa::path(post, path = "/v1/auth/verification", tag = "sign-in", request_body = Account, responses((status = 202)))]
async fn request_verification(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    named: NamedTenant,
    JsonBody(Account { identity, tenant }): JsonBody<Account>,
) -> Result<StatusCode, Problem> {
    api.service
        .mailed_links
        .request_verification(&call, &AccountName { tenant: named.or_in_body(tenant)?, identity })
        .await?;
    Ok(StatusCode::ACCEPTED)
}

/// Verify the address of a registration, with its link and its password
#[utoipa::path(post, path = "/v1/auth/verification/confirm", tag = "sign-in", request_body = LinkAndPassword,
    responses((status = 200, body = VerifiedEmail)))]
async fn confirm_email(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    JsonBody(given): JsonBody<LinkAndPassword>,
) -> Result<Json<VerifiedEmail>, Problem> {
    Ok(Json(api.service.mailed_links.confirm_email(&call, &given).await?))
}

/// The form that the link of a registration opens
#[utoipa::path(get, path = "/account/verify", tag = "pages", params(("token" = String, Query)),
    responses((status = "default", content_type = "text/html")))]
async fn confirm_page(query: Result<Query, Problem>) -> Result<Response, Failure> {
    Ok(pages::verify(&query?.0.secret("token")?, None))
}

/// Takes that form
#[utoipa::path(post, path = "/account/verify", tag = "pages", responses((status = "default", content_type = "text/html")))]
async fn submit_confirm(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    form: Result<Form, Problem>,
) -> Result<Response, Failure> {
    let Form(mut form) = form?;
    let given = LinkAndPassword { token: form.secret("ticket")?, password: form.secret("password")? };
    match api.service.mailed_links.confirm_email(&call, &given).await {
        Ok(_) => Ok(verified()),
        Err(error @ Error::InvalidProof(_)) => Ok(pages::verify(&given.token, Some(error))),
        Err(error) => Err(error.into()),
    }
}

/// Mail the link that resets a password
#[utoipa::path(post, path = "/v1/auth/password-reset", tag = "sign-in", request_body = Account, responses((status = 202)))]
async fn request_password_reset(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    named: NamedTenant,
    JsonBody(Account { identity, tenant }): JsonBody<Account>,
) -> Result<StatusCode, Problem> {
    api.service
        .mailed_links
        .request_password_reset(&call, &AccountName { tenant: named.or_in_body(tenant)?, identity })
        .await?;
    Ok(StatusCode::ACCEPTED)
}

/// Set a new password, and end the user's sessions
#[utoipa::path(post, path = "/v1/auth/password-reset/confirm", tag = "sign-in", request_body = LinkAndPassword,
    responses((status = 204)))]
async fn reset_password(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    JsonBody(reset): JsonBody<LinkAndPassword>,
) -> Result<StatusCode, Problem> {
    api.service.mailed_links.reset_password(&call, &reset).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// The form that asks for a reset link
#[utoipa::path(get, path = "/account/forgot", tag = "pages", params(("tenant" = Option<String>, Query)),
    responses((status = "default", content_type = "text/html")))]
async fn forgot_page(query: Result<Query, Problem>) -> Result<Response, Failure> {
    Ok(pages::forgot(query?.0.optional("tenant")?.as_deref().unwrap_or(DEFAULT_TENANT)))
}

/// Takes that form
#[utoipa::path(post, path = "/account/forgot", tag = "pages", responses((status = "default", content_type = "text/html")))]
async fn submit_forgot(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    form: Result<Form, Problem>,
) -> Result<Response, Failure> {
    let Form(mut form) = form?;
    let account = AccountName { tenant: form.required("tenant")?, identity: form.required("identity")? };
    api.service.mailed_links.request_password_reset(&call, &account).await?;
    Ok(pages::notice("Check your mail", "If there is such an account, a link is on its way. It works for an hour."))
}

/// The form that a reset link opens
#[utoipa::path(get, path = "/account/reset", tag = "pages", params(("token" = String, Query)),
    responses((status = "default", content_type = "text/html")))]
async fn reset_page(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    query: Result<Query, Problem>,
) -> Result<Response, Failure> {
    let token = query?.0.secret("token")?;
    api.service.mailed_links.check_reset_link(&call, &token).await?;
    Ok(pages::reset(&token, None))
}

/// Takes that form
#[utoipa::path(post, path = "/account/reset", tag = "pages", responses((status = "default", content_type = "text/html")))]
async fn submit_reset(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    form: Result<Form, Problem>,
) -> Result<Response, Failure> {
    let Form(mut form) = form?;
    let reset = LinkAndPassword { token: form.secret("ticket")?, password: form.secret("password")? };
    match api.service.mailed_links.reset_password(&call, &reset).await {
        Ok(()) => Ok(pages::notice(
            "Password changed",
            "You have been signed out everywhere. Sign in with your new password.",
        )),
        Err(error @ Error::Invalid(_)) => Ok(pages::reset(&reset.token, Some(error))),
        Err(error) => Err(error.into()),
    }
}
