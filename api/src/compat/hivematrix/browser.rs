//! Signing in and out in the browser: the code flow, with the node as its own relying party.
//!
//! The PKCE verifier is the browser's binding, so a code is worth nothing in another browser.

use axum::Extension;
use axum::extract::State;
use axum::http::header::CACHE_CONTROL;
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::Response;
use quorate_service::{
    AuthorizationRequest, Browser, Call, CodeGrant, EndSessionRequest, Error, Screen, Secret, Turn, UserCredential,
    challenge_of,
};
use utoipa_axum::routes;

use super::{CLIENT, client};
use crate::extract::{ForeignOrigin, Params, Query, Visitor};
use crate::pages::show_from;
use crate::problem::Problem;
use crate::routes::Routes;
use crate::routes::openid::{callback, is_cross_site};
use crate::{Api, Shared};

const CALLBACK: &str = "/auth";
/// Starts the state of the node's own request, and never that of its request to a provider.
const NEXT: &str = "next:";

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(core_login)).routes(routes!(core_auth)).routes(routes!(core_logout, core_logout_link))
}

/// Send the browser to sign in
#[utoipa::path(get, path = "/login", tag = "hivematrix", params(("next" = Option<String>, Query)),
    responses((status = 302)))]
async fn core_login(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Visitor(browser): Visitor,
    Query(mut query): Query,
) -> Result<Response, Problem> {
    api.service.count_sign_in(&call).await?;
    let next = query.optional("next")?.filter(|next| !next.is_empty());
    // Checked now as well, so that nobody signs in only to be turned away.
    let checked = api.service.destination(&client(&api), "next", next.as_deref().unwrap_or("/")).await?;
    let parameters = [
        ("response_type", "code".to_owned()),
        ("client_id", CLIENT.to_owned()),
        ("redirect_uri", api.service.url(CALLBACK)),
        ("state", format!("{NEXT}{}", next.map_or("", |_| checked.as_str()))),
        ("code_challenge", challenge_of(browser.binding())),
        ("code_challenge_method", "S256".to_owned()),
    ];
    let request = AuthorizationRequest::new(parameters.map(|(name, value)| (name.to_owned(), value)).into());
    let turn = api.service.authorize(&call, &browser, &request.returning_to(CALLBACK)).await?;
    Ok(found(&api, &browser, go_on(&api, &call, &browser, turn).await?))
}

/// Where a sign-in returns to. It sends the browser on with `?token=`
#[utoipa::path(get, path = "/auth", tag = "hivematrix", responses((status = 302)))]
async fn core_auth(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Visitor(browser): Visitor,
    Query(query): Query,
) -> Result<Response, Problem> {
    let answer = callback(query)?;
    let turn = match answer.state.expose().strip_prefix(NEXT) {
        Some(next) => arrive(&api, &call, &browser, answer.code, next).await.map(Turn::from),
        None => match api.service.return_from_provider(&call, &browser, &answer).await {
            Ok(turn) if answer.code.is_some() => go_on(&api, &call, &browser, turn).await,
            Ok(_) => Ok(start_again(&api).into()),
            Err(error) => Err(error),
        },
    };
    let turn = turn.or_else(|error| match error {
        Error::InvalidGrant(_) | Error::Denied { code: "invalid_ticket", .. } => Ok(start_again(&api).into()),
        error => Err(error),
    });
    Ok(found(&api, &browser, turn?))
}

/// Sign out, here and at the provider
#[utoipa::path(post, path = "/logout", tag = "hivematrix", params(("redirect" = Option<String>, Query)),
    responses((status = 302)))]
async fn core_logout(
    State(api): State<Shared>,
    Extension(call): Extension<Call>,
    Visitor(browser): Visitor,
    ForeignOrigin(origin): ForeignOrigin,
    headers: HeaderMap,
    Query(mut query): Query,
) -> Result<Response, Problem> {
    let place = async |field, place: &str| api.service.destination(&client(&api), field, place).await;
    let destination = Some(place("redirect", query.optional("redirect")?.as_deref().unwrap_or("/")).await?);
    let request = EndSessionRequest { client_id: Some(CLIENT.to_owned()), destination, ..Default::default() };
    let mut turn = api.service.end_browser_session(&call, &browser, &request).await?;
    // The application's own pages speak for the person. After any other, the person is asked.
    let is_own = match origin {
        Some(origin) => origin != "null" && place("origin", &origin).await.is_ok(),
        None => !is_cross_site(&headers),
    };
    if let (Screen::ConfirmSignOut { ticket }, true) = (&turn.screen, is_own) {
        turn = api.service.confirm_sign_out(&call, &browser, ticket).await?;
    }
    let mut response = found(&api, &browser, turn);
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-cache, no-store, must-revalidate"));
    Ok(response)
}

/// The same, for a browser that is redirected here
#[utoipa::path(get, path = "/logout", tag = "hivematrix", params(("redirect" = Option<String>, Query)),
    responses((status = 302)))]
async fn core_logout_link(
    api: State<Shared>,
    call: Extension<Call>,
    browser: Visitor,
    origin: ForeignOrigin,
    headers: HeaderMap,
    query: Query,
) -> Result<Response, Problem> {
    core_logout(api, call, browser, origin, headers, query).await
}

/// Takes the step to [`CALLBACK`] here, if that is where the turn leads.
async fn go_on(api: &Api, call: &Call, browser: &Browser, turn: Turn) -> Result<Turn, Error> {
    let Screen::Redirect(url) = &turn.screen else { return Ok(turn) };
    let Some(query) = url.expose().strip_prefix(&format!("{}?", api.service.url(CALLBACK))) else { return Ok(turn) };
    let unreadable = |_| Error::Internal("an authorization response could not be read");
    let answer = Params::parse(query.as_bytes()).and_then(callback).map_err(unreadable)?;
    let next = answer.state.expose().trim_start_matches(NEXT);
    Ok(Turn { screen: arrive(api, call, browser, answer.code, next).await?, cookies: turn.cookies })
}

async fn arrive(api: &Api, call: &Call, browser: &Browser, code: Option<Secret>, next: &str) -> Result<Screen, Error> {
    // Starting again would go round for ever, since the provider would vouch for the same person at once.
    let code = code.ok_or(Error::Forbidden("this account may not sign in here; ask an admin"))?;
    let client = client(api);
    let grant =
        CodeGrant { code, redirect_uri: api.service.url(CALLBACK), code_verifier: Some(browser.binding().clone()) };
    let token = api.service.spend_code(call, &client, &grant).await?.access_token;
    let destination = match next {
        "" => {
            let credential = UserCredential { token: token.clone(), foreign_origin: None };
            let holder = api.service.authenticate_user(call, &credential).await?;
            api.service.destination(&client, "home", &api.service.home_page(call, &holder, &token).await?.url).await?
        }
        next => api.service.destination(&client, "next", next).await?,
    };
    Ok(Screen::Redirect(destination.with("token", &token)))
}

fn start_again(api: &Api) -> Screen {
    Screen::Redirect(Secret::new(api.service.url("/login")))
}

fn found(api: &Api, browser: &Browser, turn: Turn) -> Response {
    let mut response = show_from(api, browser, turn, "oauth/");
    if response.status() == StatusCode::SEE_OTHER {
        *response.status_mut() = StatusCode::FOUND;
    }
    response
}
