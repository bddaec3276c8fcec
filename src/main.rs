//! The `quorate` binary: command line, configuration, wiring and shutdown. It holds no rule about tokens.

mod admin;
mod allocator;
mod commands;
mod console;
mod listen;
mod logging;
mod progress;
mod prompt;
mod report;
mod settings;
mod signals;
mod table;
mod telemetry;
mod text_file;
mod tls;

use std::process::ExitCode;

use clap::Parser;

/// The status with which clap refuses a flag. A bad setting is the same mistake, wherever it was written.
const USAGE: u8 = 2;

#[derive(Parser)]
#[command(name = "quorate", version, about)]
struct CommandLine {
    #[command(subcommand)]
    command: commands::Command,
}

fn main() -> ExitCode {
    CommandLine::parse().command.run().unwrap_or_else(|error| {
        console::complain("error", &error);
        if error.is::<settings::Error>() { ExitCode::from(USAGE) } else { ExitCode::FAILURE }
    })
}
