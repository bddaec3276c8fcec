//! `quorate backups`: those that the cluster stores itself.

use std::error::Error;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use quorate_service::infra::BackupPlace;
use quorate_service::ops::BackupInfo;
use reqwest::Method;
use serde_json::{Value, json};

use super::Outcome;
use crate::cli::admin::{Admin, Call, Connection};
use crate::cli::progress::{self, Progress};
use crate::cli::report::Report;
use crate::cli::table;
use crate::node::settings::StoreFlags;
use crate::node::settings::value::Value as _;

const PATH: &[&str] = &["admin", "backups"];
const COLUMNS: &[&str] = &["name", "started_at", "bytes"];
const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// Long enough for an election.
const OUTAGE_LIMIT: Duration = Duration::from_secs(30);

/// See and take the backups that the cluster keeps in its store
#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    report: Report,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show how the schedule is going, and what the store holds
    List {
        /// List this folder or s3://BUCKET/PREFIX itself, with no cluster
        #[arg(long, value_name = "PLACE", value_parser = BackupPlace::parse)]
        from: Option<BackupPlace>,
        #[command(flatten)]
        store: StoreFlags,
    },
    /// Have the cluster store one now, and wait until it has been checked
    Take {
        /// How long to wait. The backup goes on without this command
        #[arg(long, value_name = "DURATION", default_value = "1h", value_parser = |text: &str| Duration::parse(text))]
        wait: Duration,
    },
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let Self { action, report, connection } = self;
        match action {
            Action::List { from: Some(place), store } => {
                let stored = json!(BackupInfo::of_whole(store.open(place)?.list().await?));
                report.either(&rows(&stored), &json!({ "stored": stored }))?;
            }
            Action::List { from: None, .. } => {
                let status = connection.admin()?.get(PATH).await?;
                report.either(&describe(&status), &status)?;
                if let Some(error) = status["store_error"].as_str() {
                    return Err(error.into());
                }
            }
            Action::Take { wait } => {
                let good = Progress::during("backing up", take(&connection.admin()?, wait)).await?;
                let (name, size) = (table::cell(&good["name"]), progress::size(good["bytes"].as_u64().unwrap_or(0)));
                report.sentence(format_args!("Stored and checked {name}, of {size}."), &good)?;
            }
        }
        Ok(ExitCode::SUCCESS)
    }
}

async fn take(admin: &Admin, wait: Duration) -> Result<Value, Box<dyn Error>> {
    let request = admin.post(PATH).await?;
    let requested_at = request["requested_at"].as_str().ok_or_else(|| admin.server().strange())?;
    // Such times sort as text.
    let is_since = |attempt: &Value| attempt["started_at"].as_str().is_some_and(|started| started >= requested_at);
    let (began, mut answered, query) = (Instant::now(), Instant::now(), [("stored", "false".to_owned())]);
    while began.elapsed() < wait {
        tokio::time::sleep(POLL_INTERVAL).await;
        let mut status = match admin.call(Call { query: &query, ..Call::new(Method::GET, PATH) }).await {
            Ok(status) => status,
            Err(_) if answered.elapsed() < OUTAGE_LIMIT => continue,
            Err(error) => return Err(format!("the backup was asked for, and its outcome is unknown: {error}").into()),
        };
        answered = Instant::now();
        if is_since(&status["last_good"]) {
            return Ok(status["last_good"].take());
        }
        // An attempt that is cut off by a change of leader leaves the request standing.
        let failure = &status["last_failure"];
        if is_since(failure) && status["requested"] == false {
            return Err(format!("the backup failed on {}: {}", text(&failure["node"]), text(&failure["error"])).into());
        }
    }
    Err("the backup was asked for, and has not ended yet (--wait); see `quorate backups list`".into())
}

fn describe(status: &Value) -> String {
    let (schedule, failure) = (&status["schedule"], &status["last_failure"]);
    let mut summary = json!({
        "to": schedule["to"].as_str().unwrap_or("nowhere: this node has no backup-to"),
        "last_good": status["last_good"]["started_at"],
        "next": status["next_at"],
    });
    if let Some(seconds) = schedule["interval"].as_u64() {
        let units = [(86_400, 'd'), (3600, 'h'), (60, 'm')];
        let (length, unit) = units.into_iter().find(|(length, _)| seconds % length == 0).unwrap_or((1, 's'));
        let every = format!("{}{unit}", seconds / length);
        summary["schedule"] =
            format!("every {every} from {} UTC, keeping {}", text(&schedule["at"]), schedule["keep"]).into();
    }
    if status["upgrade_pending"] == true {
        summary["next"] = "once every member has been upgraded".into();
    }
    if let running @ Value::Object(_) = &status["running"] {
        summary["next"] =
            format!("running on {} since {}", text(&running["node"]), text(&running["started_at"])).into();
    }
    if failure.is_object() {
        let [at, node, error] = ["ended_at", "node", "error"].map(|field| text(&failure[field]));
        summary["last_failure"] = format!("{at} on {node}: {error}").into();
    }
    let summary = table::record(&summary, &["to", "schedule", "last_good", "last_failure", "next"]);
    if status["stored"].is_array() { format!("{summary}\n\n{}", rows(&status["stored"])) } else { summary }
}

fn rows(stored: &Value) -> String {
    table::rows(stored.as_array().map_or(&[], Vec::as_slice), COLUMNS)
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}
