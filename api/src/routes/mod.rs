//! The HTTP routes. Each is registered from the annotation that describes it.

mod admin;
mod discovery;
mod health;
mod oauth;
mod service_tokens;
mod sessions;
mod validate;

use utoipa::IntoParams;
use utoipa_axum::router::OpenApiRouter;

use crate::Shared;

type Routes = OpenApiRouter<Shared>;

/// The routes for clients and verifiers.
pub(crate) fn public() -> Routes {
    Routes::new()
        .merge(sessions::routes())
        .merge(validate::routes())
        .merge(oauth::routes())
        .merge(service_tokens::routes())
        .merge(discovery::routes())
}

/// The routes for operators.
pub(crate) fn admin() -> Routes {
    admin::routes()
}

/// The routes that every listener serves.
pub(crate) fn probes() -> Routes {
    health::routes()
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
