//! The routes to which an upstream provider sends a browser back.

use axum::Extension;
use axum::extract::State;
use axum::response::{Redirect, Response};
use quorate_service::oidc::Callback;
use quorate_service::{Call, Secret};
use utoipa_axum::routes;

use super::Routes;
use crate::Shared;
use crate::browser::Browsers;
use crate::extract::{Form, Params, Query, Visitor};
use crate::pages::{Failure, show};
use crate::problem::Problem;

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(provider_callback, provider_callback_by_form))
        .routes(routes!(sign_out_callback))
        .for_browsers(Browsers::SameOrigin)
}

/// Where a provider sends the browser back to
#[utoipa::path(get, path = "/oauth/callback", tag = "pages",
    responses((status = 303), (status = "default", content_type = "text/html")))]
async fn provider_callback(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    visitor: Visitor,
    query: Result<Query, Problem>,
) -> Result<Response, Failure> {
    Ok(show(
        &api,
        &visitor,
        api.service.code_flow.return_from_provider(&call, &visitor.browser, &callback(query?.0)?).await,
    ))
}

/// The same, for a provider that returns the browser with a form
#[utoipa::path(post, path = "/oauth/callback", tag = "pages",
    responses((status = 303), (status = "default", content_type = "text/html")))]
async fn provider_callback_by_form(form: Result<Form, Problem>) -> Result<Redirect, Failure> {
    // Another site's POST comes without the cookies, and the GET that follows it comes with them.
    let query = form?.0.only(&["state", "code", "iss", "error", "user"]).into_query();
    Ok(Redirect::to(&format!("callback?{query}")))
}

pub(crate) fn callback(mut query: Params) -> Result<Callback, Problem> {
    Ok(Callback {
        state: query.secret("state")?,
        code: query.optional("code")?.filter(|code| !code.is_empty()).map(Secret::new),
        iss: query.optional("iss")?,
        error: query.all("error").pop(),
        user: query.all("user").pop(),
    })
}

/// Where a provider sends the browser back to after its own sign-out
#[utoipa::path(get, path = "/oauth/logout/callback", tag = "pages",
    responses((status = 303), (status = "default", content_type = "text/html")))]
async fn sign_out_callback(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    visitor: Visitor,
    query: Result<Query, Problem>,
) -> Result<Response, Failure> {
    let state = query?.0.optional("state")?.map(Secret::new);
    Ok(show(
        &api,
        &visitor,
        api.service.browser_sign_out.return_from_sign_out(&call, &visitor.browser, state.as_ref()).await,
    ))
}
