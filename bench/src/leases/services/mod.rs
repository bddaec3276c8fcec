//! The programs that stand for a user's service, in each language, and how they are started.
//!
//! Each finds its [`Settings`] and its task in the environment, as JSON. The Rust ones are this program again.

mod calls;
mod endpoint;
mod holders;

use std::process::Command;

use clap::ValueEnum;
use quorate_client::{Builder, Quorate};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

pub use self::calls::CallsTask;
pub use self::endpoint::{EndpointTask, Guard, Style};
pub use self::holders::HoldersTask;
use super::setup::Setup;
use crate::{Error, interpreters};

#[derive(Clone, Copy)]
pub enum Language {
    Rust,
    Python,
    Node,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Role {
    Calls,
    Endpoint,
    Holders,
}

/// What a service knows of its cluster. The library and its peers are held to the same issuer and audience.
#[derive(Serialize, Deserialize)]
pub struct Settings {
    pub nodes: Vec<String>,
    pub client_id: String,
    pub client_secret: String,
    pub issuer: String,
    pub audience: String,
    /// The key that signs the tokens, for a local verify.
    pub jwk: Value,
}

/// Runs one of the Rust programs.
pub fn play(role: Role) -> Result<(), Error> {
    let settings = variable("SETTINGS")?;
    match role {
        Role::Calls => calls::run(&settings, &variable("TASK")?),
        Role::Endpoint => endpoint::serve(&settings, &variable("TASK")?),
        Role::Holders => holders::run(&settings, &variable("TASK")?),
    }
}

impl Language {
    pub(super) fn calls(self, setup: &Setup, task: &CallsTask) -> Command {
        with_task(self.command("calls", include_str!("calls.py"), include_str!("calls.js"), setup), setup, task)
    }

    pub(super) fn endpoint(self, setup: &Setup, task: &EndpointTask) -> Command {
        let command = self.command("endpoint", include_str!("endpoint.py"), include_str!("endpoint.js"), setup);
        with_task(command, setup, task)
    }

    fn command(self, role: &str, python: &str, node: &str, setup: &Setup) -> Command {
        match self {
            Self::Rust => this_program(role),
            Self::Python => interpreters::python(python, &setup.options.folder),
            Self::Node => interpreters::node(node, &setup.options.folder.join("node")),
        }
    }
}

pub(super) fn holders(setup: &Setup, task: &HoldersTask) -> Command {
    with_task(this_program("holders"), setup, task)
}

impl Settings {
    /// A client that prefers the node at `first`, counted round the nodes.
    fn client(&self, first: usize) -> Builder {
        let nodes = self.nodes.iter().cycle().skip(first).take(self.nodes.len());
        let builder = Quorate::builder(nodes).credentials(&self.client_id, &self.client_secret);
        builder.issuer(&self.issuer).audience(&self.audience).lease()
    }
}

fn this_program(role: &str) -> Command {
    let mut command = Command::new("/proc/self/exe");
    command.args(["service", role]);
    command
}

fn with_task(mut command: Command, setup: &Setup, task: &impl Serialize) -> Command {
    command.env("SETTINGS", json!(setup.settings).to_string()).env("TASK", json!(task).to_string());
    command
}

fn variable<T: DeserializeOwned>(name: &str) -> Result<T, Error> {
    Ok(serde_json::from_str(&std::env::var(name).map_err(|error| format!("{name}: {error}"))?)?)
}
