//! Twice the writes that a cluster can serve, offered whether or not it answers.

use std::net::SocketAddr;
use std::time::Duration;

use crate::generators::closed_loop::Sample;
use crate::generators::{open_loop, wrk};
use crate::options::Options;
use crate::report::{Report, Target};
use crate::{Error, cluster, requests, usage};

/// Batches grow with the writes in flight, so the usual connections alone may understate the capacity.
const MORE_CONNECTIONS: usize = 512;

pub async fn measure(options: &Options, report: &mut Report) -> Result<(), Error> {
    let cluster = super::blueprint(options)?.start().await;
    let (nodes, pids) = (cluster::writers(&cluster, options.writes_to).await, cluster::pids(&cluster));
    let (capacity, shed_in_closed_loop) = capacity(&nodes, &pids, options).await?;
    let term = cluster::term(&cluster).await?;
    // Otherwise replies lie unread in the generator's sockets for seconds, and that is counted against the nodes.
    usage::lower_priority(&pids)?;
    let tally = open_loop::offer(&nodes, 2.0 * capacity, options.overload).await?;
    let elections = cluster::term(&cluster).await?.saturating_sub(term);

    let offered = tally.offered as f64 / options.overload.as_secs_f64();
    let (served, shed) = (tally.served.len(), tally.shed.len());
    report.fact("Write capacity", format!("{capacity:.0}/s"));
    let lateness = tally.lateness;
    report.fact("↳ offered", format!("{} at {offered:.0}/s, sent at most {lateness:.0?} late", tally.offered));
    let rate = served as f64 / tally.elapsed.as_secs_f64();
    let replies = Sample::of_series([&tally.served[..], &tally.shed].concat())?;
    report.fact("↳ served", format!("{served} at {rate:.0}/s{}", latencies(tally.served)));
    report.fact("↳ shed with 503", format!("{shed}{}", latencies(tally.shed)));
    report.ratio("Writes shed in a closed loop", shed_in_closed_loop as f64, Target::Never);
    // Short of 2, because the requests of the last moment may be due and not yet sent.
    report.ratio("Writes offered ÷ capacity", offered / capacity, Target::AtLeast(1.9));
    report.ratio("Writes served in overload ÷ capacity", rate / capacity, Target::AtLeast(0.5));
    report.ratio("A reply's p99 in overload, in seconds", replies.percentile(99).as_secs_f64(), Target::AtMost(1.0));
    report.ratio("Writes shed with 503 in overload", shed as f64, Target::Sometimes);
    report.ratio("Other failures in overload", tally.failed as f64, Target::Never);
    report.ratio("Elections in overload", elections as f64, Target::Never);
    report.note(format!(
        "Capacity is the better rate of opening sessions on {} or {MORE_CONNECTIONS} connections. Twice that is \
         offered for {:?} over HTTP/2, and latency runs from when a request was due. The generator has first call on the \
         cores.",
        options.connections, options.overload
    ));
    match tally.first_failure {
        Some(first) => Err(format!("{} writes were neither served nor shed; the first: {first}", tally.failed).into()),
        None => Ok(()),
    }
}

/// Sessions opened a second, and how many were refused meanwhile.
pub async fn capacity(nodes: &[SocketAddr], pids: &[u32], options: &Options) -> Result<(f64, usize), Error> {
    let (mut capacity, mut shed) = (0.0_f64, 0);
    for connections in [options.connections, MORE_CONNECTIONS] {
        let mut requests = requests::Requests { may_be_shed: true, ..requests::open_session() };
        let figures = wrk::run(&mut requests, nodes, connections, pids, options.duration).await?;
        (capacity, shed) = (capacity.max(figures.unshed_per_second()), shed + figures.shed);
    }
    usage::quiet(pids).await?;
    Ok((capacity, shed))
}

pub fn latencies(all: Vec<Duration>) -> String {
    let describe = |sample: Sample| format!(", p50 {:.1?}, p99 {:.1?}", sample.percentile(50), sample.percentile(99));
    Sample::of_series(all).map(describe).unwrap_or_default()
}
