//! How soon a dead leader is replaced, and that a busy one is not.

use crate::cluster;
use crate::failover::{self, ATTEMPT_EVERY, ATTEMPT_LIMIT, Revoking};
use crate::figures::median;
use crate::generators::wrk;
use crate::options::Options;
use crate::peers::etcd::Etcd;
use crate::report::{Report, Target};
use crate::{Error, requests};

pub async fn failover(options: &Options, report: &mut Report) -> Result<(), Error> {
    let cluster = cluster::blueprint(options)?.start().await;
    let etcd = if options.no_peers { None } else { Some(Etcd::start(options).await?) };
    let (mut ours, mut theirs) = (Vec::new(), Vec::new());
    for _ in 0..options.kills {
        ours.push(failover::measure(&cluster).await?);
        if let Some(etcd) = &etcd {
            theirs.push(failover::measure(etcd).await?);
        }
    }
    let mut revocations = Vec::new();
    for _ in 0..options.kills.div_ceil(2) {
        let session = cluster.node(0).open_session("revoked").await;
        revocations.push(failover::measure(&Revoking(&cluster, &session)).await?);
    }
    report.fact("Leader killed until the next revocation", failover::summary(&revocations));
    report.fact("Leader killed until the next session is opened", failover::summary(&ours));
    if etcd.is_some() {
        report.fact("↳ etcd, until the next put", failover::summary(&theirs));
        report.ratio("Failover time ÷ etcd's", median(&ours).div_duration_f64(median(&theirs)), Target::AtMost(0.75));
    }
    report.note(format!(
        "After a kill, a write over HTTP starts every {ATTEMPT_EVERY:?} on a new connection to each survivor in turn, \
         and is given up after {ATTEMPT_LIMIT:?}."
    ));
    Ok(())
}

pub async fn steady(options: &Options, report: &mut Report) -> Result<(), Error> {
    let cluster = cluster::blueprint(options)?.start().await;
    let (term, servers) = (cluster::term(&cluster).await?, cluster::writers(&cluster, options.writes_to).await);
    let (mut requests, pids) = (requests::open_session(), cluster::pids(&cluster));
    let figures = wrk::run(&mut requests, &servers, options.connections, &pids, options.steady).await;
    // Before the figures, since an election is the likely reason if there are none.
    let elections = cluster::term(&cluster).await?.saturating_sub(term);
    report.ratio(format!("Elections in {:?} of saturating writes", options.steady), elections as f64, Target::Never);
    report.load(&format!("Open sessions for {:?}, from none", options.steady), &figures?);
    Ok(())
}
