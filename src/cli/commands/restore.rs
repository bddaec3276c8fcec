//! `quorate restore`.

use std::fs::File;
use std::path::PathBuf;

use super::{Outcome, new_cluster};
use crate::cli::progress::Progress;

/// Offline: make the first node of a new cluster from a backup, in an empty data folder
#[derive(clap::Args)]
pub struct Arguments {
    /// The file from `quorate backup`
    #[arg(long, value_name = "PATH")]
    backup: PathBuf,
    #[command(flatten)]
    flags: new_cluster::Flags,
}

impl Arguments {
    pub fn run(self) -> Outcome {
        let backup =
            File::open(&self.backup).map_err(|error| format!("cannot read {}: {error}", self.backup.display()))?;
        let offline = self.flags.confirm("the backup", "Start a new cluster from this backup?")?;
        let progress = Progress::start("restoring");
        let cluster = offline.restore(progress.counting(backup))?;
        drop(progress);
        self.flags.conclude(cluster)
    }
}
