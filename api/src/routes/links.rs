//! The routes by which a program has a link mailed, and follows one. `link_pages` has those for people.

use axum::extract::State;
use axum::http::{HeaderMap, Method, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use quorate_service::Call;
use quorate_service::identity::{AccountName, LinkAndPassword, MailedLink, Onboarded, Onboarding, VerifiedEmail};
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Routes;
use super::link_pages::{follow, open};
use crate::Shared;
use crate::browser::{Browsers, takes_pages};
use crate::extract::{Form, JsonBody, NamedTenant, Query, Visitor};
use crate::pages::Failure;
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
    visitor: Visitor,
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
    Ok(open(&api, &call, &visitor, MailedLink::Verify, &token).await.into_response())
}

/// Takes that form
#[utoipa::path(post, path = "/v1/onboarding/verify", tag = "pages", responses((status = "default", content_type = "text/html")))]
async fn submit_verify(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    visitor: Visitor,
    form: Result<Form, Problem>,
) -> Result<Response, Failure> {
    follow(&api, &call, &visitor, MailedLink::Verify, form?).await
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
