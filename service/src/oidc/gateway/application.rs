//! An application behind a gateway: its client, and the hosts at which its cookie is good.

use quorate_domain::DEFAULT_TENANT;
use quorate_domain::model::{Client, ShareKind};
use url::Url;

use super::{AppRequest, CALLBACK_PATH, Protection};
use crate::base::Error;
use crate::base::input::require;
use crate::base::urls::origin_of;
use crate::oidc::redirect::is_registered;
use crate::oidc::session_proof::Venue;
use crate::state::Reader;
use crate::tenancy::{ANY_TENANT, AuthenticatedClient, served_tenant};

pub(super) struct Application<'a> {
    pub client: AuthenticatedClient<'a>,
    /// Absent if it admits each that its client serves.
    pub tenant: Option<&'a str>,
    /// One of the client's redirects. Registering it is what lets a gateway use the client.
    pub callback: String,
    /// The request's host, or a dot and the cookie's domain.
    pub reach: String,
}

impl<'a> Application<'a> {
    pub fn find(reader: &Reader<'a>, protection: &Protection<'_>, request: &AppRequest) -> Result<Self, Error> {
        let client = reader.view.client(protection.client);
        let client = client.ok_or_else(|| Error::Invalid("client: there is no such client".into()))?;
        // Any tenant can take a client id that is free, so the id alone must not say whose people pass.
        let tenant = match protection.tenant.unwrap_or(DEFAULT_TENANT) {
            ANY_TENANT if reader.view.share(ShareKind::Client, &client.id).is_some() => None,
            id if reader.view.serves(client, id) => Some(served_tenant(reader, client, id)?),
            _ => {
                return Err(Error::Forbidden(
                    "the client does not serve the gateway's tenant, which by default is \"default\"",
                ));
            }
        };
        let reach = match protection.cookie_domain {
            None => request.url.host_str().unwrap_or_default().to_owned(),
            Some(domain) => {
                let reach = format!(".{domain}");
                require(
                    "cookie_domain",
                    is_within(&request.url, &reach),
                    "be the request's host, or a domain above it",
                )?;
                reach
            }
        };
        let callback = callback(client, &request.url, &reach).ok_or(Error::Denied {
            code: "unknown_host",
            detail: "the client's redirect_uris lack /_quorate/callback at this origin, or within its cookie_domain",
        })?;
        Ok(Self { client: AuthenticatedClient::behind_gateway(client)?, tenant, callback, reach })
    }

    pub fn venue(&self) -> Venue<'_> {
        Venue::Application(&self.reach)
    }

    /// Whether pages of another origin may use the cookie. Those within its domain are sent it anyway.
    pub fn admits_origin(&self, origin: &str) -> bool {
        let same_scheme = |url: &Url| self.callback.starts_with(&format!("{}:", url.scheme()));
        let in_domain = Url::parse(origin).is_ok_and(|url| same_scheme(&url) && is_within(&url, &self.reach));
        in_domain || self.client.allowed_origins.iter().chain(&self.client.redirect_origins).any(|own| own == origin)
    }
}

/// The request's own origin is preferred, so that a sign-in does not depend on another host being up.
fn callback(client: &Client, url: &Url, reach: &str) -> Option<String> {
    let own = format!("{}{CALLBACK_PATH}", origin_of(url.as_str())?);
    let shares_cookie = |uri: &&String| {
        let fits =
            |other: Url| other.scheme() == url.scheme() && other.path() == CALLBACK_PATH && is_within(&other, reach);
        Url::parse(uri).is_ok_and(fits)
    };
    is_registered(&client.redirect_uris, &own)
        .then_some(own)
        .or_else(|| client.redirect_uris.iter().find(shares_cookie).cloned())
}

/// Only a reach that is a domain has anything within it.
fn is_within(url: &Url, reach: &str) -> bool {
    let domain = reach.strip_prefix('.').filter(|domain| !domain.is_empty());
    url.domain().zip(domain).is_some_and(|(host, domain)| host == domain || host.ends_with(reach))
}
