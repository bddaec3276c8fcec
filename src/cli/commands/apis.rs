//! `quorate apis`.

use std::process::ExitCode;

use reqwest::Method;
use serde_json::{Value, json};

use super::{Outcome, shared_with};
use crate::cli::admin::{self, Connection, given};
use crate::cli::prompt::{self, Consent};
use crate::cli::report::Report;

const COLUMNS: &[&str] = &["audience", "owner", "tenants"];
const FIELDS: &[&str] = &["audience", "owner", "tenants", "created_at", "updated_at"];

/// Share an audience or an issuer between tenants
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
    /// List what is shared
    List,
    /// Show whom an API is shared with
    Show { audience: String },
    /// Say which tenants may name an API. One that is left out loses its tokens for it
    Share {
        /// Or an issuer
        audience: String,
        /// Their ids, or '*' for all, or '' for none
        #[arg(long, value_name = "ID", value_delimiter = ',', required = true)]
        tenants: Vec<String>,
        /// For a name that no client has yet [default: default]
        #[arg(long, value_name = "ID")]
        owner: Option<String>,
    },
    /// Take an API from every tenant but its owner, and end their tokens for it
    Delete { audience: String },
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let Self { action, report, consent, connection } = self;
        let admin = connection.admin()?;
        match action {
            Action::List => report.list(admin.list(&["apis"]).await?, COLUMNS),
            Action::Show { audience } => report.record(&admin.get(&["apis", &audience]).await?, FIELDS),
            Action::Share { audience, tenants, owner } => {
                let request = given(json!({ "tenants": shared_with(tenants), "owner": owner }));
                let share = |old: &Value| {
                    confirm_narrowing(&consent, &audience, &old["tenants"], &request["tenants"])?;
                    Ok::<_, admin::Error>(request.clone())
                };
                report.record(&admin.edit(Method::PUT, &["apis", &audience], share).await?, FIELDS)
            }
            Action::Delete { audience } => {
                consent.ask(format_args!("Stop sharing {audience}, and end the other tenants' tokens for it?"))?;
                admin.delete(&["apis", &audience]).await?;
                report.sentence(format_args!("Stopped sharing {audience}."), &json!({ "deleted": audience }))
            }
        }?;
        Ok(ExitCode::SUCCESS)
    }
}

/// A list replaces the old one, so whoever means to add a tenant and names it alone would cut off the others.
pub(super) fn confirm_narrowing(consent: &Consent, what: &str, old: &Value, new: &Value) -> Result<(), prompt::Error> {
    let Some(kept) = new.as_array() else { return Ok(()) };
    let left_out = old.as_array().into_iter().flatten().filter(|id| !kept.contains(id)).filter_map(Value::as_str);
    let losers = if old == "*" { "every other tenant".to_owned() } else { left_out.collect::<Vec<_>>().join(", ") };
    if losers.is_empty() {
        return Ok(());
    }
    consent.ask(format_args!("Take {what} from {losers}, and end the tokens that rest on it?"))
}
