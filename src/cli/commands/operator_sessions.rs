//! `quorate operators sessions`.

use std::error::Error;

use reqwest::StatusCode;
use serde_json::{Value, json};

use crate::cli::admin::{self, Admin};
use crate::cli::prompt::Consent;
use crate::cli::report::Report;

pub(super) const COLUMNS: &[&str] = &["id", "operator", "current", "address", "created_at", "expires_at", "user_agent"];

#[derive(clap::Subcommand)]
pub enum Action {
    /// List your sessions, oldest first; for a `super`, everyone's
    List {
        /// Only this operator's
        #[arg(long, value_name = "NAME")]
        operator: Option<String>,
    },
    /// End a session, or all of an operator's. Their API tokens stay
    #[command(group = clap::ArgGroup::new("which").required(true))]
    End {
        #[arg(group = "which")]
        id: Option<String>,
        /// Every session of this operator, except the one that asks
        #[arg(long, value_name = "NAME", group = "which")]
        operator: Option<String>,
    },
}

impl Action {
    pub async fn run(self, admin: &Admin, report: &Report, consent: &Consent) -> Result<(), Box<dyn Error>> {
        match self {
            Self::List { operator } => report.list(list(admin, operator.as_deref()).await?, COLUMNS),
            // Such a path would put the token in the logs of every proxy on the way.
            Self::End { id: Some(id), .. } if id.trim_start().starts_with("qos_") => {
                return Err("that is the token itself; give its id, which `quorate token inspect` shows".into());
            }
            Self::End { id: Some(id), .. } => {
                consent.ask(format_args!("End the operator's session {id}?"))?;
                admin.delete(&["admin", "sessions", &id]).await?;
                report.sentence(format_args!("Ended session {id}."), &json!({ "ended": [id] }))
            }
            Self::End { operator, .. } => {
                let name = operator.ok_or("give a session's id, or --operator")?;
                consent.ask(format_args!("End every session of operator {name}, except the one that asks?"))?;
                let ended = end_all(admin, &name).await?;
                report.sentence(format_args!("Sessions of {name} ended: {}.", ended.len()), &json!({ "ended": ended }))
            }
        }?;
        Ok(())
    }
}

async fn list(admin: &Admin, operator: Option<&str>) -> Result<Vec<Value>, admin::Error> {
    let filters = Vec::from_iter(operator.map(|name| ("operator", name.to_owned())));
    let sessions = admin.search(&["admin", "sessions"], &filters, usize::MAX).await?;
    if let Some(name) = operator.filter(|_| sessions.is_empty()) {
        // The list is empty too for a mistyped name, and for someone whose sessions the caller may not see.
        admin.get(&["admin", "operators", name]).await?;
    }
    Ok(sessions)
}

async fn end_all(admin: &Admin, name: &str) -> Result<Vec<String>, admin::Error> {
    let (sessions, mut ended) = (list(admin, Some(name)).await?, Vec::new());
    for id in sessions.iter().filter(|session| session["current"] != true).filter_map(|session| session["id"].as_str())
    {
        match admin.delete(&["admin", "sessions", id]).await {
            Err(error) if error.is(StatusCode::NOT_FOUND) => {}
            outcome => outcome.map(|_| ended.push(id.to_owned()))?,
        }
    }
    Ok(ended)
}
