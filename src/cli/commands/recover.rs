//! `quorate recover`.

use super::{Outcome, new_cluster};
use crate::cli::console;
use crate::cli::progress::Progress;

/// Offline: make a stopped survivor the first node of a new cluster, when the majority is gone for good
#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    flags: new_cluster::Flags,
}

impl Arguments {
    pub fn run(self) -> Outcome {
        console::complain("warning", "writes that had not reached this node are lost, even if they were acknowledged");
        let offline =
            self.flags.confirm("this node", "Shut every other member out for good, and go on from this one?")?;
        let progress = Progress::start("recovering");
        let cluster = offline.recover()?;
        drop(progress);
        self.flags.conclude(cluster)
    }
}
