//! Resident memory, of a full node beside Redis and of an idle one.

use crate::cluster::{self, Filled};
use crate::metrics::{self, LIVE_SESSIONS};
use crate::options::Options;
use crate::peers::redis;
use crate::report::{Report, Target, megabytes};
use crate::{Error, usage};

pub async fn per_session(options: &Options, report: &mut Report) -> Result<(), Error> {
    let count = options.many_sessions;
    let Filled { cluster, sessions } = cluster::fill(cluster::blueprint(options)?, count, 1).await?;
    let ours = usage::settled_bytes(&cluster::pids(&cluster)).await?;
    for node in cluster.nodes() {
        let live = metrics::read(node, LIVE_SESSIONS).await?;
        if live != count {
            return Err(format!("{} holds {live} sessions, not {count}", node.name()).into());
        }
    }
    drop(cluster);

    let each = |bytes: u64| format!("{:.0} B ({} in all)", bytes as f64 / count as f64, megabytes(bytes));
    report.fact(format!("Memory for each of {count} sessions"), each(ours));
    if !options.no_peers {
        let theirs = redis::bytes_holding(count, &sessions[0].session_id).await?;
        report.fact("↳ Redis, as JSON with a TTL", each(theirs));
        report.ratio("Memory for a session ÷ Redis's", ours as f64 / theirs as f64, Target::AtMost(0.89));
    }
    report.note("Memory is the resident size of the largest node's whole process, once idle. A MB is a million bytes.");
    Ok(())
}

pub async fn idle(options: &Options, report: &mut Report) -> Result<(), Error> {
    let cluster = cluster::blueprint(options)?.start().await;
    let bytes = usage::settled_bytes(&cluster::pids(&cluster)).await?;
    report.fact("Memory of an idle node", megabytes(bytes));
    report.ratio("Idle node, in MB", bytes as f64 / 1e6, Target::Below(30.0));
    report.note("The idle cluster is new, but an operator has logged in and registered a client.");
    Ok(())
}
