//! `quorate restore`.

use std::fs::File;
use std::path::PathBuf;

use super::{Outcome, rebirth};
use crate::progress::Progress;

/// Offline: make the first node of a new cluster from a backup, in an empty data folder
#[derive(clap::Args)]
pub struct Arguments {
    /// The file from `quorate backup`
    #[arg(long, value_name = "PATH")]
    backup: PathBuf,
    #[command(flatten)]
    flags: rebirth::Flags,
}

impl Arguments {
    pub fn run(self) -> Outcome {
        let backup =
            File::open(&self.backup).map_err(|error| format!("cannot read {}: {error}", self.backup.display()))?;
        let rebirth = self.flags.confirm("the backup", "Start a new cluster from this backup?")?;
        let progress = Progress::start("restoring");
        let reborn = rebirth.restore(progress.counting(backup))?;
        drop(progress);
        self.flags.conclude(reborn)
    }
}
