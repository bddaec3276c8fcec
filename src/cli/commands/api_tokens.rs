//! `quorate api-tokens`.

use std::process::ExitCode;
use std::time::Duration;

use reqwest::Method;
use serde_json::json;

use super::Outcome;
use crate::cli::admin::{Connection, given};
use crate::cli::console;
use crate::cli::prompt::Consent;
use crate::cli::report::Report;
use crate::node::settings::value::Value;

const COLUMNS: &[&str] = &["id", "name", "operator", "role", "created_at", "expires_at"];

/// Manage operators' tokens for automation
#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    report: Report,
    #[command(flatten)]
    consent: Consent,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Create a token, and show it once
    Create {
        /// What it is for
        name: String,
        /// At most your own. `backup` can take and list backups, and nothing else
        #[arg(long, value_parser = ["staff", "super", "backup"])]
        role: Option<String>,
        /// Its lifetime, such as 90d [default: until it is revoked]
        #[arg(long, value_name = "DURATION", value_parser = Duration::parse)]
        expires_in: Option<Duration>,
    },
    /// List your tokens; for a `super`, everyone's
    List,
    /// Revoke a token
    Revoke {
        #[arg(allow_hyphen_values = true)]
        id: String,
    },
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let Self { action, report, consent, connection } = self;
        let admin = connection.admin()?;
        match action {
            Action::Create { name, role, expires_in } => {
                let expires_in = expires_in.as_ref().map(Duration::as_secs);
                let request = given(json!({ "name": name, "role": role, "expires_in": expires_in }));
                let token = admin.send(Method::POST, &["admin", "api-tokens"], &request).await?;
                console::complain("note", "the token is shown only this once");
                report.record(&token, &[COLUMNS, &["token"]].concat())
            }
            Action::List => report.list(admin.list(&["admin", "api-tokens"]).await?, COLUMNS),
            Action::Revoke { id } => {
                consent.ask(format_args!("Revoke API token {id}?"))?;
                admin.delete(&["admin", "api-tokens", &id]).await?;
                report.sentence(format_args!("Revoked API token {id}."), &json!({ "revoked": id }))
            }
        }?;
        Ok(ExitCode::SUCCESS)
    }
}
