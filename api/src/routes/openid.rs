//! OpenID Connect: the routes that a browser visits, and userinfo.

use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Redirect, Response};
use axum::{Extension, Json};
use quorate_service::oidc::{AuthorizationRequest, EndSessionRequest};
use quorate_service::tokens::UserCredential;
use quorate_service::{Call, Secret};
use serde_json::{Map, Value};
use utoipa_axum::routes;

use super::Routes;
use crate::browser::{Browsers, ForClient};
use crate::extract::{Form, Params, PresentedToken, Query, Visitor};
use crate::pages::{Failure, show};
use crate::problem::{OAuthError, Problem};
use crate::{Api, Shared};

pub(crate) type Claims = (Extension<ForClient>, Json<Map<String, Value>>);

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(authorize, authorize_by_form))
        .routes(routes!(enter_user_code))
        .routes(routes!(end_session, end_session_by_form))
        .for_browsers(Browsers::SameOrigin)
        .routes(routes!(userinfo, userinfo_by_form))
        .for_browsers(Browsers::OfAnyClient)
}

/// Start the authorization code flow
#[utoipa::path(get, path = "/oauth/authorize", tag = "pages",
    params(("response_type" = String, Query), ("client_id" = String, Query), ("redirect_uri" = Option<String>, Query),
        ("scope" = Option<String>, Query), ("state" = Option<String>, Query), ("nonce" = Option<String>, Query),
        ("code_challenge" = Option<String>, Query), ("code_challenge_method" = Option<String>, Query),
        ("prompt" = Option<String>, Query), ("max_age" = Option<u32>, Query), ("login_hint" = Option<String>, Query),
        ("id_token_hint" = Option<String>, Query), ("response_mode" = Option<String>, Query),
        ("acr_values" = Option<String>, Query),
        ("tenant" = Option<String>, Query), ("resource" = Option<String>, Query), ("dpop_jkt" = Option<String>, Query),
        ("request_uri" = Option<String>, Query, description = "From /oauth/par. Only client_id counts beside it")),
    responses((status = 303), (status = "default", content_type = "text/html")))]
async fn authorize(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    visitor: Visitor,
    query: Result<Query, Problem>,
) -> Result<Response, Failure> {
    let request = AuthorizationRequest::new(query?.0.into_pairs());
    Ok(show(&api, &visitor, api.service.code_flow.authorize(&call, &visitor.browser, &request).await))
}

/// The same, with the parameters in a form
#[utoipa::path(post, path = "/oauth/authorize", tag = "pages",
    responses((status = 303), (status = "default", content_type = "text/html")))]
async fn authorize_by_form(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    visitor: Visitor,
    headers: HeaderMap,
    form: Result<Form, Problem>,
) -> Result<Response, Failure> {
    let request = AuthorizationRequest::new(form?.0.into_pairs());
    if is_cross_site(&headers) {
        return Ok(Redirect::to(&format!("authorize?{}", request.query())).into_response());
    }
    Ok(show(&api, &visitor, api.service.code_flow.authorize(&call, &visitor.browser, &request).await))
}

/// Ask for the code that a device shows, and go on with that device's request
#[utoipa::path(get, path = "/oauth/device", tag = "pages", params(("user_code" = Option<String>, Query)),
    responses((status = 303), (status = "default", content_type = "text/html")))]
async fn enter_user_code(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    visitor: Visitor,
    query: Result<Query, Problem>,
) -> Result<Response, Failure> {
    let typed = query?.0.secret("user_code")?;
    Ok(show(&api, &visitor, api.service.code_flow.enter_user_code(&call, &visitor.browser, &typed).await))
}

/// Sign out in the browser
#[utoipa::path(get, path = "/oauth/logout", tag = "pages",
    params(("id_token_hint" = Option<String>, Query), ("client_id" = Option<String>, Query),
        ("post_logout_redirect_uri" = Option<String>, Query), ("state" = Option<String>, Query),
        ("tenant" = Option<String>, Query)),
    responses((status = 303), (status = "default", content_type = "text/html")))]
async fn end_session(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    visitor: Visitor,
    query: Result<Query, Problem>,
) -> Result<Response, Failure> {
    sign_out(&api, &call, &visitor, query?.0).await
}

/// The same, with the parameters in a form. It also takes the form that confirms
#[utoipa::path(post, path = "/oauth/logout", tag = "pages",
    responses((status = 303), (status = "default", content_type = "text/html")))]
async fn end_session_by_form(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    visitor: Visitor,
    headers: HeaderMap,
    form: Result<Form, Problem>,
) -> Result<Response, Failure> {
    let Form(mut form) = form?;
    match form.optional("ticket")?.map(Secret::new) {
        Some(ticket) => {
            Ok(show(&api, &visitor, api.service.browser_sign_out.confirm(&call, &visitor.browser, &ticket).await))
        }
        None if is_cross_site(&headers) => Ok(Redirect::to(&format!("logout?{}", form.into_query())).into_response()),
        None => sign_out(&api, &call, &visitor, form).await,
    }
}

/// Who the token is for (OpenID Connect Core §5.3)
#[utoipa::path(get, path = "/oauth/userinfo", tag = "oauth", security(("token" = [])),
    responses((status = 200, body = Object), (status = "default", body = OAuthError)))]
pub(crate) async fn userinfo(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    presented: PresentedToken,
) -> Result<Claims, Problem> {
    describe(&api, &call, presented.authorized()).await
}

/// The same, where the token may also be the form field `access_token`
#[utoipa::path(post, path = "/oauth/userinfo", tag = "oauth", security(("token" = [])),
    responses((status = 200, body = Object), (status = "default", body = OAuthError)))]
pub(crate) async fn userinfo_by_form(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    presented: PresentedToken,
    form: Result<Form, Problem>,
) -> Result<Claims, Problem> {
    match (presented.authorized(), form.and_then(|Form(mut form)| form.optional("access_token"))) {
        // RFC 6750 §3.1
        (Some(token), Ok(Some(other))) if token.token.expose() != other => {
            Err(Problem::invalid("the request has two access tokens"))
        }
        (Some(token), _) => describe(&api, &call, Some(token)).await,
        (None, in_form) => describe(&api, &call, in_form?.map(Secret::new).map(UserCredential::bearer)).await,
    }
}

async fn describe(api: &Api, call: &Call, token: Option<UserCredential>) -> Result<Claims, Problem> {
    let bearer = api.service.user_auth.authenticate(call, &token.unwrap_or_default()).await?;
    Ok((Extension(ForClient(bearer.token().client_id().to_owned())), Json(api.service.userinfo.claims(&bearer).await?)))
}

pub(crate) fn sign_out_request(mut params: Params) -> Result<EndSessionRequest, Problem> {
    let mut given = |name| params.optional(name).map(|value| value.filter(|value| !value.is_empty()));
    Ok(EndSessionRequest {
        id_token_hint: given("id_token_hint")?.map(Secret::new),
        client_id: given("client_id")?,
        post_logout_redirect_uri: given("post_logout_redirect_uri")?,
        state: given("state")?,
        tenant: given("tenant")?,
        resume: given("quorate_resume")?.map(Secret::new),
    })
}

async fn sign_out(api: &Api, call: &Call, visitor: &Visitor, params: Params) -> Result<Response, Failure> {
    Ok(show(api, visitor, api.service.browser_sign_out.begin(call, &visitor.browser, &sign_out_request(params)?).await))
}

/// A browser keeps its cookies from another site's POST, but not from a GET that follows it.
fn is_cross_site(headers: &HeaderMap) -> bool {
    // Older browsers say only that some page sent it.
    headers.get("sec-fetch-site").map_or(headers.contains_key("origin"), |site| site == "cross-site")
}
