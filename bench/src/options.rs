//! The command line.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use clap::Parser;
use clap::builder::PossibleValuesParser;

use crate::Error;
use crate::workload::{WORKLOADS, Workload};

/// Loads a three-node cluster on loopback, and prints rate, latency and CPU cost.
#[derive(Parser)]
pub struct Options {
    /// The workloads to run [default: all]
    #[arg(value_parser = PossibleValuesParser::new(WORKLOADS.iter().map(|workload| workload.name)))]
    workloads: Vec<String>,
    /// How long each workload is measured
    #[arg(long, default_value = "10s", value_parser = period)]
    pub duration: Duration,
    /// How long each workload runs before it is measured
    #[arg(long, default_value = "2s", value_parser = period)]
    pub warm_up: Duration,
    /// Connections, each with one request in flight
    #[arg(long, default_value = "64")]
    pub connections: NonZeroUsize,
    /// Measure latency across regions instead: three voters and a learner, with this round trip between them
    #[arg(long, value_parser = round_trip, conflicts_with_all = ["workloads", "duration", "warm_up", "connections"])]
    pub rtt: Option<Duration>,
    /// The server to measure [default: the `quorate` beside this program]
    #[arg(long)]
    binary: Option<PathBuf>,
}

impl Options {
    pub fn selects(&self, workload: &Workload) -> bool {
        self.workloads.is_empty() || self.workloads.iter().any(|name| name == workload.name)
    }

    pub fn binary(&self) -> Result<PathBuf, Error> {
        let path = match &self.binary {
            Some(path) => path.clone(),
            None => std::env::current_exe()?.with_file_name("quorate"),
        };
        path.canonicalize().map_err(|error| format!("cannot find the server {}: {error}", path.display()).into())
    }
}

/// Up to the most that `--timing wan` is made for.
fn round_trip(text: &str) -> Result<Duration, String> {
    let allowed = Duration::from_millis(1)..=Duration::from_millis(300);
    let round_trip = humantime::parse_duration(text).ok().filter(|time| allowed.contains(time));
    round_trip.ok_or_else(|| "it must be from 1ms to 300ms, such as 80ms".into())
}

/// Bounded, because every latency is kept.
fn period(text: &str) -> Result<Duration, String> {
    let period = humantime::parse_duration(text).map_err(|error| error.to_string())?;
    if period.is_zero() || period > Duration::from_secs(3600) {
        return Err("it must be more than zero and at most 1h".into());
    }
    Ok(period)
}
