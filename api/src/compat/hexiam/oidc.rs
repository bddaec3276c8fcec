//! OpenID Connect, at HEX IAM's addresses. A flow starts here, and its later pages are under `/oauth/`.

use axum::extract::State;
use axum::http::{HeaderMap, Uri};
use axum::response::{IntoResponse, Redirect, Response};
use axum::{Extension, Json};
use quorate_service::Call;
use quorate_service::oidc::AuthorizationRequest;
use utoipa_axum::routes;

use crate::Shared;
use crate::browser::Browsers;
use crate::extract::{Form, PresentedToken, Query, Visitor};
use crate::pages::{Failure, show};
use crate::problem::{OAuthError, Problem};
use crate::router::Routes;
use crate::routes::openid::{Claims, sign_out_request, userinfo, userinfo_by_form};
use crate::routes::{discovery, oauth};

const TO_PAGES: &str = "../../../oauth/";

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(hex_discovery))
        .routes(routes!(hex_jwks))
        .routes(routes!(hex_authorize, hex_authorize_by_form))
        .routes(routes!(hex_end_browser_session, hex_end_browser_session_by_form))
        .for_browsers(Browsers::SameOrigin)
        .routes(routes!(hex_token))
        .routes(routes!(hex_userinfo, hex_userinfo_by_form))
        .for_browsers(Browsers::OfAnyClient)
}

/// The issuer's metadata, with these routes in it
#[utoipa::path(get, path = "/api/v1/.well-known/openid-configuration", tag = "hexiam",
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_discovery(State(api): State<Shared>) -> impl IntoResponse {
    let mut metadata = discovery::metadata(&api);
    for (member, route) in [
        ("jwks_uri", "jwks"),
        ("authorization_endpoint", "authorize"),
        ("token_endpoint", "token"),
        ("userinfo_endpoint", "userinfo"),
        ("end_session_endpoint", "logout"),
    ] {
        metadata[member] = api.service.settings().url(&format!("/api/v1/oidc/{route}")).into();
    }
    (discovery::PUBLIC, Json(metadata))
}

/// As /.well-known/jwks.json
#[utoipa::path(get, path = "/api/v1/oidc/jwks", tag = "hexiam",
    responses((status = 200, body = Object), (status = "default", body = Object)))]
async fn hex_jwks(api: State<Shared>, headers: HeaderMap) -> Result<Response, Problem> {
    discovery::jwks(api, headers).await
}

/// As /oauth/authorize
#[utoipa::path(get, path = "/api/v1/oidc/authorize", tag = "hexiam",
    responses((status = 303), (status = "default", content_type = "text/html")))]
async fn hex_authorize(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    visitor: Visitor,
    query: Result<Query, Problem>,
) -> Result<Response, Failure> {
    let request = AuthorizationRequest::new(query?.0.into_pairs());
    Ok(show(&api, &visitor, api.service.code_flow.authorize(&call, &visitor.browser, &request).await))
}

/// The same, with the parameters in a form
#[utoipa::path(post, path = "/api/v1/oidc/authorize", tag = "hexiam", responses((status = 307)))]
async fn hex_authorize_by_form() -> Redirect {
    Redirect::temporary(&format!("{TO_PAGES}authorize"))
}

/// As /oauth/token
#[utoipa::path(post, path = "/api/v1/oidc/token", tag = "hexiam", security(("client" = [])),
    responses((status = 200, body = Object), (status = "default", body = OAuthError)))]
async fn hex_token(
    api: State<Shared>,
    call: Extension<Call>,
    uri: Uri,
    headers: HeaderMap,
    form: Form,
) -> Result<impl IntoResponse, Problem> {
    oauth::token(api, call, uri, headers, form).await
}

/// As /oauth/userinfo
#[utoipa::path(get, path = "/api/v1/oidc/userinfo", tag = "hexiam", security(("token" = [])),
    responses((status = 200, body = Object), (status = "default", body = OAuthError)))]
async fn hex_userinfo(api: State<Shared>, call: Extension<Call>, presented: PresentedToken) -> Result<Claims, Problem> {
    userinfo(api, call, presented).await
}

/// The same, where the token may also be the form field `access_token`
#[utoipa::path(post, path = "/api/v1/oidc/userinfo", tag = "hexiam", security(("token" = [])),
    responses((status = 200, body = Object), (status = "default", body = OAuthError)))]
async fn hex_userinfo_by_form(
    api: State<Shared>,
    call: Extension<Call>,
    presented: PresentedToken,
    form: Result<Form, Problem>,
) -> Result<Claims, Problem> {
    userinfo_by_form(api, call, presented, form).await
}

/// As /oauth/logout
#[utoipa::path(get, path = "/api/v1/oidc/logout", tag = "hexiam",
    responses((status = 303), (status = "default", content_type = "text/html")))]
async fn hex_end_browser_session(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    visitor: Visitor,
    query: Result<Query, Problem>,
) -> Result<Response, Failure> {
    let step = api.service.browser_sign_out.begin(&call, &visitor.browser, &sign_out_request(query?.0)?).await;
    Ok(show(&api, &visitor, step))
}

/// The same, with the parameters in a form
#[utoipa::path(post, path = "/api/v1/oidc/logout", tag = "hexiam", responses((status = 307)))]
async fn hex_end_browser_session_by_form() -> Redirect {
    Redirect::temporary(&format!("{TO_PAGES}logout"))
}
