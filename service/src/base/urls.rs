//! Checking and building URLs.

use url::{Host, Url};

use super::secret::Secret;

/// The rule that [`is_web_url`] checks.
pub(crate) const WEB_URL: &str = "be an http or https URL of up to 2000 ASCII characters, without a user or a fragment";

pub(crate) fn is_web_url(text: &str) -> bool {
    let bare = |url: &Url| url.username().is_empty() && url.password().is_none() && url.fragment().is_none();
    let plain = text.len() <= 2000 && text.bytes().all(|byte| byte.is_ascii_graphic());
    plain && Url::parse(text).is_ok_and(|url| matches!(url.scheme(), "http" | "https") && bare(&url))
}

pub(crate) fn origin_of(uri: &str) -> Option<String> {
    let url = Url::parse(uri).ok().filter(|url| matches!(url.scheme(), "http" | "https"))?;
    Some(url.origin().ascii_serialization())
}

/// As [`origin_of`], and also for the pages of an app's shell or a browser's extension, such as `capacitor://localhost`.
pub(crate) fn page_origin_of(uri: &str) -> Option<String> {
    origin_of(uri).or_else(|| {
        let url = Url::parse(uri).ok().filter(|url| !url.is_special())?;
        let plain = |host: &&str| host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte));
        let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
        Some(format!("{}://{}{port}", url.scheme(), url.host_str().filter(|host| !host.is_empty()).filter(plain)?))
    })
}

pub(crate) fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost" || name.ends_with(".localhost"),
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

/// The origin and the rest of a URI whose port may vary (RFC 8252 §7.3). It compares text, so that no two parsers can
/// disagree about it.
pub(crate) fn without_loopback_port(uri: &str) -> Option<(&str, &str)> {
    let origins = ["http://127.0.0.1", "http://[::1]", "http://localhost"];
    let (origin, rest) = origins.into_iter().find_map(|origin| Some((origin, uri.strip_prefix(origin)?)))?;
    let (port, rest) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
    let numeric = |port: &str| port.bytes().all(|byte| byte.is_ascii_digit()) && port.parse::<u16>().is_ok();
    (port.is_empty() || port.strip_prefix(':').is_some_and(numeric)).then_some((origin, rest))
}

/// `uri` with the parameters that have a value, after any query of its own (RFC 6749 §3.1.2).
pub(crate) fn with_query(uri: &str, parameters: &[(&str, Option<&str>)]) -> Secret {
    let query = encode(parameters.iter().filter_map(|(name, value)| Some((*name, (*value)?))));
    Secret::new(match (query.is_empty(), uri.contains('?')) {
        (true, _) => uri.to_owned(),
        (false, true) => format!("{uri}&{query}"),
        (false, false) => format!("{uri}?{query}"),
    })
}

pub(crate) fn encode<'a>(parameters: impl Iterator<Item = (&'a str, &'a str)>) -> String {
    url::form_urlencoded::Serializer::new(String::new()).extend_pairs(parameters).finish()
}

/// The other spelling of a URL that has no path. Parsers add the slash, and people leave it out (RFC 3986 §6.2.3).
pub(crate) fn respelled(uri: &str) -> Option<String> {
    let bare = uri.strip_suffix('/').unwrap_or(uri);
    origin_of(uri).filter(|origin| origin == bare).map(|origin| if uri == bare { origin + "/" } else { origin })
}
