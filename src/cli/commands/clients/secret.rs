//! Replacing a client's secret, and ending the one before it.

use std::error::Error;
use std::path::PathBuf;
use std::time::Duration;

use reqwest::Method;
use serde_json::{Value, json};

use super::SHOWN_ONCE;
use crate::cli::admin::{Admin, given};
use crate::cli::prompt::{self, Consent};
use crate::cli::report::Report;
use crate::cli::{console, table};
use crate::node::settings::value::Value as _;

/// A node of release 1 has no such field. It ignores what is asked of it, and ends the old secret at once.
const EXPIRY: &str = "previous_secret_expires_at";

#[derive(clap::Args)]
pub struct Replacement {
    id: String,
    /// How long the old secret goes on working, up to 30d [default: it ends at once]
    #[arg(long, value_name = "DURATION", value_parser = Duration::parse)]
    keep_previous_for: Option<Duration>,
    /// The file to read the new secret from [default: it is generated, and shown once]
    #[arg(long, value_name = "PATH", alias = "client-secret-file")]
    secret_file: Option<PathBuf>,
}

impl Replacement {
    pub async fn run(
        self,
        admin: &Admin,
        tenant: &str,
        consent: &Consent,
        report: &Report,
    ) -> Result<(), Box<dyn Error>> {
        let (id, overlap) = (&self.id, self.keep_previous_for.filter(|overlap| !overlap.is_zero()));
        if overlap.is_some_and(|overlap| overlap.as_secs() == 0) {
            return Err("--keep-previous-for must be at least 1s; leave it out to end the old secret at once".into());
        }
        let secret = self.secret_file.as_deref().map(prompt::secret_in).transpose()?;
        let request =
            given(json!({ "keep_previous_for": overlap.as_ref().map(Duration::as_secs), "client_secret": secret }));
        let is_plain = request == json!({});
        if !is_plain && admin.get(&["tenants", tenant, "clients", id]).await?.get(EXPIRY).is_none() {
            return Err("this node can only end the old secret at once and generate another; upgrade it first".into());
        }
        let when = overlap.map_or("at once".into(), |overlap| format!("in {}", humantime::format_duration(overlap)));
        consent.ask(format_args!("Replace the secret of client {id}? The old one stops working {when}."))?;

        let mut client = admin.send(Method::POST, &["tenants", tenant, "clients", id, "secret"], &request).await?;
        // A load balancer may have picked another node than for the read.
        let was_ignored = !is_plain && client.get(EXPIRY).is_none();
        match client.as_object_mut() {
            Some(members) if secret.is_some() && !was_ignored => drop(members.remove("client_secret")),
            _ => console::complain("note", SHOWN_ONCE),
        }
        let fields = ["client_id", "client_secret", EXPIRY];
        report.record(&client, if overlap.is_some() { &fields } else { &fields[..2] })?;
        if was_ignored {
            return Err(
                "a node that is not upgraded answered: the old secret has ended, and only this one works".into()
            );
        }
        Ok(())
    }
}

pub async fn end_previous(admin: &Admin, tenant: &str, id: &str, consent: &Consent) -> Result<Value, Box<dyn Error>> {
    let usage = match &admin.get(&["tenants", tenant, "clients", id]).await?["previous_secret_last_used_at"] {
        Value::Null => "No use is recorded since it was replaced".to_owned(),
        time => format!("It was last used at {}", table::cell(time)),
    };
    consent
        .ask(format_args!("End the previous secret of client {id} now? {usage}, but a use can take 10s to show."))?;
    Ok(admin.delete(&["tenants", tenant, "clients", id, "previous-secret"]).await?)
}
