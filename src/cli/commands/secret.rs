//! `quorate secret`.

use std::process::ExitCode;

use quorate_raft::ClusterSecret;

use super::Outcome;
use crate::cli::console;

/// Print a new cluster secret, for the --secret-file of every node
#[derive(clap::Args)]
pub struct Arguments {}

impl Arguments {
    pub fn run(self) -> Outcome {
        console::say(ClusterSecret::generate()?)?;
        Ok(ExitCode::SUCCESS)
    }
}
