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
    let etcd = Etcd::if_wanted(options).await?;
    let (mut openings, mut revocations, mut puts) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..options.kills {
        openings.push(failover::measure(&cluster).await?);
        let session = cluster.node(0).open_session("revoked").await;
        revocations.push(failover::measure(&Revoking(&cluster, &session)).await?);
        if let Some(etcd) = &etcd {
            puts.push(failover::measure(etcd).await?);
        }
    }
    report.fact("Leader killed until a session is opened", failover::summary(&openings));
    report.fact("Leader killed until a revocation returns", failover::summary(&revocations));
    if etcd.is_some() {
        report.fact("↳ etcd, until the next put", failover::summary(&puts));
        for (name, ours, most) in [("a new session", openings, 0.75), ("a revocation", revocations, 1.0)] {
            let ratio = median(&ours).div_duration_f64(median(&puts));
            report.ratio(format!("Failover until {name} ÷ etcd's"), ratio, Target::AtMost(most));
        }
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
