//! `quorate clients`.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use reqwest::Method;
use serde_json::{Value, json};

use super::Outcome;
use crate::admin::{Connection, given};
use crate::console;
use crate::prompt::{self, Consent};
use crate::report::Report;
use crate::settings::value::Value as _;

const COLUMNS: &[&str] = &["client_id", "name", "grant_types", "permissions", "audiences"];
const FIELDS: &[&str] = &[
    "client_id",
    "client_secret",
    "tenant_id",
    "name",
    "grant_types",
    "scopes",
    "audiences",
    "permissions",
    "redirect_uris",
    "access_token_ttl",
    "refresh_token_ttl",
    "refresh_grace",
    "token_profile",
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
    /// client_credentials or refresh_token; a new client has the first unless given
    #[arg(long, value_delimiter = ',')]
    grant_type: Option<Vec<String>>,
    /// What its tokens may be for
    #[arg(long, value_delimiter = ',')]
    scope: Option<Vec<String>>,
    /// Whom its tokens may be for; the first is the default
    #[arg(long, value_delimiter = ',')]
    audience: Option<Vec<String>>,
    /// `sessions` lets it open, list and end sessions
    #[arg(long, value_delimiter = ',')]
    permission: Option<Vec<String>>,
    /// Repeat the flag for each
    #[arg(long, value_name = "URI")]
    redirect_uri: Option<Vec<String>>,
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
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let Self { action, tenant, report, consent, connection } = self;
        let admin = connection.admin()?;
        match action {
            Action::List => report.list(admin.list(&["tenants", &tenant, "clients"]).await?, COLUMNS),
            Action::Show { id } => report.record(&admin.get(&["tenants", &tenant, "clients", &id]).await?, FIELDS),
            Action::Create { id, client_secret_file, mut fields } => {
                fields.name = fields.name.or(id.clone());
                fields.grant_type.get_or_insert_with(|| vec!["client_credentials".to_owned()]);
                let mut request = fields.into_json();
                request["client_id"] = json!(id);
                request["client_secret"] = json!(client_secret_file.as_deref().map(prompt::secret_in).transpose()?);
                let client = admin.send(Method::POST, &["tenants", &tenant, "clients"], &given(request)).await?;
                console::complain("note", SHOWN_ONCE);
                report.record(&client, FIELDS)
            }
            Action::Change { id, fields } => {
                let request = fields.into_json();
                if request == json!({}) {
                    return Err("nothing to change; `quorate clients change --help` lists the fields".into());
                }
                report
                    .record(&admin.send(Method::PATCH, &["tenants", &tenant, "clients", &id], &request).await?, FIELDS)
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
        let list = |items: Option<Vec<String>>| {
            let trimmed = items?.into_iter().map(|item| item.trim().to_owned());
            Some(trimmed.filter(|item| !item.is_empty()).collect::<Vec<_>>())
        };
        let mut fields = given(json!({
            "name": self.name,
            "grant_types": list(self.grant_type),
            "scopes": list(self.scope),
            "audiences": list(self.audience),
            "permissions": list(self.permission),
            "redirect_uris": list(self.redirect_uri),
            "refresh_grace": self.refresh_grace.map(|grace| grace.as_secs()),
            "token_profile": self.alg.map(|alg| json!({ "alg": alg })),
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

fn lifetime(text: &str) -> Result<Value, String> {
    if text == "default" { Ok(Value::Null) } else { Duration::parse(text).map(|ttl| ttl.as_secs().into()) }
}
