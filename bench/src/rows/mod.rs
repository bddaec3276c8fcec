//! Quorate beside its peers. The reads share a cluster, and every other row has a new one, so that no row's figures
//! depend on which others were run.

pub mod baseline;
mod leadership;
mod memory;
mod reads;
mod supply;
mod work;
mod writes;

use self::work::Work;
use crate::Error;
use crate::cluster::{self, Filled};
use crate::options::Options;
use crate::report::Report;
use crate::requests::Protocol;

/// The last grows the state.
const READS: [&str; 6] =
    ["validate", "validate-grpc", "validate-bulk", "introspect", "client-credentials", "validate-unseen"];
const WRITES: [&str; 6] = ["open-session", "refresh", "revoke", "open-session-grpc", "refresh-grpc", "revoke-grpc"];
const OTHERS: [&str; 4] = ["failover", "steady", "memory", "idle"];

pub async fn run(options: &Options) -> Result<(), Error> {
    let selected = options.select(&[&READS[..], &WRITES, &OTHERS].concat())?;
    let (reads, others): (Vec<_>, Vec<_>) = selected.into_iter().partition(|name| READS.contains(name));
    let mut report = Report::start(options, !options.no_peers)?;
    if !reads.is_empty() {
        let outcome = read(&reads, options, &mut report).await;
        report.outcome("the reads", outcome);
    }
    for name in others {
        let outcome = match Work::named(name) {
            Some(work @ (Work::OpenSession(protocol) | Work::Refresh(protocol) | Work::Revoke(protocol))) => {
                writes::beside_etcd(work, protocol, options, &mut report).await
            }
            _ => measure(name, options, &mut report).await,
        };
        report.outcome(name, outcome);
    }
    report.finish(&options.folder.join("peers.svg"))
}

async fn measure(name: &str, options: &Options, report: &mut Report) -> Result<(), Error> {
    match name {
        "failover" => leadership::failover(options, report).await,
        "steady" => leadership::steady(options, report).await,
        "memory" => memory::per_session(options, report).await,
        _ => memory::idle(options, report).await,
    }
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
            "validate" => reads::validate(Protocol::Http, &filled, options, report).await,
            "validate-grpc" => reads::validate(Protocol::Grpc, &filled, options, report).await,
            "validate-bulk" => reads::validate_in_bulk(&filled, options, report).await,
            "introspect" => reads::introspect(&filled, options, report).await,
            "client-credentials" => reads::client_credentials(&filled, options, report).await,
            _ => reads::validate_unseen(&filled, options, report).await,
        };
        report.outcome(name, outcome);
        if cluster::term(cluster).await? != term {
            report.outcome(name, Err("there was an election, so the follower may have led".into()));
        }
    }
    Ok(())
}
