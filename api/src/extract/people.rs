//! People, their browsers and their tenants.

use std::convert::Infallible;

use axum::extract::{FromRequestParts, RawPathParams};
use axum::http::Method;
use axum::http::request::Parts;
use quorate_service::oidc::Browser;
use quorate_service::tenancy::{SuperOperator, TenantAdmin};
use quorate_service::tokens::{AuthenticatedUser, UserCredential};
use quorate_service::{DEFAULT_TENANT, Error};

use super::PresentedToken;
use super::credentials::{call, super_operator};
use super::tab::{check_session, names_a_session};
use crate::Shared;
use crate::browser::{cookies, foreign_origin};
use crate::pages::Failure;
use crate::problem::Problem;

/// The bearer of a valid access token, in the `Authorization` header or else in its cookie.
pub(crate) struct Bearer(pub AuthenticatedUser);

impl FromRequestParts<Shared> for Bearer {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Shared) -> Result<Self, Problem> {
        let credential = PresentedToken::of(parts, api).access_token().unwrap_or_default();
        user(parts, api, &credential).await.map(Self)
    }
}

async fn user(parts: &Parts, api: &Shared, credential: &UserCredential) -> Result<AuthenticatedUser, Problem> {
    let user = api.service.user_auth.authenticate(call(parts)?, credential).await?;
    check_session(parts, || user.token().session_id()).map(|()| user)
}

/// A `super` operator, or an admin of the tenant that the path names.
pub(crate) struct Admin(pub TenantAdmin);

impl FromRequestParts<Shared> for Admin {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Shared) -> Result<Self, Problem> {
        let path = RawPathParams::from_request_parts(parts, api)
            .await
            .map_err(|rejection| Problem::invalid(rejection.body_text()))?;
        let tenant = path.iter().find(|(name, _)| *name == "tenant").map(|(_, tenant)| tenant.to_owned());
        let tenant = tenant.ok_or(Error::Internal("a route of a tenant does not name one"))?;
        admin_of(parts, api, Some(tenant)).await.map(Self)
    }
}

/// An admin of the tenant in `X-Tenant-ID`, or else of their own. A `super` operator must name one.
pub(crate) struct OwnAdmin(pub TenantAdmin);

impl FromRequestParts<Shared> for OwnAdmin {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Shared) -> Result<Self, Problem> {
        let NamedTenant(tenant) = NamedTenant::from_request_parts(parts, api).await?;
        admin_of(parts, api, tenant).await.map(Self)
    }
}

async fn admin_of(parts: &mut Parts, api: &Shared, tenant: Option<String>) -> Result<TenantAdmin, Problem> {
    let presented = PresentedToken::of(parts, api);
    if let Some(credential) = not_an_operators(&presented) {
        let admin = api.service.user_auth.authenticate_admin(call(parts)?, &credential, tenant).await;
        // That the browser is now someone else's is the truer reason.
        if matches!(admin, Err(Error::Forbidden(_))) && names_a_session(parts) {
            user(parts, api, &credential).await?;
        }
        let admin = admin?;
        return check_session(parts, || admin.session_id()).map(|()| admin);
    }
    let operator = super_operator(&presented, parts, api).await?;
    Ok(operator.managing(tenant.ok_or_else(|| Problem::invalid("X-Tenant-ID: an operator must name the tenant"))?))
}

/// A `super` operator, on a route where a tenant's admin is known but not allowed.
pub(crate) struct SuperOnly(pub SuperOperator);

impl FromRequestParts<Shared> for SuperOnly {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Shared) -> Result<Self, Problem> {
        let presented = PresentedToken::of(parts, api);
        match not_an_operators(&presented) {
            Some(credential) => Err(user(parts, api, &credential).await?.not_super().into()),
            None => super_operator(&presented, parts, api).await.map(Self),
        }
    }
}

/// An access token is a JWT, and an operator's token has no dot. Nor has an API key, which manages nothing.
fn not_an_operators(presented: &PresentedToken) -> Option<UserCredential> {
    presented.access_token().filter(|credential| credential.token.expose().contains('.'))
}

/// The origin of the page that made the request, if that is not Quorate's own.
pub(crate) struct ForeignOrigin(pub Option<String>);

impl FromRequestParts<Shared> for ForeignOrigin {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, api: &Shared) -> Result<Self, Infallible> {
        Ok(Self(foreign_origin(parts, api.issuer())))
    }
}

/// The tenant in `X-Tenant-ID`, if any.
pub(crate) struct NamedTenant(pub Option<String>);

impl FromRequestParts<Shared> for NamedTenant {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &Shared) -> Result<Self, Problem> {
        let named = parts.headers.get("x-tenant-id").map(|value| value.to_str()).transpose();
        Ok(Self(named.map_err(|_| Problem::invalid("X-Tenant-ID must be ASCII"))?.map(str::to_owned)))
    }
}

impl NamedTenant {
    pub fn or_in_body(self, in_body: Option<String>) -> Result<String, Problem> {
        match (self.0, in_body) {
            (Some(header), Some(body)) if header != body => {
                Err(Problem::invalid("tenant and X-Tenant-ID name different tenants"))
            }
            (header, body) => Ok(header.or(body).unwrap_or_else(|| DEFAULT_TENANT.to_owned())),
        }
    }
}

/// A browser at one of the pages.
pub(crate) struct Visitor {
    pub browser: Browser,
    /// The relative way from this route to the issuer.
    pub root: String,
    /// Whether it has sent a form to an address that shows the same step when fetched, as those of Quorate's pages do.
    pub is_answering: bool,
}

impl FromRequestParts<Shared> for Visitor {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, api: &Shared) -> Result<Self, Failure> {
        let root = "../".repeat(parts.uri.path().matches('/').count().saturating_sub(1));
        let is_answering = parts.method == Method::POST && parts.uri.query().is_some();
        Ok(Self { browser: cookies::browser(&parts.headers, api.issuer())?, root, is_answering })
    }
}
