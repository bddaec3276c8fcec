//! The names that a provider goes by, and where it is reached.

use quorate_domain::model::Provider;
use url::{Position, Url};

/// Stands for a directory's id in an issuer that serves many.
pub(super) const ANY_DIRECTORY: &str = "{tenantid}";
/// Entra's directory of personal accounts, which `organizations` leaves out.
const PERSONAL_ACCOUNTS: &str = "9188040d-6c67-4c5b-b112-36a304b66dad";

/// Whether a token or a browser that names `iss` can be from this provider.
pub(crate) fn goes_by(provider: &Provider, iss: &str) -> bool {
    match &provider.options().directories[..] {
        [] => goes_by_in(provider, iss, ANY_DIRECTORY),
        directories => directories.iter().any(|directory| goes_by_in(provider, iss, directory)),
    }
}

pub(super) fn goes_by_in(provider: &Provider, iss: &str, directory: &str) -> bool {
    let issuer = template(provider).replace(ANY_DIRECTORY, directory);
    // Google's tokens may name its host alone.
    let host = issuer.trim_end_matches('/').split_once("://").map(|(_, rest)| rest).filter(|rest| !rest.contains('/'));
    same(iss, &issuer) || same(iss, &inward(provider, &issuer)) || host == Some(iss)
}

/// Whether a discovery document that names `issuer` is this provider's. One for many directories may stand for one.
pub(super) fn is_described_by(provider: &Provider, issuer: &str) -> bool {
    let own = provider.issuer.split('/');
    goes_by(provider, issuer)
        || own.chain([ANY_DIRECTORY]).any(|directory| {
            let issuer = issuer.replace(ANY_DIRECTORY, directory);
            goes_by_in(provider, &issuer, ANY_DIRECTORY)
        })
}

pub(super) fn serves_many(provider: &Provider) -> bool {
    template(provider).contains(ANY_DIRECTORY)
}

/// None for plain OAuth 2, which has no such document.
pub(super) fn discovery_url(provider: &Provider) -> Option<String> {
    if !provider.discovery_url.is_empty() {
        return Some(provider.discovery_url.clone());
    }
    let directory = match &provider.options().directories[..] {
        // An application that is registered for one directory may not use the shared endpoints.
        [only] => only,
        many if many.iter().any(|directory| directory == PERSONAL_ACCOUNTS) => "common",
        _ => "organizations",
    };
    let issuer = inward(provider, &provider.issuer.replace(ANY_DIRECTORY, directory));
    let url = format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/'));
    Some(url).filter(|_| !provider.options().plain_oauth)
}

/// A URL of the provider's, as Quorate reaches it.
pub(super) fn inward(provider: &Provider, url: &str) -> String {
    bases(provider).and_then(|(public, internal)| rebased(url, &public, &internal)).unwrap_or_else(|| url.to_owned())
}

/// A URL of the provider's, as a browser reaches it.
pub(super) fn outward(provider: &Provider, url: &str) -> String {
    bases(provider).and_then(|(public, internal)| rebased(url, &internal, &public)).unwrap_or_else(|| url.to_owned())
}

/// The issuer as its tokens have it, which for many directories is never the name of a shared endpoint.
fn template(provider: &Provider) -> String {
    if provider.options().directories.is_empty() {
        return provider.issuer.clone();
    }
    let any = format!("/{ANY_DIRECTORY}/");
    provider.issuer.replace("/common/", &any).replace("/organizations/", &any)
}

/// What differs between the issuer and `internal_url`: their origins, or else the whole of each.
fn bases(provider: &Provider) -> Option<(String, String)> {
    let (internal, public) = (Url::parse(&provider.options().internal_url).ok()?, Url::parse(&provider.issuer).ok()?);
    let path = internal.path().trim_end_matches('/');
    let origins_only = path.is_empty() || path == public.path().trim_end_matches('/');
    let base = |url: &Url| {
        url[..if origins_only { Position::BeforePath } else { Position::AfterPath }].trim_end_matches('/').to_owned()
    };
    Some((base(&public), base(&internal)))
}

fn rebased(url: &str, from: &str, to: &str) -> Option<String> {
    let rest = url.strip_prefix(from).filter(|rest| rest.is_empty() || rest.starts_with(['/', '?']))?;
    Some(format!("{to}{rest}"))
}

fn same(a: &str, b: &str) -> bool {
    a.trim_end_matches('/') == b.trim_end_matches('/')
}
