//! DPoP (RFC 9449). Only a node judges a proof: this is what to tell it, and the URL that a proof must name.

use std::sync::Once;

use reqwest::Url;

use crate::secret::Secret;
use crate::{BuildError, Rejection};

/// Those that a node takes for a proof.
pub(crate) const ALGORITHMS: [&str; 11] =
    ["ES256", "ES384", "ES512", "EdDSA", "Ed25519", "PS256", "PS384", "PS512", "RS256", "RS384", "RS512"];

/// A request's `DPoP` header, and what that must be about. It goes to [`Caller::dpop`](crate::Caller::dpop).
#[derive(Debug, Clone)]
pub struct DpopProof {
    pub(crate) proof: Secret,
    pub(crate) method: String,
    pub(crate) url: String,
}

/// What a caller has shown of the key that its token is bound to.
#[derive(Debug, Clone)]
pub(crate) enum Possession {
    Unchecked(DpopProof),
    /// The thumbprint of the key. Only a [`Principal`](crate::Principal) has one, so nothing that is kept for the
    /// checks of a bound token can be reached without a proof.
    Proven(String),
}

/// Where callers reach this service. The `Host` header cannot say, since whoever has been sent a proof for another host
/// could send that.
pub(crate) struct PublicUrl {
    /// Without a slash at its end.
    base: Option<String>,
    warning: Once,
}

impl DpopProof {
    /// `proof` is the header: empty if there was none, and joined by commas if there were several. `url` is the
    /// request's as its sender knows it. Take its origin from your own settings, and never from `Host`.
    pub fn new(proof: impl Into<String>, method: impl Into<String>, url: impl Into<String>) -> Self {
        Self { proof: Secret::new(proof), method: method.into(), url: url.into() }
    }
}

impl PublicUrl {
    pub fn new(given: Option<&str>, audience: Option<&str>) -> Result<Self, BuildError> {
        let base = match given {
            Some(url) => Some(web_url(url).ok_or_else(|| not_a_web_url("the public URL"))?.to_string()),
            None => audience.and_then(web_url).map(|url| url.origin().ascii_serialization()),
        };
        Ok(Self { base: base.map(|base| base.trim_end_matches('/').to_owned()), warning: Once::new() })
    }

    pub fn of(&self, path: &str) -> Result<String, Rejection> {
        let Some(base) = &self.base else {
            self.warning.call_once(|| {
                tracing::warn!("DPoP requests are refused: set `public_url`, since the audience is not a URL");
            });
            return Err(Rejection::InvalidProof);
        };
        // A node would resolve these and a router would not, so a proof for one route could open another.
        let climbs = |segment: &str| matches!(&*segment.to_ascii_lowercase().replace("%2e", "."), "." | "..");
        let is_plain = path.starts_with('/') && !path.contains('\\') && !path.split('/').any(climbs);
        is_plain.then(|| format!("{base}{path}")).ok_or(Rejection::InvalidProof)
    }
}

pub(crate) fn web_url(text: &str) -> Option<Url> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"))?;
    (url.username().is_empty() && url.password().or(url.query()).or(url.fragment()).is_none()).then_some(url)
}

pub(crate) fn not_a_web_url(what: &str) -> BuildError {
    BuildError::new(format!("{what} must be an http:// or https:// URL, with no user, query or fragment"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_url_is_from_the_setting_or_else_the_audiences_origin() {
        let url = |given, audience| PublicUrl::new(given, Some(audience)).unwrap().of("/a");
        assert_eq!(url(Some("https://edge.test/v2/"), "https://api.test/mcp").unwrap(), "https://edge.test/v2/a");
        assert_eq!(url(None, "https://api.test:8443/mcp").unwrap(), "https://api.test:8443/a");
        assert_eq!(url(None, "urn:api"), Err(Rejection::InvalidProof));
        for wrong in ["edge.test", "ftp://edge.test", "https://me@edge.test", "https://edge.test/?a"] {
            assert!(PublicUrl::new(Some(wrong), None).is_err(), "{wrong}");
        }
    }

    #[test]
    fn a_path_that_could_be_read_as_another_has_no_url() {
        let public = PublicUrl::new(Some("https://edge.test/v2"), None).unwrap();
        for path in ["/files/../me", "/%2E%2e/other", "/./me", "/files\\..\\me", "*", ""] {
            assert_eq!(public.of(path), Err(Rejection::InvalidProof), "{path}");
        }
        assert!(public.of("/files/..hidden/a.b").is_ok());
    }
}
