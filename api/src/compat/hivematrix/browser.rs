//! Signing in and out in the browser: the code flow, with the node as its own relying party.
//!
//! The PKCE verifier is the browser's binding, so a code is worth nothing in another browser.

use axum::Extension;
use axum::extract::State;
use axum::http::header::{CACHE_CONTROL, REFERER};
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use quorate_service::oauth::{CodeGrant, Grant};
use quorate_service::oidc::Screen;
use quorate_service::oidc::{AuthorizationRequest, Browser, NextStep, challenge_of};
use quorate_service::tokens::UserCredential;
use quorate_service::{Call, Error, Secret};
use utoipa_axum::routes;

use super::{CLIENT, client};
use crate::browser::Browsers;
use crate::extract::{ForeignOrigin, Params, Query, Visitor};
use crate::pages::show;
use crate::problem::Problem;
use crate::router::Routes;
use crate::routes::callbacks::callback;
use crate::{Api, Shared};

const FETCH_SITE: &str = "sec-fetch-site";
const CALLBACK: &str = "/auth";
/// Starts the state of the node's own request, and never that of its request to a provider.
const NEXT: &str = "next:";

pub(super) fn routes() -> Routes {
    Routes::new()
        .routes(routes!(core_login))
        .routes(routes!(core_auth))
        .routes(routes!(core_logout, core_logout_link))
        .for_browsers(Browsers::SameOrigin)
}

/// Send the browser to sign in
#[utoipa::path(get, path = "/login", tag = "hivematrix", params(("next" = Option<String>, Query)),
    responses((status = 302)))]
async fn core_login(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    visitor: Visitor,
    Query(mut query): Query,
) -> Result<Response, Problem> {
    api.service.limits.count_sign_in(&call).await?;
    let next = query.optional("next")?.filter(|next| !next.is_empty());
    // Checked now as well, so that nobody signs in only to be turned away.
    let checked = api.service.destinations.check(&client(&api), "next", next.as_deref().unwrap_or("/")).await?;
    let parameters = [
        ("response_type", "code".to_owned()),
        ("client_id", CLIENT.to_owned()),
        ("redirect_uri", api.service.settings().url(CALLBACK)),
        ("state", format!("{NEXT}{}", next.map_or("", |_| checked.as_str()))),
        ("code_challenge", challenge_of(visitor.browser.binding())),
        ("code_challenge_method", "S256".to_owned()),
    ];
    let request = AuthorizationRequest::new(parameters.map(|(name, value)| (name.to_owned(), value)).into());
    let step = api
        .service
        .code_flow
        .authorize(&call, &visitor.browser, &request.returning_to(CALLBACK).asking_the_provider())
        .await
        .and_then(as_error)?;
    Ok(found(&api, &visitor, go_on(&api, &call, &visitor.browser, step).await?))
}

/// Where a sign-in returns to. It sends the browser on with `?token=`
#[utoipa::path(get, path = "/auth", tag = "hivematrix", responses((status = 302)))]
async fn core_auth(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    visitor: Visitor,
    Query(query): Query,
) -> Result<Response, Problem> {
    let answer = callback(query)?;
    let step = match answer.state.expose().strip_prefix(NEXT) {
        Some(next) => arrive(&api, &call, &visitor.browser, answer.code, next).await.map(NextStep::from),
        None => {
            match api.service.code_flow.return_from_provider(&call, &visitor.browser, &answer).await.and_then(as_error)
            {
                Ok(step) if answer.code.is_some() => go_on(&api, &call, &visitor.browser, step).await,
                Ok(_) => Ok(start_again(&api).into()),
                Err(error) => Err(error),
            }
        }
    };
    let step = step.or_else(|error| match error {
        Error::InvalidGrant(_) | Error::Denied { code: "invalid_ticket", .. } => Ok(start_again(&api).into()),
        error => Err(error),
    });
    Ok(found(&api, &visitor, step?))
}

/// Sign out, here and at the provider
#[utoipa::path(post, path = "/logout", tag = "hivematrix", params(("redirect" = Option<String>, Query)),
    responses((status = 302)))]
async fn core_logout(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    visitor: Visitor,
    ForeignOrigin(origin): ForeignOrigin,
    headers: HeaderMap,
    Query(query): Query,
) -> Result<Response, Problem> {
    // Another site's POST comes without the cookies, and the GET that follows it comes with them.
    if origin.is_some() && headers.get(FETCH_SITE).is_none_or(|site| site != "same-site") {
        let query = query.into_query();
        return Ok(Redirect::to(&format!("logout?{query}")).into_response());
    }
    sign_out(&api, &call, &visitor, origin.as_deref(), query).await
}

/// The same, for a browser that is redirected here
#[utoipa::path(get, path = "/logout", tag = "hivematrix", params(("redirect" = Option<String>, Query)),
    responses((status = 302)))]
async fn core_logout_link(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    visitor: Visitor,
    headers: HeaderMap,
    Query(query): Query,
) -> Result<Response, Problem> {
    let referer = headers.get(REFERER).map(|page| page.to_str().unwrap_or_default());
    let page = match headers.get(FETCH_SITE) {
        Some(site) if site == "same-origin" || site == "none" => None,
        Some(site) if site == "cross-site" => referer.or(Some("")),
        _ => referer,
    };
    sign_out(&api, &call, &visitor, page, query).await
}

async fn sign_out(
    api: &Api,
    call: &Call,
    visitor: &Visitor,
    page: Option<&str>,
    mut query: Params,
) -> Result<Response, Problem> {
    let (client, asked) = (client(api), query.optional("redirect")?);
    let then = api.service.destinations.check(&client, "redirect", asked.as_deref().unwrap_or("/")).await?;
    let mut response = found(
        api,
        visitor,
        api.service.browser_sign_out.begin_for(call, &visitor.browser, &client, &then, page).await?,
    );
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-cache, no-store, must-revalidate"));
    Ok(response)
}

/// Goes to [`CALLBACK`] here, if that is where the step leads.
async fn go_on(api: &Api, call: &Call, browser: &Browser, step: NextStep) -> Result<NextStep, Error> {
    let Screen::Redirect(url) = &step.screen else { return Ok(step) };
    let Some(query) = url.expose().strip_prefix(&format!("{}?", api.service.settings().url(CALLBACK))) else {
        return Ok(step);
    };
    let unreadable = |_| Error::Internal("an authorization response could not be read");
    let answer = Params::parse(query.as_bytes()).and_then(callback).map_err(unreadable)?;
    let next = answer.state.expose().trim_start_matches(NEXT);
    Ok(NextStep { screen: arrive(api, call, browser, answer.code, next).await?, ..step })
}

async fn arrive(api: &Api, call: &Call, browser: &Browser, code: Option<Secret>, next: &str) -> Result<Screen, Error> {
    // Starting again would go round for ever, since the provider would vouch for the same person at once.
    let code = code.ok_or(Error::Forbidden("this account may not sign in here; ask an admin"))?;
    let client = client(api);
    // The state came through the browser, so it is checked again.
    let asked = api.service.destinations.check(&client, "next", next).await?;
    let code_verifier = Some(browser.binding().clone());
    let grant = Grant::AuthorizationCode(CodeGrant {
        code,
        redirect_uri: Some(api.service.settings().url(CALLBACK)),
        resources: Vec::new(),
        code_verifier,
    });
    let token = api.service.token_endpoint.grant(call, &client, &grant, None).await?.access_token;
    let destination = if next.is_empty() {
        let credential = UserCredential::bearer(token.clone());
        let bearer = api.service.user_auth.authenticate(call, &credential).await?;
        api.service
            .destinations
            .check(&client, "home", &api.service.home_pages.find(call, &bearer, &token).await?.url)
            .await?
    } else {
        asked
    };
    Ok(Screen::Redirect(destination.with("token", &token)))
}

/// These routes report trouble in their own way, and not as a page.
fn as_error(step: NextStep) -> Result<NextStep, Error> {
    match step {
        NextStep { screen: Screen::Notice { .. }, refusal: Some(error), .. } => Err(error),
        step => Ok(step),
    }
}

fn start_again(api: &Api) -> Screen {
    Screen::Redirect(Secret::new(api.service.settings().url("/login")))
}

fn found(api: &Api, visitor: &Visitor, step: NextStep) -> Response {
    let mut response = show(api, visitor, Ok(step));
    if response.status() == StatusCode::SEE_OTHER {
        *response.status_mut() = StatusCode::FOUND;
    }
    response
}
