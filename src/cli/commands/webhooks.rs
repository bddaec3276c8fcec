//! `quorate webhooks`.

use std::process::ExitCode;
use std::time::Duration;

use reqwest::Method;
use serde_json::{Value, json};

use super::{Outcome, SHOWN_ONCE, listed};
use crate::cli::admin::{Connection, given};
use crate::cli::console;
use crate::cli::prompt::Consent;
use crate::cli::report::Report;
use crate::node::settings::value::Value as _;

const COLUMNS: &[&str] = &["id", "url", "enabled", "pending", "missed_events", "events"];
const FIELDS: &[&str] = &[
    "id",
    "secret",
    "url",
    "events",
    "enabled",
    "disabled_at",
    "disabled_reason",
    "pending",
    "retry_at",
    "refused_messages",
    "missed_events",
    "previous_secret_expires_at",
    "created_at",
];

/// Manage the receivers that are told of a tenant's revocations
#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
    /// The tenant that the webhooks belong to
    #[arg(long, global = true, default_value = "default")]
    tenant: String,
    #[command(flatten)]
    report: Report,
    #[command(flatten)]
    consent: Consent,
    #[command(flatten)]
    connection: Connection,
}

// `--url` is the node's, so a receiver's goes by another name.
#[derive(clap::Subcommand)]
enum Action {
    /// List the webhooks
    List,
    /// Show a webhook, and how its deliveries fare
    Show { id: String },
    /// Add a webhook, and show its secret once
    Create {
        /// Where events are sent
        #[arg(value_name = "URL")]
        receiver: String,
        /// The types to send, such as session_revoked [default: all]
        #[arg(long, value_name = "TYPE", value_delimiter = ',')]
        event: Option<Vec<String>>,
    },
    /// Change where a webhook sends, or what
    #[command(group = clap::ArgGroup::new("what").required(true).multiple(true))]
    Change {
        id: String,
        /// Where events are sent, even those that await delivery
        #[arg(long, value_name = "URL", group = "what")]
        receiver: Option<String>,
        /// The types to send, which replace the old ones, or `all`
        #[arg(long, value_name = "TYPE", value_delimiter = ',', group = "what")]
        event: Option<Vec<String>>,
    },
    /// Send to a webhook again
    Enable { id: String },
    /// Stop sending to a webhook
    Disable { id: String },
    /// Replace a webhook's secret, and show the new one
    Secret {
        id: String,
        /// How long the old secret goes on signing beside it, up to 30d [default: 1d]
        #[arg(long, value_name = "DURATION", value_parser = Duration::parse)]
        keep_previous_for: Option<Duration>,
    },
    /// Delete a webhook, with the events that await delivery
    Delete { id: String },
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let Self { action, tenant, report, consent, connection } = self;
        let (admin, all) = (connection.admin()?, ["tenants", &tenant, "webhooks"]);
        let change = async |id: &str, change: Value| {
            admin.send(Method::PATCH, &["tenants", &tenant, "webhooks", id], &change).await
        };
        match action {
            Action::List => report.list(admin.list(&all).await?, COLUMNS),
            Action::Show { id } => report.record(&admin.get(&["tenants", &tenant, "webhooks", &id]).await?, FIELDS),
            Action::Create { receiver, event } => {
                let request = given(json!({ "url": receiver, "events": event.map(events) }));
                let webhook = admin.send(Method::POST, &all, &request).await?;
                console::complain("note", SHOWN_ONCE);
                report.record(&webhook, FIELDS)
            }
            Action::Change { id, receiver, event } => {
                let mut request = given(json!({ "url": receiver }));
                if let Some(names) = event {
                    request["events"] = events(names);
                }
                report.record(&change(&id, request).await?, FIELDS)
            }
            Action::Enable { id } => report.record(&change(&id, json!({ "enabled": true })).await?, FIELDS),
            Action::Disable { id } => {
                consent.ask(format_args!("Disable webhook {id}? Its receiver will not hear of revocations."))?;
                report.record(&change(&id, json!({ "enabled": false })).await?, FIELDS)
            }
            Action::Secret { id, keep_previous_for } => {
                let overlap = keep_previous_for.map_or("a day".into(), |it| humantime::format_duration(it).to_string());
                consent
                    .ask(format_args!("Replace the secret of webhook {id}? The old one signs for {overlap} more."))?;
                let request = given(json!({ "keep_previous_for": keep_previous_for.as_ref().map(Duration::as_secs) }));
                let webhook =
                    admin.send(Method::POST, &["tenants", &tenant, "webhooks", &id, "secret"], &request).await?;
                console::complain("note", SHOWN_ONCE);
                report.record(&webhook, &["id", "secret", "previous_secret_expires_at"])
            }
            Action::Delete { id } => {
                consent.ask(format_args!("Delete webhook {id}, with the events that await delivery?"))?;
                admin.delete(&["tenants", &tenant, "webhooks", &id]).await?;
                report.sentence(format_args!("Deleted webhook {id}."), &json!({ "deleted": id }))
            }
        }?;
        Ok(ExitCode::SUCCESS)
    }
}

/// Null for all.
fn events(names: Vec<String>) -> Value {
    json!(Some(listed(names)).filter(|names| names != &["all"]))
}
