//! `quorate api-keys`.

use std::process::ExitCode;
use std::time::Duration;

use reqwest::{Method, StatusCode};
use serde_json::{Value, json};

use super::users::find;
use super::{Outcome, listed};
use crate::cli::admin::{self, Admin, Connection, given};
use crate::cli::prompt::Consent;
use crate::cli::report::Report;
use crate::cli::{console, table};
use crate::node::settings::value::Value as _;

const COLUMNS: &[&str] = &["id", "name", "owner", "scope", "status", "expires_at", "last_used_at"];
const FIELDS: &[&str] = &[
    "id",
    "key",
    "name",
    "tenant_id",
    "owner",
    "scope",
    "audience",
    "status",
    "created_at",
    "created_by",
    "expires_at",
    "last_used_at",
];

/// Manage the API keys with which a tenant's users and clients call its APIs
#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
    /// The tenant that the keys belong to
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
    /// Create a key for a user or a client, and show it once
    #[command(mut_group("Owner", |group| group.required(true)))]
    Create {
        /// What it is for
        name: String,
        #[command(flatten)]
        owner: Owner,
        /// What it may be used for [default: as its owner's tokens]
        #[arg(long, value_delimiter = ',')]
        scope: Option<Vec<String>>,
        /// The APIs that take it [default: as its owner's tokens]
        #[arg(long, value_delimiter = ',')]
        audience: Option<Vec<String>>,
        /// Its lifetime [default: 90d]
        #[arg(long, value_name = "DURATION", value_parser = Duration::parse)]
        expires_in: Option<Duration>,
    },
    /// List the tenant's keys, or one owner's
    List {
        #[command(flatten)]
        owner: Owner,
    },
    /// Show all of a key but the key itself
    Show { id: String },
    /// End a key, and every token that was delegated from it
    Revoke { id: String },
}

#[derive(clap::Args)]
#[group(multiple = false)]
struct Owner {
    /// A user's id, address or username
    #[arg(long)]
    user: Option<String>,
    /// A client's id
    #[arg(long)]
    client: Option<String>,
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let Self { action, tenant, report, consent, connection } = self;
        let (admin, keys) = (connection.admin()?, ["tenants", &tenant, "api-keys"]);
        match action {
            Action::Create { name, owner, scope, audience, expires_in } => {
                let mut request = given(json!({
                    "name": name,
                    "scope": scope.map(|scopes| listed(scopes).join(" ")),
                    "audience": audience.map(listed),
                    "expires_in": expires_in.as_ref().map(Duration::as_secs),
                }));
                if let Some((field, id)) = owner.field(&admin, &tenant).await? {
                    request[field] = id.into();
                }
                let key = admin.send(Method::POST, &keys, &request).await?;
                console::complain("note", "the key is shown only this once");
                report.either(&record(&key), &key)
            }
            Action::List { owner } => {
                let filters = Vec::from_iter(owner.field(&admin, &tenant).await?);
                let found = admin.search(&keys, &filters, usize::MAX).await?;
                report.either(&table::rows(&Vec::from_iter(found.iter().map(readable)), COLUMNS), &found.into())
            }
            // Such a path would put the key in the logs of every proxy on the way.
            Action::Show { id } | Action::Revoke { id } if id.trim_start().starts_with("qak_") => {
                return Err("that is the key itself; give its id, which `quorate api-keys list` shows".into());
            }
            Action::Show { id } => {
                let key = admin.get(&["tenants", &tenant, "api-keys", &id]).await?;
                report.either(&record(&key), &key)
            }
            Action::Revoke { id } => {
                consent.ask(format_args!("Revoke API key {id}, and every token that was delegated from it?"))?;
                admin.delete(&["tenants", &tenant, "api-keys", &id]).await?;
                report.sentence(format_args!("Revoked API key {id}."), &json!({ "revoked": id }))
            }
        }?;
        Ok(ExitCode::SUCCESS)
    }
}

impl Owner {
    /// As the API names it. What is said of a user who is not found is left to the API.
    async fn field(self, admin: &Admin, tenant: &str) -> Result<Option<(&'static str, String)>, admin::Error> {
        let Some(user) = self.user else { return Ok(self.client.map(|id| ("client_id", id))) };
        match find::user_id(admin, tenant, &user).await {
            Err(error) if error.is(StatusCode::NOT_FOUND) => Ok(Some(("user_id", user))),
            id => Ok(Some(("user_id", id?))),
        }
    }
}

pub(super) fn record(key: &Value) -> String {
    table::record(&readable(key), FIELDS)
}

/// With one cell for the owner, and no space in the scope's.
fn readable(key: &Value) -> Value {
    let owner =
        ["user", "client"].into_iter().find_map(|kind| Some(format!("{kind}:{}", key[format!("{kind}_id")].as_str()?)));
    let mut shown = key.as_object().cloned().unwrap_or_default();
    shown.insert("owner".into(), json!(owner));
    shown.insert("scope".into(), key["scope"].as_str().unwrap_or_default().split_whitespace().collect());
    shown.into()
}
