//! `quorate apply`. The node finds the differences and makes the changes. This reads the file, and shows both.

mod changes;
mod file;
mod secrets;

use std::error::Error;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use reqwest::Method;
use serde_json::json;

use self::changes::{Report as Changes, items};
pub use self::file::File;
use super::Outcome;
use crate::cli::admin::{self, Admin, Connection};
use crate::cli::console;
use crate::cli::prompt::Consent;
use crate::cli::report::Report;
use crate::node::settings::value::Value as _;

/// The status of a dry run that found a difference. 1 is a failure, and 2 a bad flag.
const DRIFT: u8 = 3;
/// Something else that keeps changing the cluster back must not keep this going.
const MAX_REQUESTS: usize = 1000;

/// Make the cluster's tenants, clients, APIs, providers, policies and webhooks match a file
#[derive(clap::Args)]
pub struct Arguments {
    /// In TOML, as `quorate export` writes it
    file: PathBuf,
    /// Show the difference and change nothing. The status is 3 if there is one, and 0 if not
    #[arg(long)]
    dry_run: bool,
    /// Also delete what the file does not have. It asks before deleting a tenant that has users
    #[arg(long)]
    prune: bool,
    /// How long a secret that the file replaces goes on working [default: 0 for a client's, 1d for a webhook's]
    #[arg(long, value_name = "DURATION", value_parser = |text: &str| Duration::parse(text))]
    keep_previous_for: Option<Duration>,
    #[command(flatten)]
    report: Report,
    #[command(flatten)]
    consent: Consent,
    #[command(flatten)]
    connection: Connection,
}

/// How a file is to be applied.
#[derive(Clone, Copy, Default)]
pub struct Manner {
    dry_run: bool,
    prune: bool,
    keep_previous_for: Option<Duration>,
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let (file, admin) = (File::read(&self.file)?, self.connection.admin()?);
        let manner = Manner { dry_run: self.dry_run, prune: self.prune, keep_previous_for: self.keep_previous_for };
        if self.prune && !self.dry_run {
            let plan = apply(&admin, &file, Manner { dry_run: true, ..manner }).await?;
            if let Some(doomed) = plan.tenants_with_users() {
                self.consent.ask(format_args!("Delete {doomed}?"))?;
            }
        }
        let changes = apply(&admin, &file, manner).await?;
        self.report.either(&changes.to_string(), &changes.to_json())?;
        Ok(if self.dry_run && !changes.is_empty() { ExitCode::from(DRIFT) } else { ExitCode::SUCCESS })
    }
}

/// Mistakes, and what was changed before a failure, are printed to standard error.
pub async fn apply(admin: &Admin, file: &File, manner: Manner) -> Result<Changes, Box<dyn Error>> {
    let Manner { dry_run, prune, keep_previous_for } = manner;
    // A file whose secrets cannot be read is still checked, so that one run shows every mistake.
    let request = json!({
        "configuration": file.configuration(),
        "dry_run": dry_run || file.has_mistakes(),
        "prune": prune,
        "keep_previous_for": keep_previous_for.map(|overlap| overlap.as_secs()),
    });
    let mut changes = Changes::new(dry_run);
    for _ in 0..MAX_REQUESTS {
        let reply = match admin.send(Method::POST, &["admin", "configuration", "apply"], &request).await {
            Err(admin::Error::Refused { errors, .. }) if !errors.is_empty() && changes.is_empty() => {
                return Err(file.complain(&errors).into());
            }
            Ok(_) if file.has_mistakes() => return Err(file.complain(&[]).into()),
            Err(error) => return Err(cut_short(&changes, dry_run || file.has_mistakes(), error)),
            Ok(reply) => reply,
        };
        changes.add(items(&reply["changes"]), items(&reply["undeclared"]));
        if reply["remaining"] == 0 {
            return Ok(changes);
        }
    }
    Err("the cluster keeps changing back; is another file being applied?".into())
}

fn cut_short(changes: &Changes, harmless: bool, error: admin::Error) -> Box<dyn Error> {
    use admin::Error::{NoAnswer, Refused};
    if !changes.is_empty() {
        console::show(&format!("{changes}\n"));
    }
    match error {
        Refused { status, code, detail, errors, .. } if harmless => {
            Refused { status, code, detail, errors, in_doubt: false }.into()
        }
        NoAnswer { url, cause, .. } if harmless => NoAnswer { url, cause, in_doubt: false }.into(),
        Refused { in_doubt: true, .. } | NoAnswer { .. } => format!("{error}; apply the file again to finish").into(),
        error => error.into(),
    }
}
