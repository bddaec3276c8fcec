//! The subcommands, one module each. A module's `Arguments` are its flags and its help, and `run` does its job.

mod dev;
mod secret;
mod serve;

use std::error::Error;
use std::process::ExitCode;

/// An error is printed as one line. A command that has already said why it failed gives only a status.
type Outcome = Result<ExitCode, Box<dyn Error>>;

#[derive(clap::Subcommand)]
pub enum Command {
    Dev(dev::Arguments),
    Secret(secret::Arguments),
    Serve(serve::Arguments),
}

impl Command {
    pub fn run(self) -> Outcome {
        let runtime = tokio::runtime::Runtime::new()?;
        let outcome = runtime.block_on(async {
            match self {
                Self::Dev(arguments) => arguments.run().await,
                Self::Secret(arguments) => arguments.run(),
                Self::Serve(arguments) => arguments.run().await,
            }
        });
        // Dropping it would wait without bound for blocking work, such as a write to a stuck disk.
        runtime.shutdown_background();
        outcome
    }
}
