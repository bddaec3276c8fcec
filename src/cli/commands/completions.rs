//! `quorate completions`.

use std::process::ExitCode;

use clap_complete::Shell;

use super::Outcome;
use crate::cli::console;

/// Print a script that completes these commands in a shell
#[derive(clap::Args)]
pub struct Arguments {
    shell: Shell,
}

impl Arguments {
    pub fn run(self, mut grammar: clap::Command) -> Outcome {
        // The generator panics on a failed write, so it does not get standard output itself.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut grammar, "quorate", &mut script);
        console::say(String::from_utf8_lossy(&script).trim_end())?;
        Ok(ExitCode::SUCCESS)
    }
}
