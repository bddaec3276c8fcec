//! Quorate's cookies. Each is `HttpOnly`, and `SameSite=Lax` but for an operator's, which is `Strict`.

use axum::http::header::{COOKIE, SET_COOKIE};
use axum::http::{HeaderMap, HeaderValue, Uri};
use cookie::time::Duration;
use cookie::{Cookie, CookieBuilder, SameSite};
use quorate_service::oidc::{self, AppCookie, Browser};
use quorate_service::tokens::Tokens;
use quorate_service::{Error, Secret};

pub(crate) const ACCESS: &str = "quorate_access";
pub(crate) const REFRESH: &str = "quorate_refresh";
const BINDING: &str = "quorate_browser";
const MEMORY: &str = "quorate_device";
const OPERATOR: &str = "quorate_operator";
const PARKED: &str = "quorate_parked";
const SESSION_OF: &str = "quorate_session_";
const APP_SESSION_OF: &str = "quorate_app_";
const APP_BINDING: &str = "quorate_visit_";
/// Of either kind, how many are looked at.
const MAX_APP_COOKIES: usize = 32;

pub(crate) fn read(headers: &HeaderMap, name: &str) -> Option<Secret> {
    all(headers).find(|cookie| cookie.name() == name).map(|cookie| Secret::new(cookie.value().to_owned()))
}

/// The names of a session's two cookies, and the route under which the refresh token's is sent.
pub(crate) struct Pair {
    pub access: &'static str,
    pub refresh: &'static str,
    pub refresh_path: &'static str,
}

pub(crate) const OWN: Pair = Pair { access: ACCESS, refresh: REFRESH, refresh_path: "/v1/auth" };

/// Sets the cookies of a session of the built-in client, or without tokens clears them.
pub(crate) fn set_tokens(headers: &mut HeaderMap, issuer: &str, pair: &Pair, tokens: Option<&Tokens>) {
    let base = issuer.parse::<Uri>().map(|issuer| issuer.path().trim_end_matches('/').to_owned()).unwrap_or_default();
    let access = tokens.map(|tokens| (tokens.access_token.expose(), tokens.expires_in));
    let refresh = tokens.and_then(|tokens| Some((tokens.refresh_token.as_ref()?.expose(), tokens.refresh_expires_in)));
    let refresh_path = format!("{base}{}", pair.refresh_path);
    for (name, path, token) in [(pair.access, "/".to_owned(), access), (pair.refresh, refresh_path, refresh)] {
        let (value, lifetime_s) = token.unwrap_or_default();
        set(headers, Cookie::build((name, value)).path(path).secure(true).max_age(seconds(lifetime_s)));
    }
}

pub(crate) fn browser(headers: &HeaderMap, issuer: &str) -> Result<Browser, Error> {
    let of_tenant = format!("{}{SESSION_OF}", prefix(issuer));
    let sessions = all(headers).filter_map(|cookie| {
        Some((cookie.name().strip_prefix(&of_tenant)?.to_owned(), Secret::new(cookie.value().to_owned())))
    });
    let mut browser = Browser::new(read(headers, &format!("{}{BINDING}", prefix(issuer))), sessions.collect())?;
    browser.parked = read(headers, &format!("{}{PARKED}", prefix(issuer)));
    browser.memory = read(headers, &format!("{}{MEMORY}", prefix(issuer)));
    Ok(browser)
}

pub(crate) fn set_binding(headers: &mut HeaderMap, issuer: &str, browser: &Browser) {
    set(headers, of_pages(issuer, BINDING, browser.binding()));
}

pub(crate) fn set_of_pages(headers: &mut HeaderMap, issuer: &str, cookie: &oidc::Cookie) {
    let (name, value, lifetime) = match cookie {
        oidc::Cookie::Session { tenant, value, lifetime } => {
            (format!("{SESSION_OF}{tenant}"), value, seconds(lifetime.as_secs()))
        }
        // As long as what is sealed in it.
        oidc::Cookie::Parked(value) => (PARKED.to_owned(), value, Duration::minutes(30)),
        // The longest that browsers allow.
        oidc::Cookie::Memory(value) => (MEMORY.to_owned(), value, Duration::days(400)),
    };
    set(headers, of_pages(issuer, &name, value).max_age(lifetime));
}

/// The cookies of an application behind a gateway. They are set at its host, and not at Quorate's.
pub(crate) struct AppCookies<'a> {
    pub client: &'a str,
    pub secure: bool,
    pub domain: Option<&'a str>,
}

impl AppCookies<'_> {
    /// The values of the sessions' and of the bindings'.
    pub fn read(&self, headers: &HeaderMap) -> (Vec<Secret>, Vec<Secret>) {
        let (session, binding) = (self.name(APP_SESSION_OF, self.client), self.name(APP_BINDING, ""));
        let values = |is_meant: &dyn Fn(&str) -> bool| {
            let meant = all(headers).filter(|cookie| is_meant(cookie.name())).take(MAX_APP_COOKIES);
            meant.map(|cookie| Secret::new(cookie.value().to_owned())).collect()
        };
        (values(&|name| name == session), values(&|name| name.starts_with(&binding)))
    }

    pub fn set(&self, headers: &mut HeaderMap, cookie: &AppCookie) {
        let cookie = match cookie {
            AppCookie::Binding(value) => {
                Cookie::build((self.name(APP_BINDING, value.expose().get(..8).unwrap_or_default()), value.expose()))
            }
            AppCookie::Session { proof, lifetime_s } => {
                Cookie::build((self.name(APP_SESSION_OF, self.client), proof.expose())).max_age(seconds(*lifetime_s))
            }
        };
        let cookie = cookie.path("/").secure(self.secure);
        set(headers, self.domain.into_iter().fold(cookie, |cookie, domain| cookie.domain(domain)));
    }

    fn name(&self, kind: &str, own: &str) -> String {
        let prefix = match (self.secure, self.domain) {
            (false, _) => "",
            (true, None) => "__Host-",
            (true, Some(_)) => "__Secure-",
        };
        format!("{prefix}{kind}{own}")
    }
}

/// A cookie goes to every port and path of its host, and with requests that other pages make. So it has only half of an
/// operator's token. The console keeps the rest, which no other origin can read, and sends it as a header.
pub(crate) fn operator_token(headers: &HeaderMap, issuer: &str) -> Option<Secret> {
    let rest = headers.get("x-quorate-console")?.to_str().ok()?;
    let first = read(headers, &format!("{}{OPERATOR}", prefix(issuer)))?;
    Some(Secret::new(format!("{}{rest}", first.expose())))
}

/// The headers that set an operator's cookie until the browser closes, or without a token clear it.
pub(crate) fn of_operator(issuer: &str, token: Option<&Secret>) -> HeaderMap {
    let (mut headers, empty) = (HeaderMap::new(), Secret::new(String::new()));
    let cookie = of_pages(issuer, OPERATOR, token.unwrap_or(&empty)).same_site(SameSite::Strict);
    set(&mut headers, if token.is_some() { cookie } else { cookie.max_age(Duration::ZERO) });
    headers
}

/// Under an `http` issuer, which is for development, not every browser would keep a `Secure` cookie.
fn of_pages<'a>(issuer: &str, name: &str, value: &'a Secret) -> CookieBuilder<'a> {
    Cookie::build((format!("{}{name}", prefix(issuer)), value.expose())).path("/").secure(!prefix(issuer).is_empty())
}

/// No sibling host can set a cookie that has this prefix.
fn prefix(issuer: &str) -> &'static str {
    if issuer.starts_with("http:") { "" } else { "__Host-" }
}

fn set(headers: &mut HeaderMap, cookie: CookieBuilder<'_>) {
    let same_site = cookie.inner().same_site().unwrap_or(SameSite::Lax);
    if let Ok(value) = HeaderValue::try_from(cookie.http_only(true).same_site(same_site).to_string()) {
        headers.append(SET_COOKIE, value);
    }
}

fn seconds(seconds: u64) -> Duration {
    Duration::seconds(seconds.try_into().unwrap_or(i64::MAX))
}

/// Another application on the same host may have cookies that are not ASCII.
fn all(headers: &HeaderMap) -> impl Iterator<Item = Cookie<'_>> {
    let pairs = headers.get_all(COOKIE).iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    pairs
        .filter_map(|pair| Cookie::parse(std::str::from_utf8(pair).ok()?).ok())
        .filter(|cookie| !cookie.value().is_empty())
}
