//! `quorate sweep`.

use std::process::ExitCode;

use super::Outcome;
use crate::cli::admin::Connection;
use crate::cli::progress::Progress;
use crate::cli::report::Report;
use crate::cli::table;

/// Remove expired records now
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
        let swept = Progress::during("sweeping", admin.post(&["admin", "sweep"])).await?;
        self.report.sentence(format_args!("Expired records removed: {}.", table::cell(&swept["removed"])), &swept)?;
        Ok(ExitCode::SUCCESS)
    }
}
