//! What `quorate restore` and `quorate recover` share: their flags, their warnings, and the steps that follow.

use std::error::Error;
use std::path::PathBuf;
use std::process::ExitCode;

use quorate_service::ops::{Restore, Restored};

use super::Outcome;
use crate::cli::prompt::Consent;
use crate::cli::report::Report;
use crate::cli::{console, table};
use crate::escape::escaped;
use crate::node::settings::SecretSource;
use crate::node::settings::value::{HostPort, Name, Value};

#[derive(clap::Args)]
pub struct Flags {
    /// This node's name
    #[arg(long, value_parser = |text: &str| Name::parse(text).map(|name| name.0))]
    name: String,
    /// This node's data folder
    #[arg(long, value_name = "PATH")]
    data_dir: PathBuf,
    #[command(flatten)]
    secret: SecretSource,
    /// The address at which other nodes will dial this one
    #[arg(long, value_name = "HOST:PORT", value_parser = |text: &str| HostPort::parse(text).map(|address| address.0))]
    peer_advertise: String,
    /// Keep sessions and API keys, although any that was revoked since comes back
    #[arg(long)]
    keep_sessions: bool,
    /// Keep signing keys, although any that was invalidated since comes back
    #[arg(long)]
    keep_keys: bool,
    #[command(flatten)]
    report: Report,
    #[command(flatten)]
    consent: Consent,
}

impl Flags {
    /// Warns of what is lost and what comes back from `source`, and then asks `question`.
    pub fn confirm(&self, source: &str, question: &str) -> Result<Restore, Box<dyn Error>> {
        let secret = self.secret.read()?;
        let rolled_back = format!(
            "passwords and client secrets roll back to what {source} holds, as do deletions, locks and \
            revocations; make any later change again"
        );
        let sessions = match self.keep_sessions {
            true => "API keys and sessions are kept, so one that was revoked or refreshed since is good again",
            false => "every session ends, so everyone signs in again; every API key and API token must be replaced",
        };
        let keys = match self.keep_keys {
            true => "signing keys are kept, so a key or token that was invalidated or revoked since is good again",
            false => "the signing keys are replaced, so no earlier access token is accepted",
        };
        for warning in [&rolled_back, sessions, keys] {
            console::complain("warning", warning);
        }
        self.consent.ask(question)?;
        Ok(Restore {
            name: self.name.clone(),
            data_dir: self.data_dir.clone(),
            secret,
            advertise: self.peer_advertise.clone(),
            keep_sessions: self.keep_sessions,
            keep_keys: self.keep_keys,
        })
    }

    pub fn conclude(&self, cluster: Restored) -> Outcome {
        let (cluster, name, address) = (serde_json::to_value(cluster)?, &self.name, &self.peer_advertise);
        let (data_dir, secret) = (escaped(self.data_dir.display()), self.secret.as_flag());
        let summary = table::record(&cluster, &["cluster_id", "state_as_of", "sessions_ended", "sessions_kept"]);
        let text = format!(
            "{summary}\n\n\
            {name} is the only member of a new cluster. Next:\n\
            1. Start this node, with its other settings as usual:\n   \
            quorate serve --name {name} --data-dir {data_dir} {secret} --peer-advertise {address} ...\n\
            2. Start each other node with an EMPTY data folder, and --join {address} or the usual --peers."
        );
        self.report.either(&text, &cluster)?;
        Ok(ExitCode::SUCCESS)
    }
}
