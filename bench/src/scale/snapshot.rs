//! What building a snapshot costs in memory and in validation's latency.
//!
//! Refreshes bring each snapshot on, as writes would in service. The unfinished file in a node's data folder shows when
//! it starts and ends, and the node's counter must then agree.

use std::cell::Cell;
use std::fs;

use futures_util::future::try_join_all;
use quorate_harness::{Cluster, Node};

use super::refreshing::{CONNECTIONS, PACE, Refreshing};
use super::{Size, quiet};
use crate::cluster::{self, Filled};
use crate::figures::Figures;
use crate::generators::closed_loop::Load;
use crate::generators::wrk::{self, Wrk};
use crate::metrics::{self, SNAPSHOTS_BUILT};
use crate::options::Options;
use crate::report::{Report, Target, megabytes};
use crate::requests::{self, Requests};
use crate::{Error, usage, wait};

const UNFINISHED: &str = ".unfinished-";
/// Small files are replaced in the same way.
const LEAST_SNAPSHOT_BYTES: u64 = 4096;
const CALM_ATTEMPTS: usize = 5;

pub async fn measure(sizes: &mut [Size; 2], options: &Options, report: &mut Report) -> Result<(), Error> {
    for index in 0..sizes.len() {
        quiet(sizes).await?;
        let Size { count, filled: Filled { cluster, sessions } } = &mut sizes[index];
        let validations = requests::validate(&sessions[..options.tokens()]);
        let writes = Refreshing::new(std::mem::take(sessions));
        let both = async {
            Ok::<_, Error>((memory(cluster, &writes).await?, latency(cluster, &writes, validations, options).await?))
        };
        let both = both.await;
        *sessions = writes.into_sessions();
        let ((before, peak), [during, without]) = both?;

        let memory = format!("{} before, {} at the peak", megabytes(before), megabytes(peak));
        report.fact(format!("Memory in a snapshot of {count}"), memory);
        report.ratio(
            format!("Peak memory in a snapshot of {count} ÷ before"),
            peak as f64 / before as f64,
            Target::AtMost(1.5),
        );
        report.load(&format!("Validate during a snapshot of {count}"), &during);
        report.load("↳ with the same writes and no snapshot", &without);
        let ratio = during.p99.div_duration_f64(without.p99);
        report.ratio(format!("Validation's p99 in a snapshot of {count} ÷ without"), ratio, Target::AtMost(2.0));
    }
    report.note("A snapshot's memory is that of the node that grew most, under saturating refreshes.");
    report.note(format!(
        "Validation during a snapshot runs from its start to its end on a follower, beside {PACE} refreshes a second. \
         The other nodes build theirs at about the same time, on the same cores."
    ));
    Ok(())
}

/// The resident bytes before a snapshot and at its peak.
async fn memory(cluster: &Cluster, writes: &Refreshing) -> Result<(u64, u64), Error> {
    let (mut load, over) = (Load::connect(writes, &cluster::addresses(cluster), CONNECTIONS).await?, Cell::new(false));
    let watch = async { try_join_all(cluster.nodes().iter().map(growth)).await.inspect(|_| over.set(true)) };
    let (_, nodes) = tokio::try_join!(load.run_while(|_| !over.get()), watch)?;
    let share = |(before, peak): &(u64, u64)| *peak as f64 / *before as f64;
    Ok(nodes.into_iter().max_by(|a, b| share(a).total_cmp(&share(b))).ok_or("there is no node")?)
}

async fn growth(node: &Node) -> Result<(u64, u64), Error> {
    let (built, mut before) = (metrics::read(node, SNAPSHOTS_BUILT).await?, usage::reset_peak(node.pid())?);
    wait::until("a snapshot starts", async || {
        let written = unfinished_bytes(node)?;
        if written.is_none() {
            before = usage::reset_peak(node.pid())?;
        }
        Ok(written.filter(|bytes| *bytes >= LEAST_SNAPSHOT_BYTES))
    })
    .await?;
    ended(node).await?;
    counted(node, built).await?;
    Ok((before, usage::peak_bytes(node.pid())?))
}

/// During a snapshot, and without one.
async fn latency(
    cluster: &Cluster,
    writes: &Refreshing,
    mut validations: Requests,
    options: &Options,
) -> Result<[Figures; 2], Error> {
    let (follower, pids) = (cluster.follower().await, cluster::pids(cluster));
    validations.send_each(follower.address()).await?;
    let built = metrics::read(follower, SNAPSHOTS_BUILT).await?;
    let (started, over) = (Cell::new(false), Cell::new(false));
    let write = async {
        let mut load = Load::connect(writes, &cluster::addresses(cluster), CONNECTIONS).await?;
        load.run_while(|_| !started.get()).await?;
        load.pace(PACE);
        load.run_while(|_| !over.get()).await
    };
    let read = async {
        let wrk = Wrk::ready(&mut validations, &[follower.address()], options.connections).await?;
        ended(follower).await?;
        wait::until("a snapshot starts", async || Ok(is_building(follower)?.then_some(()))).await?;
        started.set(true);
        let during = wrk.run_until(&pids, ended(follower)).await?;
        counted(follower, built).await?;
        for _ in 0..CALM_ATTEMPTS {
            let before = built_by_all(cluster).await?;
            let without =
                wrk::run(&mut validations, &[follower.address()], options.connections, &pids, options.duration).await?;
            if built_by_all(cluster).await? == before {
                over.set(true);
                return Ok([during, without]);
            }
        }
        Err("no period was free of snapshots".into())
    };
    Ok(tokio::try_join!(write, read)?.1)
}

/// Waits for any that are being built, so that they are counted.
async fn built_by_all(cluster: &Cluster) -> Result<usize, Error> {
    let mut built = 0;
    for node in cluster.nodes() {
        ended(node).await?;
        built += metrics::read(node, SNAPSHOTS_BUILT).await?;
    }
    Ok(built)
}

async fn counted(node: &Node, before: usize) -> Result<(), Error> {
    let risen = async || Ok((metrics::read(node, SNAPSHOTS_BUILT).await? > before).then_some(()));
    wait::until("the node counts the snapshot that it built", risen).await
}

async fn ended(node: &Node) -> Result<(), Error> {
    wait::until("a snapshot ends", async || Ok((!is_building(node)?).then_some(()))).await
}

fn is_building(node: &Node) -> Result<bool, Error> {
    Ok(unfinished_bytes(node)? >= Some(LEAST_SNAPSHOT_BYTES))
}

fn unfinished_bytes(node: &Node) -> Result<Option<u64>, Error> {
    let files = fs::read_dir(node.data_dir())?.flatten();
    let unfinished = files.filter(|file| file.file_name().to_string_lossy().starts_with(UNFINISHED));
    Ok(unfinished.filter_map(|file| Some(file.metadata().ok()?.len())).max())
}
