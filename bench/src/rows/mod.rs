//! Quorate beside its peers. The reads share a cluster, and every other row has a new one, so that no row's figures
//! depend on which others were run.

mod leadership;
mod memory;
mod reads;
mod supply;
mod writes;

use crate::Error;
use crate::cluster::{self, Filled};
use crate::options::Options;
use crate::report::Report;

/// The last grows the state.
const READS: [&str; 4] = ["validate", "introspect", "client-credentials", "validate-unseen"];
const OTHERS: [&str; 7] = ["open-session", "refresh", "revoke", "failover", "steady", "memory", "idle"];

pub async fn run(options: &Options) -> Result<(), Error> {
    let selected = options.select(&[&READS[..], &OTHERS].concat())?;
    let (reads, others): (Vec<_>, Vec<_>) = selected.into_iter().partition(|name| READS.contains(name));
    let mut report = Report::start(options, !options.no_peers)?;
    if !reads.is_empty() {
        let outcome = read(&reads, options, &mut report).await;
        report.outcome("the reads", outcome);
    }
    for name in others {
        let outcome = match name {
            "open-session" => writes::open_session(options, &mut report).await,
            "refresh" => writes::refresh(options, &mut report).await,
            "revoke" => writes::revoke(options, &mut report).await,
            "failover" => leadership::failover(options, &mut report).await,
            "steady" => leadership::steady(options, &mut report).await,
            "memory" => memory::per_session(options, &mut report).await,
            _ => memory::idle(options, &mut report).await,
        };
        report.outcome(name, outcome);
    }
    report.finish(&options.folder.join("peers.svg"))
}

async fn read(names: &[&str], options: &Options, report: &mut Report) -> Result<(), Error> {
    let filled = cluster::fill(cluster::blueprint(options)?, options.sessions, options.tokens()).await?;
    let Filled { cluster, sessions } = &filled;
    report.note(format!(
        "Reads go to one follower. Tokens seen before are {} of {} sessions, in turn.",
        sessions.len(),
        options.sessions
    ));
    for name in names {
        let term = cluster::term(cluster).await?;
        let outcome = match *name {
            "validate" => reads::validate(&filled, options, report).await,
            "introspect" => reads::introspect(&filled, options, report).await,
            "client-credentials" => reads::client_credentials(cluster, options, report).await,
            _ => reads::validate_unseen(&filled, options, report).await,
        };
        report.outcome(name, outcome);
        if cluster::term(cluster).await? != term {
            report.outcome(name, Err("there was an election, so the follower may have led".into()));
        }
    }
    Ok(())
}
