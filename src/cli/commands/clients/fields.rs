//! The flags that set a client's fields.

use std::convert::Infallible;
use std::error::Error;
use std::time::Duration;

use serde_json::{Value, json};

use super::assertions::{Keys, Workloads};
use super::parts::Parts;
use crate::cli::admin::given;
use crate::cli::commands::edits::set_given;
use crate::cli::commands::{listed, pair, shared_with};
use crate::node::settings::value::Value as _;

#[derive(clap::Args)]
pub struct Fields {
    /// For people; a new client's is its id unless given
    #[arg(long)]
    pub name: Option<String>,
    /// client_credentials, authorization_code, refresh_token, device_code or token-exchange; a new client has the
    /// first, or if public the second
    #[arg(long, value_delimiter = ',', value_parser = grant_type)]
    pub grant_type: Option<Vec<String>>,
    /// What its tokens may be for
    #[arg(long, value_delimiter = ',')]
    scope: Option<Vec<String>>,
    /// Whom its tokens may be for; the first is the default
    #[arg(long, value_delimiter = ',')]
    audience: Option<Vec<String>>,
    /// Those of its audiences under which it is itself called, and whose tokens it may therefore delegate
    #[arg(long, value_name = "AUDIENCE", value_delimiter = ',')]
    own_audience: Option<Vec<String>>,
    /// `sessions` lets it open, list and end sessions; `lease`, hold service leases; `delegate`, trade a caller's token
    /// for one to the next API; `register`, register clients
    #[arg(long, value_delimiter = ',')]
    permission: Option<Vec<String>>,
    /// Repeat the flag for each
    #[arg(long, value_name = "URI")]
    redirect_uri: Option<Vec<String>>,
    /// Where else a sign-out may lead. Repeat the flag for each
    #[arg(long, value_name = "URI")]
    post_logout_redirect_uri: Option<Vec<String>>,
    /// Origins that may call under CORS, beside those of the redirects
    #[arg(long, value_name = "ORIGIN", value_delimiter = ',')]
    allowed_origin: Option<Vec<String>>,
    /// `false` skips the consent page
    #[arg(long, value_name = bool::PLACEHOLDER, value_parser = bool::parse)]
    require_consent: Option<bool>,
    /// `false` asks for consent each time, which suits a public client on loopback
    #[arg(long, value_name = bool::PLACEHOLDER, value_parser = bool::parse)]
    remember_consent: Option<bool>,
    /// `true` keeps roles and groups out of its access tokens unless their scope asks for them
    #[arg(long, value_name = bool::PLACEHOLDER, value_parser = bool::parse)]
    claims_follow_scope: Option<bool>,
    /// `true` lets it introspect only its own tokens, and those for its id or audiences
    #[arg(long, value_name = bool::PLACEHOLDER, value_parser = bool::parse)]
    introspect_own_only: Option<bool>,
    /// `true` gives it no token without a DPoP proof
    #[arg(long, value_name = bool::PLACEHOLDER, value_parser = bool::parse)]
    dpop_bound_access_tokens: Option<bool>,
    /// `true` lets it start a sign-in only with a pushed authorization request (PAR)
    #[arg(long, value_name = bool::PLACEHOLDER, value_parser = bool::parse)]
    require_pushed_authorization_requests: Option<bool>,
    /// Where it is told that one of its sessions has ended, or '' for nowhere
    #[arg(long, value_name = "URL")]
    backchannel_logout_uri: Option<String>,
    /// What signs its ID tokens: RS256, ES256 or EdDSA
    #[arg(long, value_name = "ALG")]
    id_token_alg: Option<String>,
    /// A duration, or `default` for the node's setting
    #[arg(long, value_name = "DURATION", value_parser = lifetime)]
    access_token_ttl: Option<Value>,
    /// A duration, or `default` for the node's setting
    #[arg(long, value_name = "DURATION", value_parser = lifetime)]
    refresh_token_ttl: Option<Value>,
    /// How long the refresh token last spent still gets the same successor
    #[arg(long, value_name = "DURATION", value_parser = Duration::parse)]
    refresh_grace: Option<Duration>,
    /// A claim made from `roles`, `groups` or `attributes.NAME`. Repeat the flag for each
    #[arg(long, value_name = "CLAIM=FROM", value_parser = claim_mapping)]
    claim: Option<Vec<Value>>,
    /// The other tenants that it serves, or '*' for all. One that is left out loses its tokens
    #[arg(long, value_name = "ID", value_delimiter = ',')]
    tenants: Option<Vec<String>>,
    /// `private_key_jwt` ends its secret, and leaves it its keys and workloads [default: as the other flags imply]
    #[arg(long, value_name = "METHOD")]
    pub token_endpoint_auth_method: Option<String>,
    /// The subject of the certificate that authenticates it, in place of a secret
    #[arg(long, value_name = "DN")]
    tls_client_auth_subject_dn: Option<String>,
    /// Or a DNS name in that certificate
    #[arg(long, value_name = "NAME")]
    tls_client_auth_san_dns: Option<String>,
    /// Or a URI in it
    #[arg(long, value_name = "URI")]
    tls_client_auth_san_uri: Option<String>,
    /// `true` binds its tokens to its certificate
    #[arg(long, value_name = bool::PLACEHOLDER, value_parser = bool::parse)]
    tls_client_certificate_bound_access_tokens: Option<bool>,
    #[command(flatten)]
    parts: Parts,
    #[command(flatten)]
    keys: Keys,
    #[command(flatten)]
    workloads: Workloads,
}

impl Fields {
    pub fn into_json(self) -> Result<Value, Box<dyn Error>> {
        let list = |items: Option<Vec<String>>| items.map(listed);
        let mut fields = given(json!({
            "name": self.name,
            "grant_types": list(self.grant_type),
            "scopes": list(self.scope),
            "audiences": list(self.audience),
            "own_audiences": list(self.own_audience),
            "permissions": list(self.permission),
            "redirect_uris": list(self.redirect_uri),
            "post_logout_redirect_uris": list(self.post_logout_redirect_uri),
            "allowed_origins": list(self.allowed_origin),
            "require_consent": self.require_consent,
            "remember_consent": self.remember_consent,
            "claims_follow_scope": self.claims_follow_scope,
            "introspect_own_only": self.introspect_own_only,
            "dpop_bound_access_tokens": self.dpop_bound_access_tokens,
            "require_pushed_authorization_requests": self.require_pushed_authorization_requests,
            "token_endpoint_auth_method": self.token_endpoint_auth_method,
            "workload": self.workloads.into_json()?,
            "backchannel_logout_uri": self.backchannel_logout_uri,
            "id_token_alg": self.id_token_alg,
            "refresh_grace": self.refresh_grace.map(|grace| grace.as_secs()),
            "claim_mappings": self.claim.map(|rows| rows.into_iter().filter(Value::is_object).collect::<Value>()),
            "tenants": self.tenants.map(shared_with),
            "tls_client_auth_subject_dn": self.tls_client_auth_subject_dn,
            "tls_client_auth_san_dns": self.tls_client_auth_san_dns,
            "tls_client_auth_san_uri": self.tls_client_auth_san_uri,
            "tls_client_certificate_bound_access_tokens": self.tls_client_certificate_bound_access_tokens,
        }));
        // For these, null is a value.
        let lifetimes = [("access_token_ttl", self.access_token_ttl), ("refresh_token_ttl", self.refresh_token_ttl)];
        set_given(&mut fields, lifetimes);
        self.parts.add_to(&mut fields);
        self.keys.add_to(&mut fields)?;
        Ok(fields)
    }
}

/// Two grants have a URN for a name, of which the end is enough.
fn grant_type(text: &str) -> Result<String, Infallible> {
    let end = match text.trim() {
        "device_code" | "device-code" => "device_code",
        "token-exchange" | "token_exchange" => "token-exchange",
        name => return Ok(name.to_owned()),
    };
    Ok(format!("urn:ietf:params:oauth:grant-type:{end}"))
}

/// Null for the empty text, which stands for no mapping.
fn claim_mapping(text: &str) -> Result<Value, String> {
    if text.trim().is_empty() {
        return Ok(Value::Null);
    }
    pair(text, "department=attributes.department").map(|(claim, from)| json!({ "claim": claim, "from": from }))
}

fn lifetime(text: &str) -> Result<Value, String> {
    if text == "default" { Ok(Value::Null) } else { Duration::parse(text).map(|ttl| ttl.as_secs().into()) }
}
