//! The rows that write, each beside etcd's put by the same protocol.

use super::work::Work;
use crate::options::{Options, WritesTo};
use crate::peers::etcd::Etcd;
use crate::report::{Report, Target};
use crate::requests::Protocol;
use crate::rounds::{Side, compare};
use crate::{Error, cluster};

pub async fn beside_etcd(work: Work, protocol: Protocol, options: &Options, report: &mut Report) -> Result<(), Error> {
    let filled = cluster::fill(cluster::blueprint(options)?, options.sessions, work.tokens(options)).await?;
    let (etcd, term) = (Etcd::if_wanted(options).await?, cluster::term(&filled.cluster).await?);
    let puts = etcd.as_ref().map(|etcd| {
        report.note("etcd puts one session's record under one key, and its revision rose with the puts.");
        let turn = async move |period| etcd.put_for(protocol, period, options).await;
        (Side::new("etcd's put", etcd.pids(), turn), Target::AtLeast(1.5))
    });
    compare(work.side(&filled, options).await?, puts, options, report).await?;
    report.note(match options.writes_to {
        WritesTo::All => "Writes go to all three nodes of either system, a third to each.",
        WritesTo::Leader => "Writes go to the leader of either system.",
    });
    report.note(format!(
        "Each kind of write has a new cluster of {} sessions. More are opened between rounds, as a session is \
         refreshed or revoked only once.",
        options.sessions
    ));
    let elections = cluster::term(&filled.cluster).await?.saturating_sub(term);
    report.ratio(format!("{work}: elections"), elections as f64, Target::Never);
    Ok(())
}
