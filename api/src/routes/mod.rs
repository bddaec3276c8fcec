//! The HTTP routes. Each is registered from the annotation that describes it.

mod account;
mod admin;
mod api_keys;
mod auth;
pub(crate) mod callbacks;
mod check;
mod console;
pub(crate) mod discovery;
mod docs;
mod feed;
mod forward_auth;
mod health;
mod lease;
mod link_pages;
mod links;
mod me;
mod metrics;
pub(crate) mod oauth;
mod oauth_requests;
pub(crate) mod openid;
mod service_tokens;
mod sessions;
mod steps;
mod tenant;
pub(crate) mod validate;

use axum::http::HeaderValue;
use axum::http::header::CONTENT_TYPE;
use axum::response::Response;
use utoipa::IntoParams;

use crate::next::Direct;
use crate::router::Routes;
use crate::{Compat, Shared};

pub(crate) use self::docs::Document;

pub(crate) fn of_public_listener(has_admin_listener: bool, compat: &Compat) -> Routes {
    let rest = if has_admin_listener { on_every_listener() } else { of_admin_listener(compat) };
    public().merge(compat.public_routes()).merge(rest)
}

pub(crate) fn of_admin_listener(compat: &Compat) -> Routes {
    admin::routes()
        .merge(tenant::routes())
        .merge(api_keys::tenant_routes())
        .merge(console::operator_routes())
        .merge(compat.admin_routes())
        .merge(metrics::routes())
        .merge(on_every_listener())
}

/// A tenant's admin signs in to the console where the admin routes are.
fn on_every_listener() -> Routes {
    health::routes()
        .merge(console::page_routes())
        .merge(auth::routes())
        .merge(me::routes())
        .merge(api_keys::own_routes())
}

/// The routes by which a listener describes itself.
pub(crate) fn docs(compat: &Compat) -> Routes {
    docs::routes().merge(compat.document_routes())
}

/// The routes for clients, verifiers and people.
fn public() -> Routes {
    Routes::new()
        .merge(sessions::routes())
        .merge(validate::routes())
        .merge(check::routes())
        .merge(lease::routes())
        .merge(forward_auth::routes())
        .merge(feed::routes())
        .merge(oauth::routes())
        .merge(oauth_requests::routes())
        .merge(openid::routes())
        .merge(callbacks::routes())
        .merge(steps::routes())
        .merge(links::routes())
        .merge(link_pages::routes())
        .merge(account::routes())
        .merge(service_tokens::routes())
        .merge(discovery::routes())
}

/// Those of the public routes that services call the most.
pub(crate) fn direct(api: &Shared) -> [Direct; 4] {
    [
        Direct::of_handler("/v1/validate", validate::validate, api),
        Direct::of_handler("/oauth/introspect", oauth::introspect, api),
        Direct::of_handler("/oauth/token", oauth::token, api),
        Direct::of_handler("/v1/sessions", sessions::open_session, api),
    ]
}

/// A reply whose body is JSON already.
fn json_text(body: String) -> Response {
    let mut response = Response::new(body.into());
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    response
}

/// Describes the parameters that [`Params::page`](crate::extract::Params::page) takes.
#[derive(IntoParams)]
#[into_params(parameter_in = Query)]
#[expect(dead_code, reason = "only its description is used")]
struct Paging {
    /// The most items to return.
    #[param(minimum = 1)]
    limit: Option<u32>,
    /// The `next` of the page before.
    cursor: Option<String>,
}
