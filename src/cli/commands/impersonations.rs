//! `quorate impersonations`.

use std::process::ExitCode;
use std::time::Duration;

use reqwest::Method;
use serde_json::json;

use super::Outcome;
use super::users::find;
use crate::cli::admin::{Connection, given};
use crate::cli::console;
use crate::cli::prompt::Consent;
use crate::cli::report::Report;
use crate::node::settings::value::Value as _;

const COLUMNS: &[&str] = &["id", "user_id", "impersonator_email", "status", "created_at", "expires_at", "reason"];
const MORE_FIELDS: &[&str] = &["impersonator_id", "revoked_at", "access_token"];

/// List, start and end the sessions in which a tenant's admin acts as one of its users
#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
    /// The tenant that the users belong to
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
    /// List the impersonations
    List,
    /// Show an impersonation
    Show { id: String },
    /// Get a token that acts as a user. An operator cannot: give a tenant admin's access token with --token-file
    Start {
        /// An id, an address or a username
        user: String,
        /// For the audit trail
        #[arg(long)]
        reason: String,
        /// Up to 4h [default: 1h]
        #[arg(long, value_name = "DURATION", value_parser = Duration::parse)]
        expires_in: Option<Duration>,
    },
    /// End an impersonation, and its token
    End { id: String },
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let Self { action, tenant, report, consent, connection } = self;
        let (admin, all) = (connection.admin()?, ["tenants", &tenant, "impersonations"]);
        let fields = [COLUMNS, MORE_FIELDS].concat();
        match action {
            Action::List => report.list(admin.list(&all).await?, COLUMNS),
            Action::Show { id } => {
                report.record(&admin.get(&["tenants", &tenant, "impersonations", &id]).await?, &fields)
            }
            Action::Start { user, reason, expires_in } => {
                let request = given(json!({
                    "user_id": find::user_id(&admin, &tenant, &user).await?,
                    "reason": reason,
                    "expires_in": expires_in.as_ref().map(Duration::as_secs),
                }));
                let started = admin.send(Method::POST, &all, &request).await?;
                console::complain("note", "the token is shown only this once");
                report.record(&started, &fields)
            }
            Action::End { id } => {
                consent.ask(format_args!("End impersonation {id}?"))?;
                admin.delete(&["tenants", &tenant, "impersonations", &id]).await?;
                report.sentence(format_args!("Ended impersonation {id}."), &json!({ "ended": id }))
            }
        }?;
        Ok(ExitCode::SUCCESS)
    }
}
