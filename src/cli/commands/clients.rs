//! `quorate clients`.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use reqwest::Method;
use serde_json::{Value, json};

use super::Outcome;
use super::apis::confirm_narrowing;
use crate::cli::admin::{Connection, given};
use crate::cli::console;
use crate::cli::prompt::{self, Consent};
use crate::cli::report::Report;
use crate::node::settings::value::Value as _;

const COLUMNS: &[&str] = &["client_id", "name", "grant_types", "permissions", "audiences"];
const FIELDS: &[&str] = &[
    "client_id",
    "client_secret",
    "tenant_id",
    "name",
    "public",
    "grant_types",
    "scopes",
    "audiences",
    "permissions",
    "redirect_uris",
    "post_logout_redirect_uris",
    "allowed_origins",
    "backchannel_logout_uri",
    "logouts",
    "require_consent",
    "remember_consent",
    "claims_follow_scope",
    "introspect_own_only",
    "id_token_alg",
    "access_token_ttl",
    "refresh_token_ttl",
    "refresh_grace",
    "token_profile",
    "claim_mappings",
    "home",
    "tenants",
    "created_at",
    "updated_at",
];
const SHOWN_ONCE: &str = "the secret is shown only this once";

/// Manage a tenant's clients
#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
    /// The tenant that the clients belong to
    #[arg(long, global = true, default_value = "default")]
    tenant: String,
    #[command(flatten)]
    report: Report,
    #[command(flatten)]
    consent: Consent,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the clients
    List,
    /// Show a client
    Show { id: String },
    /// Register a client, and show its secret once
    Create {
        /// [default: generated]
        #[arg(required_unless_present = "name")]
        id: Option<String>,
        /// The file with the secret of a client that moves from another server [default: generated]
        #[arg(long, value_name = "PATH")]
        client_secret_file: Option<PathBuf>,
        /// A browser or native app, which has no secret and must use PKCE. This cannot be changed
        #[arg(long, conflicts_with = "client_secret_file")]
        public: bool,
        #[command(flatten)]
        fields: Box<Fields>,
    },
    /// Change the fields that are given. A list replaces the old one, and '' empties it
    Change {
        id: String,
        #[command(flatten)]
        fields: Box<Fields>,
    },
    /// Delete a client, and end its tokens
    Delete { id: String },
    /// Replace a client's secret at once, and show the new one
    Secret { id: String },
}

#[derive(clap::Args)]
struct Fields {
    /// For people; a new client's is its id unless given
    #[arg(long)]
    name: Option<String>,
    /// client_credentials, authorization_code, refresh_token or urn:ietf:params:oauth:grant-type:token-exchange; a new
    /// client has the first, or if public the second
    #[arg(long, value_delimiter = ',')]
    grant_type: Option<Vec<String>>,
    /// What its tokens may be for
    #[arg(long, value_delimiter = ',')]
    scope: Option<Vec<String>>,
    /// Whom its tokens may be for; the first is the default
    #[arg(long, value_delimiter = ',')]
    audience: Option<Vec<String>>,
    /// `sessions` lets it open, list and end sessions; `lease` lets it hold service leases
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
    /// What signs its tokens: ES256, RS256, EdDSA or HS256
    #[arg(long)]
    alg: Option<String>,
    /// What a user's tokens have as `sub`
    #[arg(long, value_parser = ["id", "email", "qualified"])]
    sub: Option<String>,
    /// A claim made from `roles`, `groups` or `attributes.NAME`. Repeat the flag for each
    #[arg(long, value_name = "CLAIM=FROM", value_parser = claim_mapping)]
    claim: Option<Vec<Value>>,
    /// The other tenants that it serves, or '*' for all. One that is left out loses its tokens
    #[arg(long, value_name = "ID", value_delimiter = ',')]
    tenants: Option<Vec<String>>,
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let Self { action, tenant, report, consent, connection } = self;
        let admin = connection.admin()?;
        match action {
            Action::List => report.list(admin.list(&["tenants", &tenant, "clients"]).await?, COLUMNS),
            Action::Show { id } => {
                report.record(warned(&admin.get(&["tenants", &tenant, "clients", &id]).await?), FIELDS)
            }
            Action::Create { id, client_secret_file, public, mut fields } => {
                fields.name = fields.name.or(id.clone());
                let grant = if public { "authorization_code" } else { "client_credentials" };
                fields.grant_type.get_or_insert_with(|| vec![grant.to_owned()]);
                let mut request = fields.into_json();
                request["client_id"] = json!(id);
                request["public"] = json!(public.then_some(true));
                request["client_secret"] = json!(client_secret_file.as_deref().map(prompt::secret_in).transpose()?);
                let client = admin.send(Method::POST, &["tenants", &tenant, "clients"], &given(request)).await?;
                if !public {
                    console::complain("note", SHOWN_ONCE);
                }
                report.record(warned(&client), FIELDS)
            }
            Action::Change { id, fields } => {
                let (path, mut request) = (["tenants", &tenant, "clients", &id], fields.into_json());
                if request == json!({}) {
                    return Err("nothing to change; `quorate clients change --help` lists the fields".into());
                }
                if let Some(tenants) = request.get("tenants") {
                    confirm_narrowing(&consent, &format!("client {id}"), &admin.get(&path).await?["tenants"], tenants)?;
                }
                // The API replaces a profile as a whole, and one flag must not undo the other.
                if let Some(profile) = request.get_mut("token_profile").and_then(Value::as_object_mut) {
                    let client = admin.get(&path).await?;
                    for (member, value) in client["token_profile"].as_object().into_iter().flatten() {
                        profile.entry(member).or_insert_with(|| value.clone());
                    }
                }
                report.record(warned(&admin.send(Method::PATCH, &path, &request).await?), FIELDS)
            }
            Action::Delete { id } => {
                consent.ask(format_args!("Delete client {id}, and end all of its tokens?"))?;
                admin.delete(&["tenants", &tenant, "clients", &id]).await?;
                report.sentence(format_args!("Deleted client {id}."), &json!({ "deleted": id }))
            }
            Action::Secret { id } => {
                consent.ask(format_args!("Replace the secret of client {id}? The old one stops working at once."))?;
                let client = admin.post(&["tenants", &tenant, "clients", &id, "secret"]).await?;
                console::complain("note", SHOWN_ONCE);
                report.record(&client, &["client_id", "client_secret"])
            }
        }?;
        Ok(ExitCode::SUCCESS)
    }
}

impl Fields {
    fn into_json(self) -> Value {
        let list = |items: Option<Vec<String>>| items.map(super::listed);
        let profile = given(json!({ "alg": self.alg, "sub": self.sub }));
        let mut fields = given(json!({
            "name": self.name,
            "grant_types": list(self.grant_type),
            "scopes": list(self.scope),
            "audiences": list(self.audience),
            "permissions": list(self.permission),
            "redirect_uris": list(self.redirect_uri),
            "post_logout_redirect_uris": list(self.post_logout_redirect_uri),
            "allowed_origins": list(self.allowed_origin),
            "require_consent": self.require_consent,
            "remember_consent": self.remember_consent,
            "claims_follow_scope": self.claims_follow_scope,
            "introspect_own_only": self.introspect_own_only,
            "backchannel_logout_uri": self.backchannel_logout_uri,
            "id_token_alg": self.id_token_alg,
            "refresh_grace": self.refresh_grace.map(|grace| grace.as_secs()),
            "claim_mappings": self.claim.map(|rows| rows.into_iter().filter(Value::is_object).collect::<Value>()),
            "tenants": self.tenants.map(super::shared_with),
            "token_profile": (profile != json!({})).then_some(profile),
        }));
        // For these, null is a value.
        for (field, ttl) in [("access_token_ttl", self.access_token_ttl), ("refresh_token_ttl", self.refresh_token_ttl)]
        {
            if let Some(ttl) = ttl {
                fields[field] = ttl;
            }
        }
        fields
    }
}

fn warned(client: &Value) -> &Value {
    let warnings = client["warnings"].as_array().into_iter().flatten().filter_map(Value::as_str);
    warnings.for_each(|warning| console::complain("warning", warning));
    client
}

/// Null for the empty text, which stands for no mapping.
fn claim_mapping(text: &str) -> Result<Value, String> {
    if text.trim().is_empty() {
        return Ok(Value::Null);
    }
    super::pair(text, "department=attributes.department").map(|(claim, from)| json!({ "claim": claim, "from": from }))
}

fn lifetime(text: &str) -> Result<Value, String> {
    if text == "default" { Ok(Value::Null) } else { Duration::parse(text).map(|ttl| ttl.as_secs().into()) }
}
