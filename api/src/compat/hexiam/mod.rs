//! HEX IAM. Its tenants, users, policies, clients and providers are Quorate's, inside its envelope.

mod authenticate;
mod authorize;
mod clients;
mod envelope;
mod federation;
mod numbered;
mod oidc;
mod onboarding;
mod otp;
mod policies;
mod settings;
mod tenants;
mod users;

use crate::router::Routes;

pub(super) use envelope::error;

/// OAuth libraries call these, so their errors are those of RFC 6749.
pub(super) const OAUTH_ROUTES: [&str; 2] = ["/api/v1/oidc/token", "/api/v1/oidc/userinfo"];

pub(super) fn public_routes() -> Routes {
    oidc::routes()
        .merge(authenticate::routes())
        .merge(authorize::routes())
        .merge(onboarding::routes())
        .merge(otp::routes())
        .merge(policies::own_routes())
}

pub(super) fn admin_routes() -> Routes {
    clients::routes()
        .merge(policies::routes())
        .merge(federation::routes())
        .merge(users::routes())
        .merge(tenants::routes())
        .merge(settings::routes())
}
