//! What a client's fields may hold.

use std::collections::BTreeSet;

use quorate_domain::model::client::CertificateName;
use quorate_domain::model::{Algorithm, Client, GrantType};
use quorate_domain::{
    BUILT_IN_PREFIX, PERMISSION_DELEGATE, PERMISSION_LEASE, PERMISSION_REGISTER, PERMISSION_SESSIONS,
};
use url::Url;

use crate::base::Error;
use crate::base::input::{TEXT, WORD, each, is_line, is_text, is_word, require};
use crate::base::urls::{is_loopback, page_origin_of};
use crate::settings::MAX_LIFETIME;
use crate::tenancy::client_auth::takes_assertions;

const MAX_GRACE_S: u64 = 3600;
const PERMISSIONS: [&str; 4] = [PERMISSION_SESSIONS, PERMISSION_LEASE, PERMISSION_DELEGATE, PERMISSION_REGISTER];

/// The client, with the fields that follow from the others.
pub(in crate::tenancy) fn checked(client: Client) -> Result<Client, Error> {
    require("name", is_text(&client.name), TEXT)?;
    check_rights(&client)?;
    each("scopes", &client.scopes, is_word, WORD)?;
    each("audiences", &client.audiences, is_word, WORD)?;
    each("audiences", &client.audiences, |name| !name.starts_with(BUILT_IN_PREFIX), "not start with quorate:")?;
    let is_listed = |name: &str| client.audiences.iter().any(|own| own == name);
    each("own_audiences", &client.own_audiences, is_listed, "be among the client's audiences")?;

    let uri_rule = "be an absolute URI in ASCII that a browser can be sent to, without a fragment";
    each("redirect_uris", &client.redirect_uris, is_redirect, uri_rule)?;
    each("post_logout_redirect_uris", &client.post_logout_redirect_uris, is_redirect, uri_rule)?;
    let origin = |text: &str| page_origin_of(text).is_some_and(|origin| origin == text);
    each("allowed_origins", &client.allowed_origins, origin, "be an origin, such as https://app.example.com")?;
    require("remember_consent", !(client.forgets_consent && client.skip_consent), "be true unless require_consent is")?;
    let signs_in = client.backchannel_logout_uri.is_empty() || client.has_grant(GrantType::AuthorizationCode);
    require("backchannel_logout_uri", signs_in, "be absent without the grant authorization_code")?;
    require(
        "id_token_alg",
        !matches!(client.id_algorithm(), Algorithm::Hs256 | Algorithm::Es256Secp256k1),
        "be RS256, ES256 or EdDSA",
    )?;

    for (field, ttl) in
        [("access_token_ttl", client.access_token_ttl_s), ("refresh_token_ttl", client.refresh_token_ttl_s)]
    {
        let sane = ttl.is_none_or(|ttl| (1..=MAX_LIFETIME.as_secs()).contains(&ttl));
        require(field, sane, "be between one second and ten years")?;
    }
    require("refresh_grace", client.refresh_grace_s <= MAX_GRACE_S, "be at most an hour")?;
    if client.registration.is_some() {
        check_self_registered(&client)?;
    }
    let origins: BTreeSet<_> = client.redirect_uris.iter().filter_map(|uri| page_origin_of(uri)).collect();
    Ok(Client { redirect_origins: origins.into_iter().collect(), ..client })
}

/// Anyone could be behind it, so not even an admin can give it more than a person's consent does.
fn check_self_registered(client: &Client) -> Result<(), Error> {
    let rule = |rule| format!("{rule} for a client that registered itself");
    let by_consent = |grant: &str| GrantType::named(grant).is_some_and(suits_public_client);
    each("grant_types", &client.grant_types, by_consent, &rule("be one that needs a person"))?;
    require("permissions", client.permissions.is_empty(), &rule("be empty"))?;
    require("remember_consent", client.forgets_consent, &rule("be false"))?;
    warnings(client).into_iter().next().map_or(Ok(()), |warning| Err(Error::Invalid(warning)))
}

/// Release 1 allows these, so an admin cannot be refused them.
pub(super) fn warnings(client: &Client) -> Vec<String> {
    let warn = |uri: &String| {
        let url = Url::parse(uri).ok()?;
        let danger = if url.scheme() == "http" && !is_loopback(&url) {
            "is not https, so anyone on the network can read its codes"
        } else if url.query_pairs().any(|(name, _)| ["code", "state", "iss", "error"].contains(&&*name)) {
            "has a parameter that a response will repeat"
        } else {
            return None;
        };
        Some(format!("redirect_uris: {uri} {danger}"))
    };
    client.redirect_uris.iter().filter_map(warn).collect()
}

/// From the subject, the DNS name and the URI, of which a request may have one.
pub(super) fn certificate_name(fields: [&Option<String>; 3]) -> Result<Option<CertificateName>, Error> {
    let kinds = [CertificateName::SubjectDn, CertificateName::SanDns, CertificateName::SanUri];
    let given: Vec<_> = fields.into_iter().zip(kinds).filter_map(|(name, kind)| Some((name.as_ref()?, kind))).collect();
    let sound = given.len() <= 1 && given.iter().all(|(name, _)| is_line(name, 1000));
    require("tls_client_auth", sound, "have one of subject_dn, san_dns and san_uri, of up to 1000 bytes")?;
    Ok(given.first().map(|(name, kind)| kind((*name).clone())))
}

fn check_rights(client: &Client) -> Result<(), Error> {
    let known = |grant: &str| GrantType::named(grant).is_some();
    each("grant_types", &client.grant_types, known, &format!("be one of {:?}", GrantType::ALL.map(GrantType::name)))?;
    let known = |permission: &str| PERMISSIONS.contains(&permission);
    each("permissions", &client.permissions, known, &format!("be one of {PERMISSIONS:?}"))?;
    let built_in = client.id.starts_with(BUILT_IN_PREFIX);
    if built_in {
        require(
            "grant_types",
            client.grant_types == [GrantType::RefreshToken.name()],
            "stay as it is for the built-in client",
        )?;
    } else if client.public {
        let safe = |grant: &str| GrantType::named(grant).is_some_and(suits_public_client);
        each(
            "grant_types",
            &client.grant_types,
            safe,
            "be authorization_code, refresh_token or a device's for a public client",
        )?;
    }
    require("permissions", client.permissions.is_empty() || !(built_in || client.public), "be empty without a secret")?;
    let certified = client.certificate_name.is_some() || client.binds_tokens;
    require(
        "tls_client_auth",
        !certified || !(built_in || client.public),
        "be absent for a public or built-in client",
    )?;
    let signs = !takes_assertions(client) || !(built_in || client.public || client.certificate_name.is_some());
    require(
        "jwks, jwks_uri and workload",
        signs,
        "be absent for a public or built-in client, or with tls_client_auth",
    )?;
    require("enabled", !(built_in && client.disabled), "be true for the built-in client; suspend the tenant instead")?;
    // Its tokens come from sign-ins, which take no proof.
    require("dpop_bound_access_tokens", !(built_in && client.requires_dpop), "be false for the built-in client")?;
    let reachable = !client.has_grant(GrantType::AuthorizationCode) || !client.redirect_uris.is_empty();
    require("redirect_uris", reachable, "not be empty with the grant authorization_code")
}

/// Whether it is safe for a client that anyone can pass for.
fn suits_public_client(grant: GrantType) -> bool {
    match grant {
        GrantType::AuthorizationCode | GrantType::RefreshToken | GrantType::DeviceCode => true,
        GrantType::ClientCredentials | GrantType::TokenExchange => false,
    }
}

/// RFC 6749 §3.1.2
fn is_redirect(uri: &str) -> bool {
    let followable = |url: Url| {
        url.fragment().is_none() && !["javascript", "data", "vbscript", "blob", "file"].contains(&url.scheme())
    };
    uri.len() <= 2000 && uri.bytes().all(|byte| byte.is_ascii_graphic()) && Url::parse(uri).is_ok_and(followable)
}
