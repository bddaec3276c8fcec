//! `quorate logout`.

use std::process::ExitCode;

use reqwest::StatusCode;
use serde_json::json;

use super::Outcome;
use crate::cli::admin::Connection;
use crate::cli::report::Report;

/// End this session on every node, and forget it. The operator's others stay
#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    report: Report,
    #[command(flatten)]
    connection: Connection,
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let admin = self.connection.admin()?;
        match (admin.post(&["admin", "logout"]).await, admin.saved_session()) {
            (Ok(_), Some(session)) => session.forget().await?,
            (Err(error), Some(session)) if error.is(StatusCode::UNAUTHORIZED) => session.forget().await?,
            // A session that may still be live is kept, so that the logout can be tried again.
            (outcome, _) => drop(outcome?),
        }
        let url = admin.server().url();
        self.report.sentence(format_args!("Logged out of {url}."), &json!({ "logged_out": url }))?;
        Ok(ExitCode::SUCCESS)
    }
}
