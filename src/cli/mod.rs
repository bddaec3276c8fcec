//! The terminal's side of the binary: it parses the command line, runs one command, and prints the result.
//!
//! Most [`commands`] call a running node through the [`admin`] API, which decides what is allowed. A few work offline
//! on a data folder, and `dev` starts nodes as child processes. A command asks through [`prompt`], shows long work with
//! [`progress`], and gives its result to [`report`], as JSON or as a [`table`]. All of it is printed by [`console`].
//!
//! Nothing here serves a request or writes the log. That is [`node`](crate::node), from which the commands borrow only
//! the syntax of settings, the stop signals and the opening of a port.

mod admin;
mod commands;
mod console;
mod progress;
mod prompt;
mod report;
mod table;
mod toml_text;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use crate::node::settings;

/// The status with which clap refuses a flag. A bad setting is the same mistake, wherever it was written.
const USAGE: u8 = 2;

#[derive(Parser)]
#[command(name = "quorate", version, about)]
struct CommandLine {
    #[command(subcommand)]
    command: commands::Command,
}

pub fn run() -> ExitCode {
    CommandLine::parse().command.run(CommandLine::command).unwrap_or_else(|error| {
        console::complain("error", &error);
        // A supervisor gives up on a mistake, and a vault that is down is not one.
        let is_mistake = error.downcast_ref().is_some_and(|error| !matches!(error, settings::Error::Command { .. }));
        if is_mistake { ExitCode::from(USAGE) } else { ExitCode::FAILURE }
    })
}
