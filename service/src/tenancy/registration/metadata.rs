//! What a client says of itself (RFC 7591 §2), and what it is told in return (§3.2.1).

use quorate_domain::model::{Client, GrantType, Registration};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use url::Url;
use utoipa::ToSchema;

use crate::base::input::{parse, require};
use crate::base::{Error, Secret};
use crate::state::Reader;
use crate::tenancy::ClientAuthMethod;
use crate::tenancy::clients::{USUAL_SCOPES, checked, key_set, shown_keys};

const MAX_REDIRECTS: usize = 20;
const MAX_REDIRECTS_BYTES: usize = 4096;

/// A member that is unknown is ignored (§2). So is `scope`, since the tenant says what such a client may ask for.
#[derive(Deserialize)]
pub(super) struct Metadata {
    client_name: Option<String>,
    redirect_uris: Option<Vec<String>>,
    grant_types: Option<Vec<String>>,
    response_types: Option<Vec<String>>,
    token_endpoint_auth_method: Option<String>,
    jwks: Option<Value>,
    jwks_uri: Option<String>,
    dpop_bound_access_tokens: Option<bool>,
    require_pushed_authorization_requests: Option<bool>,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct Registered {
    pub client_id: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_secret: Option<Secret>,
    /// In seconds since 1970.
    pub client_id_issued_at: u64,
    /// Always 0, for never, beside a secret.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_secret_expires_at: Option<u64>,
    pub client_name: String,
    pub redirect_uris: Vec<String>,
    /// Those that it asked for and may have.
    pub grant_types: Vec<String>,
    pub response_types: Vec<&'static str>,
    pub token_endpoint_auth_method: String,
    /// All that it may ask people for today.
    pub scope: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    pub jwks: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jwks_uri: Option<String>,
    pub dpop_bound_access_tokens: bool,
    pub require_pushed_authorization_requests: bool,
}

impl Metadata {
    pub fn parse(members: Value) -> Result<Self, Error> {
        require("the metadata", members.is_object(), "be a JSON object").and_then(|()| parse(members)).map_err(unusable)
    }

    /// The record `old`, with all that a client decides for itself replaced.
    pub fn onto(&self, old: Client, by_document: bool) -> Result<Client, Error> {
        self.try_onto(old, by_document).map_err(unusable)
    }

    fn try_onto(&self, old: Client, by_document: bool) -> Result<Client, Error> {
        let usual = if by_document { ClientAuthMethod::None } else { ClientAuthMethod::Secret };
        let method = self.token_endpoint_auth_method.as_deref().map_or(Some(usual), ClientAuthMethod::named);
        let keys = match method {
            Some(ClientAuthMethod::Assertion) => key_set("", self.jwks.as_ref(), self.jwks_uri.as_deref())?,
            _ => None,
        };
        let is_possible = match method {
            Some(ClientAuthMethod::None) => true,
            Some(ClientAuthMethod::Secret) => !by_document,
            Some(ClientAuthMethod::Assertion) => keys.is_some(),
            Some(ClientAuthMethod::Certificate) | None => false,
        };
        let rule =
            "be none, or private_key_jwt with keys, or outside a document client_secret_basic or client_secret_post";
        require("token_endpoint_auth_method", is_possible, rule)?;

        // A client describes itself alike to every server, so what is not offered here is left out (§3.2.1).
        let asks_for = |grant: &GrantType| match &self.grant_types {
            Some(asked) => asked.iter().any(|name| name == grant.name()),
            None => *grant == GrantType::AuthorizationCode,
        };
        // A device's request would not say which tenant's record of a document it means.
        let offered = [GrantType::AuthorizationCode, GrantType::RefreshToken].into_iter();
        let grants = offered.chain((!by_document).then_some(GrantType::DeviceCode)).filter(asks_for);

        let redirect_uris = self.redirect_uris.clone().unwrap_or_default();
        let bytes: usize = redirect_uris.iter().map(String::len).sum();
        let rule = format!("have at most {MAX_REDIRECTS} items, of {MAX_REDIRECTS_BYTES} bytes in all");
        require("redirect_uris", redirect_uris.len() <= MAX_REDIRECTS && bytes <= MAX_REDIRECTS_BYTES, &rule)?;
        let host = || Some(Url::parse(old.public_id()).ok()?.host_str()?.to_owned());
        let name = self.client_name.clone().filter(|name| !name.trim().is_empty()).or_else(host);
        let client = Client {
            name: name.unwrap_or_else(|| "An application without a name".to_owned()),
            grant_types: grants.map(|grant| grant.name().to_owned()).collect(),
            public: method == Some(ClientAuthMethod::None),
            keys,
            redirect_uris,
            requires_dpop: self.dpop_bound_access_tokens == Some(true),
            requires_pushed_requests: self.require_pushed_authorization_requests == Some(true),
            scopes: if old.fence == 0 { USUAL_SCOPES.map(String::from).into() } else { old.scopes },
            registration: old.registration.or(Some(Registration { by_document, ..Registration::default() })),
            forgets_consent: true,
            claims_follow_scope: true,
            ..old
        };
        require("grant_types", client.signs_people_in(), "have authorization_code, or a device's grant")?;
        let takes_codes = self.response_types.as_ref().is_none_or(|types| types.iter().any(|it| it == "code"));
        require("response_types", takes_codes || !client.has_grant(GrantType::AuthorizationCode), "have code")?;
        checked(client)
    }
}

/// §3.2.2
pub(super) fn unusable(error: Error) -> Error {
    let Error::Invalid(detail) = error else { return error };
    let code = if detail.starts_with("redirect_uris") { "invalid_redirect_uri" } else { "invalid_client_metadata" };
    Error::Protocol { code, detail: if detail.starts_with("name:") { format!("client_{detail}") } else { detail } }
}

impl Registered {
    pub(super) fn new(reader: &Reader<'_>, client: &Client, asked: &Metadata, secret: Option<Secret>) -> Self {
        let offered = reader.view.tenant(&client.tenant).map(|tenant| tenant.record().registration_policy());
        let more = offered.into_iter().flat_map(|policy| &policy.scopes).filter(|it| !client.scopes.contains(it));
        let (jwks, jwks_uri) = shown_keys(client.keys.as_ref());
        let method = asked.token_endpoint_auth_method.clone();
        Self {
            client_id: client.id.clone(),
            client_secret_expires_at: secret.as_ref().map(|_| 0),
            client_secret: secret,
            client_id_issued_at: client.created_at_ms / 1000,
            client_name: client.name.clone(),
            redirect_uris: client.redirect_uris.clone(),
            grant_types: client.grant_types.clone(),
            response_types: client.has_grant(GrantType::AuthorizationCode).then_some("code").into_iter().collect(),
            token_endpoint_auth_method: method.unwrap_or_else(|| ClientAuthMethod::of(client).name().to_owned()),
            scope: client.scopes.iter().chain(more).cloned().collect::<Vec<_>>().join(" "),
            jwks,
            jwks_uri,
            dpop_bound_access_tokens: client.requires_dpop,
            require_pushed_authorization_requests: client.requires_pushed_requests,
        }
    }
}
