//! `--scale`: what changes when a cluster holds ten times the sessions or many tenants, and how it bears overload.
//!
//! The parts that compare sizes share one cluster of each size. The others need settings or a state of their own.

mod churn;
mod expiry;
mod flood;
mod neighbour;
mod overload;
mod rates;
mod recovery;
mod refreshing;
mod snapshot;
mod tenants;

use quorate_harness::Blueprint;

use crate::cluster::{self, Filled};
use crate::options::Options;
use crate::report::Report;
use crate::{Error, usage};

/// The last uses up the sessions.
const COMPARED: [&str; 4] = ["snapshot", "restart", "failover", "rates"];
const OTHERS: [&str; 6] = ["expiry", "churn", "overload", "neighbour", "flood", "tenants"];
const DEFAULT_SNAPSHOT_EVERY: usize = 100_000;

struct Size {
    count: usize,
    /// It keeps the tokens of as many sessions at either size.
    filled: Filled,
}

pub async fn run(options: &Options) -> Result<(), Error> {
    let selected = options.select(&[&COMPARED[..], &OTHERS].concat())?;
    let (compared, others): (Vec<_>, Vec<_>) = selected.into_iter().partition(|name| COMPARED.contains(name));
    let mut report = Report::start(options, false)?;
    if options.sessions < DEFAULT_SNAPSHOT_EVERY {
        report.note(format!("To suit these sizes, nodes run with --snapshot-every {}.", options.sessions));
    }
    if !compared.is_empty() {
        let outcome = compare(&compared, options, &mut report).await;
        report.outcome("the comparison of sizes", outcome);
    }
    for name in others {
        let outcome = match name {
            "expiry" => expiry::measure(options, &mut report).await,
            "churn" => churn::measure(options, &mut report).await,
            "overload" => overload::measure(options, &mut report).await,
            "neighbour" => neighbour::measure(options, &mut report).await,
            "tenants" => tenants::measure(options, &mut report).await,
            _ => flood::measure(options, &mut report).await,
        };
        report.outcome(name, outcome);
    }
    report.finish(&options.folder.join("scale.svg"))
}

async fn compare(names: &[&str], options: &Options, report: &mut Report) -> Result<(), Error> {
    if options.many_sessions <= options.sessions {
        return Err("--many-sessions must be more than --sessions".into());
    }
    let size = async |count| {
        Ok::<_, Error>(Size { count, filled: cluster::fill(blueprint(options)?, count, options.sessions).await? })
    };
    let mut sizes = [size(options.sessions).await?, size(options.many_sessions).await?];
    for name in names {
        let outcome = match *name {
            "snapshot" => snapshot::measure(&mut sizes, options, report).await,
            "restart" => recovery::restart(&sizes, options, report).await,
            "failover" => recovery::failover(&sizes, options, report).await,
            _ => rates::measure(&mut sizes, options, report).await,
        };
        report.outcome(name, outcome);
    }
    Ok(())
}

fn blueprint(options: &Options) -> Result<Blueprint, Error> {
    let blueprint = cluster::blueprint(options)?;
    let is_small = options.sessions < DEFAULT_SNAPSHOT_EVERY;
    Ok(if is_small { blueprint.flag("--snapshot-every", options.sessions) } else { blueprint })
}

async fn quiet(sizes: &[Size; 2]) -> Result<(), Error> {
    usage::quiet(&sizes.iter().flat_map(|size| cluster::pids(&size.filled.cluster)).collect::<Vec<_>>()).await
}

/// Names the ratio of a figure at the larger size to the same at the smaller.
fn growth(name: &str, [small, large]: &[Size; 2]) -> String {
    format!("{name}, at {} ÷ at {}", large.count, small.count)
}
