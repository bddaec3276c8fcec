//! The subcommands, one module each. A module's `Arguments` are its flags and its help, and `run` does its job.
//!
//! `serve` is the exception: it is the [`node`](crate::node) itself.

mod api_keys;
mod api_tokens;
mod apis;
mod apply;
mod audit;
mod backup;
mod backups;
mod clients;
mod cluster;
mod completions;
mod dev;
mod edits;
mod export;
mod impersonations;
mod import;
mod keys;
mod login;
mod logout;
mod new_cluster;
mod operator_sessions;
mod operators;
mod policies;
mod probe;
mod providers;
mod recover;
mod restore;
mod secret;
mod sessions;
mod sweep;
mod tenants;
mod token;
mod users;
mod webhooks;

use std::borrow::Cow;
use std::error::Error;
use std::process::ExitCode;

use serde_json::Value;

use crate::node::serve;

const SHOWN_ONCE: &str = "the secret is shown only this once";

/// An error is printed as one line. A command that has already said why it failed gives only a status.
pub type Outcome = Result<ExitCode, Box<dyn Error>>;

#[derive(clap::Subcommand)]
pub enum Command {
    Dev(dev::Arguments),
    Secret(secret::Arguments),
    Serve(serve::Arguments),
    Probe(probe::Arguments),
    Login(login::Arguments),
    Logout(logout::Arguments),
    Apply(apply::Arguments),
    Export(export::Arguments),
    Keys(keys::Arguments),
    Operators(operators::Arguments),
    ApiTokens(api_tokens::Arguments),
    Audit(audit::Arguments),
    Tenants(tenants::Arguments),
    Users(users::Arguments),
    Clients(clients::Arguments),
    Sessions(sessions::Arguments),
    Token(token::Arguments),
    Policies(policies::Arguments),
    Providers(providers::Arguments),
    Webhooks(webhooks::Arguments),
    Impersonations(impersonations::Arguments),
    ApiKeys(api_keys::Arguments),
    Apis(apis::Arguments),
    Import(import::Arguments),
    Cluster(cluster::Arguments),
    Sweep(sweep::Arguments),
    Backup(backup::Arguments),
    Backups(backups::Arguments),
    Restore(restore::Arguments),
    Recover(recover::Arguments),
    Completions(completions::Arguments),
}

impl Command {
    /// `grammar` gives the whole command line, of which this is a part.
    pub fn run(self, grammar: fn() -> clap::Command) -> Outcome {
        let runtime = tokio::runtime::Runtime::new()?;
        let outcome = runtime.block_on(async {
            match self {
                Self::Dev(arguments) => arguments.run().await,
                Self::Secret(arguments) => arguments.run(),
                Self::Serve(arguments) => arguments.run().await,
                Self::Probe(arguments) => arguments.run().await,
                Self::Login(arguments) => arguments.run().await,
                Self::Logout(arguments) => arguments.run().await,
                Self::Apply(arguments) => arguments.run().await,
                Self::Export(arguments) => arguments.run().await,
                Self::Keys(arguments) => arguments.run().await,
                Self::Operators(arguments) => arguments.run().await,
                Self::ApiTokens(arguments) => arguments.run().await,
                Self::Audit(arguments) => arguments.run().await,
                Self::Tenants(arguments) => arguments.run().await,
                Self::Users(arguments) => arguments.run().await,
                Self::Clients(arguments) => arguments.run().await,
                Self::Sessions(arguments) => arguments.run().await,
                Self::Token(arguments) => arguments.run().await,
                Self::Policies(arguments) => arguments.run().await,
                Self::Providers(arguments) => arguments.run().await,
                Self::Webhooks(arguments) => arguments.run().await,
                Self::Impersonations(arguments) => arguments.run().await,
                Self::ApiKeys(arguments) => arguments.run().await,
                Self::Apis(arguments) => arguments.run().await,
                Self::Import(arguments) => arguments.run().await,
                Self::Cluster(arguments) => arguments.run().await,
                Self::Sweep(arguments) => arguments.run().await,
                Self::Backup(arguments) => arguments.run().await,
                Self::Backups(arguments) => arguments.run().await,
                Self::Restore(arguments) => arguments.run(),
                Self::Recover(arguments) => arguments.run(),
                Self::Completions(arguments) => arguments.run(grammar()),
            }
        });
        // Dropping it would wait without bound for blocking work, such as a write to a stuck disk.
        runtime.shutdown_background();
        outcome
    }
}

/// The values of a repeated flag, where '' stands for none.
fn listed(values: Vec<String>) -> Vec<String> {
    values.iter().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty()).collect()
}

/// Whom something is shared with, from a flag that takes '*' or ids.
fn shared_with(tenants: Vec<String>) -> Value {
    let tenants = listed(tenants);
    if tenants == ["*"] { "*".into() } else { tenants.into() }
}

/// The word as it can be pasted into a POSIX shell.
fn shell_word(word: &str) -> Cow<'_, str> {
    let plain = word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/._-:".contains(&byte));
    if plain { word.into() } else { format!("'{}'", word.replace('\'', r"'\''")).into() }
}

/// The two sides of a flag's value such as `name=value`.
fn pair<'a>(text: &'a str, like: &str) -> Result<(&'a str, &'a str), String> {
    let sides = text.split_once('=').map(|(name, value)| (name.trim(), value.trim()));
    sides.ok_or_else(|| format!("it must be like {like}"))
}
