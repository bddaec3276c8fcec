//! A client's fields as callers give and see them, and what each may hold.

use quorate_domain::model::{self, Algorithm, Client};
use quorate_domain::{GRANT_CLIENT_CREDENTIALS, GRANT_REFRESH_TOKEN, PERMISSION_SESSIONS, Timestamp};
use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;

use crate::settings::MAX_LIFETIME;
use crate::time::rfc3339;
use crate::{Alg, Error, Secret, random};

const MAX_LIST_ITEMS: usize = 200;
const MAX_GRACE_S: u64 = 3600;

#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewClient {
    pub name: String,
    /// Generated if absent.
    pub client_id: Option<String>,
    /// For a client that moves from another server; 16 characters at least. Generated if absent.
    pub client_secret: Option<Secret>,
    /// `client_credentials`, `refresh_token`, both or neither.
    pub grant_types: Vec<String>,
    #[serde(default)]
    pub scopes: Vec<String>,
    #[serde(default)]
    pub audiences: Vec<String>,
    /// `sessions` lets the client open, list and end sessions.
    #[serde(default)]
    pub permissions: Vec<String>,
    #[serde(default)]
    pub redirect_uris: Vec<String>,
    /// Seconds. The node's setting applies if absent.
    pub access_token_ttl: Option<u64>,
    /// Seconds since the last use. The node's setting applies if absent.
    pub refresh_token_ttl: Option<u64>,
    /// Seconds for which the refresh token last spent still gets the same successor.
    #[serde(default)]
    pub refresh_grace: u64,
    #[serde(default)]
    pub token_profile: TokenProfile,
}

/// How a client's access tokens differ from the usual.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TokenProfile {
    /// ES256 if absent. A key of this algorithm must be active.
    pub alg: Option<Alg>,
}

impl From<TokenProfile> for model::TokenProfile {
    fn from(profile: TokenProfile) -> Self {
        Self { algorithm: profile.alg.map_or(Algorithm::Unspecified, Algorithm::from).into() }
    }
}

/// Fields that are absent stay as they are. A null lifetime goes back to the node's setting.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ClientChange {
    pub name: Option<String>,
    pub grant_types: Option<Vec<String>>,
    pub scopes: Option<Vec<String>>,
    pub audiences: Option<Vec<String>>,
    pub permissions: Option<Vec<String>>,
    pub redirect_uris: Option<Vec<String>>,
    #[serde(default, deserialize_with = "present")]
    pub access_token_ttl: Option<Option<u64>>,
    #[serde(default, deserialize_with = "present")]
    pub refresh_token_ttl: Option<Option<u64>>,
    pub refresh_grace: Option<u64>,
    pub token_profile: Option<TokenProfile>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct ClientInfo {
    pub client_id: String,
    /// Shown only in the reply that sets it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_secret: Option<Secret>,
    pub tenant_id: String,
    pub name: String,
    pub grant_types: Vec<String>,
    pub scopes: Vec<String>,
    pub audiences: Vec<String>,
    pub permissions: Vec<String>,
    pub redirect_uris: Vec<String>,
    pub access_token_ttl: Option<u64>,
    pub refresh_token_ttl: Option<u64>,
    pub refresh_grace: u64,
    pub token_profile: TokenProfile,
    pub created_at: String,
    pub updated_at: String,
}

impl NewClient {
    /// The checked record, still without its incarnation and secret, and the secret if one was supplied.
    pub(super) fn into_record(self, tenant: &str) -> Result<(Client, Option<Secret>), Error> {
        let secret_length = self.client_secret.as_ref().map(|secret| secret.expose().chars().count());
        require("client_secret", secret_length.is_none_or(|n| (16..=512).contains(&n)), "have 16 to 512 characters")?;
        let client = Client {
            id: self.client_id.map_or_else(|| random::bytes::<12>().map(hex::encode), Ok)?,
            tenant: tenant.to_owned(),
            name: self.name,
            grant_types: self.grant_types,
            scopes: self.scopes,
            audiences: self.audiences,
            permissions: self.permissions,
            redirect_uris: self.redirect_uris,
            access_token_ttl_s: self.access_token_ttl,
            refresh_token_ttl_s: self.refresh_token_ttl,
            refresh_grace_s: self.refresh_grace,
            token_profile: Some(self.token_profile.into()),
            ..Client::default()
        };
        Ok((checked(client)?, self.client_secret))
    }
}

impl ClientChange {
    pub(super) fn apply(&self, old: &Client) -> Result<Client, Error> {
        let old = old.clone();
        checked(Client {
            name: self.name.clone().unwrap_or(old.name),
            grant_types: self.grant_types.clone().unwrap_or(old.grant_types),
            scopes: self.scopes.clone().unwrap_or(old.scopes),
            audiences: self.audiences.clone().unwrap_or(old.audiences),
            permissions: self.permissions.clone().unwrap_or(old.permissions),
            redirect_uris: self.redirect_uris.clone().unwrap_or(old.redirect_uris),
            access_token_ttl_s: self.access_token_ttl.unwrap_or(old.access_token_ttl_s),
            refresh_token_ttl_s: self.refresh_token_ttl.unwrap_or(old.refresh_token_ttl_s),
            refresh_grace_s: self.refresh_grace.unwrap_or(old.refresh_grace_s),
            token_profile: self.token_profile.map(Into::into).or(old.token_profile),
            ..old
        })
    }
}

impl ClientInfo {
    pub(super) fn new(client: &Client, client_secret: Option<Secret>) -> Self {
        let client = client.clone();
        Self {
            token_profile: TokenProfile { alg: Alg::of(client.algorithm()) },
            client_id: client.id,
            client_secret,
            tenant_id: client.tenant,
            name: client.name,
            grant_types: client.grant_types,
            scopes: client.scopes,
            audiences: client.audiences,
            permissions: client.permissions,
            redirect_uris: client.redirect_uris,
            access_token_ttl: client.access_token_ttl_s,
            refresh_token_ttl: client.refresh_token_ttl_s,
            refresh_grace: client.refresh_grace_s,
            created_at: rfc3339(Timestamp(client.created_at_ms)),
            updated_at: rfc3339(Timestamp(client.updated_at_ms)),
        }
    }
}

fn checked(client: Client) -> Result<Client, Error> {
    let sized = |text: &str, most: usize| (1..=most).contains(&text.len());
    // No colon: the id is the subject of the client's own tokens, and must not pass for a service's.
    let id_byte = |byte: u8| byte.is_ascii_alphanumeric() || b"._~-".contains(&byte);
    let id = sized(&client.id, 128) && client.id.bytes().all(id_byte) && !client.id.starts_with('.');
    require("client_id", id, "have 1 to 128 letters, digits or any of . _ ~ - and not start with a dot")?;
    let name = sized(client.name.trim(), 200) && client.name.len() <= 200 && !client.name.contains(char::is_control);
    require("name", name, "have 1 to 200 bytes and no control characters")?;

    let grant = |grant: &str| [GRANT_CLIENT_CREDENTIALS, GRANT_REFRESH_TOKEN].contains(&grant);
    each("grant_types", &client.grant_types, grant, "be \"client_credentials\" or \"refresh_token\"")?;
    each("permissions", &client.permissions, |permission| permission == PERMISSION_SESSIONS, "be \"sessions\"")?;
    // RFC 6749 §3.3
    let word = |text: &str| sized(text, 255) && text.bytes().all(|b| b.is_ascii_graphic() && !b"\"\\".contains(&b));
    let word_rule = "have 1 to 255 ASCII characters, without spaces, quotes or backslashes";
    each("scopes", &client.scopes, word, word_rule)?;
    each("audiences", &client.audiences, word, word_rule)?;
    // RFC 6749 §3.1.2
    let uri = |uri: &str| sized(uri, 2000) && url::Url::parse(uri).is_ok_and(|url| url.fragment().is_none());
    each("redirect_uris", &client.redirect_uris, uri, "be an absolute URI without a fragment")?;

    for (field, ttl) in
        [("access_token_ttl", client.access_token_ttl_s), ("refresh_token_ttl", client.refresh_token_ttl_s)]
    {
        require(
            field,
            ttl.is_none_or(|ttl| (1..=MAX_LIFETIME.as_secs()).contains(&ttl)),
            "be between one second and ten years",
        )?;
    }
    require("refresh_grace", client.refresh_grace_s <= MAX_GRACE_S, "be at most an hour")?;
    Ok(client)
}

fn require(field: &str, holds: bool, rule: &str) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::Invalid(format!("{field}: it must {rule}"))) }
}

fn each(field: &str, items: &[String], holds: impl Fn(&str) -> bool, rule: &str) -> Result<(), Error> {
    require(field, items.len() <= MAX_LIST_ITEMS, &format!("have at most {MAX_LIST_ITEMS} items"))?;
    items.iter().enumerate().try_for_each(|(at, item)| {
        require(&format!("{field}[{at}]"), holds(item), rule)?;
        require(&format!("{field}[{at}]"), !items[..at].contains(item), "not repeat an earlier item")
    })
}

/// Tells a field that is null from one that is absent.
fn present<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Option<u64>>, D::Error> {
    Option::deserialize(deserializer).map(Some)
}
