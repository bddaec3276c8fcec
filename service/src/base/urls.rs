//! Checking and building URLs.

use url::Url;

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
