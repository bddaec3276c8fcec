//! The rows that write, each beside etcd's put over gRPC.

use quorate_harness::Cluster;

use super::supply::Supply;
use crate::cluster::{self, Filled, pids, writers};
use crate::metrics;
use crate::options::{Options, WritesTo};
use crate::peers::etcd::Etcd;
use crate::report::{Report, Target};
use crate::rounds::{Side, alternate};
use crate::{Error, requests};

pub async fn open_session(options: &Options, report: &mut Report) -> Result<(), Error> {
    let Filled { cluster, .. } = &cluster::fill(cluster::blueprint(options)?, options.sessions, 1).await?;
    let (name, servers) = ("Open a session", writers(cluster, options.writes_to).await);
    let ours = Side::wrk(name, pids(cluster), servers, requests::open_session(), options);
    beside_etcd(name, ours, cluster, options, report).await
}

pub async fn refresh(options: &Options, report: &mut Report) -> Result<(), Error> {
    let Filled { cluster, sessions } = &fill(options).await?;
    let mut supply = Supply::new(cluster, options.connections, requests::refresh, sessions);
    let turn = async |period| {
        supply.top_up(period).await?;
        supply.spend(&writers(cluster, options.writes_to).await, period).await
    };
    beside_etcd("Refresh", Side::new("Refresh", pids(cluster), turn), cluster, options, report).await
}

pub async fn revoke(options: &Options, report: &mut Report) -> Result<(), Error> {
    let Filled { cluster, sessions } = &fill(options).await?;
    let mut supply = Supply::new(cluster, options.connections, requests::revoke, sessions);
    let turn = async |period| {
        supply.top_up(period).await?;
        let servers = writers(cluster, options.writes_to).await;
        metrics::confirm_revocations(cluster, supply.spend(&servers, period)).await
    };
    beside_etcd("Revoke", Side::new("Revoke", pids(cluster), turn), cluster, options, report).await
}

async fn fill(options: &Options) -> Result<Filled, Error> {
    cluster::fill(cluster::blueprint(options)?, options.sessions, options.sessions).await
}

async fn beside_etcd(
    name: &str,
    ours: Side<'_>,
    cluster: &Cluster,
    options: &Options,
    report: &mut Report,
) -> Result<(), Error> {
    let etcd = if options.no_peers { None } else { Some(Etcd::start(options).await?) };
    let (mut sides, term) = (vec![ours], cluster::term(cluster).await?);
    if let Some(etcd) = &etcd {
        sides.push(Side::new("↳ etcd, put over gRPC", etcd.pids(), async |period| {
            etcd.put_for(period, options).await
        }));
        report.note("etcd puts one session's record under one key, and its revision rose with the puts.");
    }
    if let [ours, theirs] = alternate(sides, options, report).await?[..] {
        report.ratio(format!("{name} ÷ etcd's put"), ours.per_second / theirs.per_second, Target::AtLeast(1.5));
    }
    report.note(match options.writes_to {
        WritesTo::All => {
            "Writes go to all three nodes of either system: a generator and a third of the connections each."
        }
        WritesTo::Leader => "Writes go to the leader of either system.",
    });
    report.note(format!(
        "Each kind of write has a new cluster of {} sessions. More are opened between rounds, as a session is \
         refreshed or revoked only once.",
        options.sessions
    ));
    let elections = cluster::term(cluster).await?.saturating_sub(term);
    report.ratio(format!("{name}: elections"), elections as f64, Target::Never);
    Ok(())
}
