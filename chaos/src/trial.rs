//! One schedule on one new cluster: boot, load and faults, healing, and the result.

use std::fmt::Write;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{fs, io};

use futures_util::future::join_all;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::LocalSet;

use crate::check::{Finding, check};
use crate::cluster::{Admin, Browser, Cluster, Holder, LeaderTerm};
use crate::faults::{Injected, inject};
use crate::history::{Event, Micros};
use crate::options::Kit;
use crate::random::Random;
use crate::report::{Tally, Timeline};
use crate::schedule::Schedule;
use crate::workload::Workload;

/// Of each kind, before the first fault and by the end.
const WARM_SUCCESSES: usize = 2;
const LEAST_SUCCESSES: usize = 10;

pub struct Trial {
    pub name: String,
    pub schedule: Schedule,
    pub took: Duration,
    pub tally: Tally,
    pub timeline: Timeline,
    pub findings: Vec<Finding>,
    /// Failures that are not in the history, such as a node that exited or hashes that differ.
    pub troubles: Vec<String>,
}

/// What was seen while the cluster ran.
#[derive(Default)]
pub struct Record {
    pub history: Vec<Event>,
    pub faults: Vec<Injected>,
    pub leader_terms: Vec<LeaderTerm>,
    /// When faults could strike.
    pub storm: std::ops::Range<Micros>,
    troubles: Vec<String>,
}

impl Trial {
    /// The folder `name` is kept, with each process's log, the nodes' data and the history, unless the trial passes.
    pub fn run(name: String, schedule: Schedule, kit: &Kit) -> io::Result<Self> {
        let (began, folder) = (Instant::now(), kit.folder.join(&name));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let record = LocalSet::new().block_on(&runtime, observe(&schedule, kit, &folder))?;
        let findings = check(&record.history, schedule.consistency);
        if findings.is_empty() && record.troubles.is_empty() {
            fs::remove_dir_all(&folder)?;
        } else {
            fs::write(folder.join("history.txt"), record.transcript())?;
        }
        let (tally, timeline) = (Tally::of(&record, &findings), Timeline::of(&record, schedule.nodes));
        Ok(Self { name, schedule, took: began.elapsed(), tally, timeline, findings, troubles: record.troubles })
    }

    pub fn passed(&self) -> bool {
        self.findings.is_empty() && self.troubles.is_empty()
    }
}

impl Record {
    fn transcript(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = self.faults.iter().try_for_each(|fault| writeln!(text, "{fault:?}"));
        let _ = self.leader_terms.iter().try_for_each(|seen| writeln!(text, "{seen:?}"));
        let _ = self.history.iter().try_for_each(|event| writeln!(text, "{event}"));
        text
    }
}

async fn observe(schedule: &Schedule, kit: &Kit, folder: &Path) -> io::Result<Record> {
    // Caught so that the processes are killed on the way out, paused ones included.
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let (cluster, mut record) = (Cluster::start(schedule, kit, folder)?, Record::default());
    let ended = tokio::select! {
        ended = drive(schedule, kit, &cluster, &mut record) => ended,
        _ = join_all(cluster.nodes.iter().map(|node| cluster.watch(node))) => Ok(()),
        _ = join_all(cluster.holders.iter().map(Holder::listen)) => Ok(()),
        _ = join_all(cluster.holders.iter().map(|holder| cluster.keep_leased(holder))) => Ok(()),
        _ = interrupt.recv() => return Err(io::ErrorKind::Interrupted.into()),
        _ = terminate.recv() => return Err(io::ErrorKind::Interrupted.into()),
    };
    for node in &cluster.nodes {
        node.kill();
        record.troubles.extend(node.unasked_exits.take());
    }
    record.troubles.extend(cluster.holders.iter().filter_map(|holder| holder.trouble.take()));
    record.troubles.extend(ended.err().map(|error| error.to_string()));
    record.leader_terms = cluster.leaders.leader_terms();
    Ok(record)
}

async fn drive(schedule: &Schedule, kit: &Kit, cluster: &Cluster, record: &mut Record) -> io::Result<()> {
    let admin = Admin::set_up(cluster, kit.may_be_old).await?;
    let browser = Browser::sign_in(cluster, &admin).await?;
    let workload = Workload::new(cluster, &admin, browser, &admin.active_kid(cluster).await?, schedule.stale_reads)?;
    let mut random = Random::new(!schedule.seed);
    let load = workload.run(random.fork());
    let storm = async {
        workload.await_successes(WARM_SUCCESSES).await?;
        record.storm.start = cluster.now();
        record.faults = inject(schedule, cluster, &admin, random).await?;
        record.storm.end = cluster.now();
        admin.await_whole(cluster).await?;
        workload.await_successes(LEAST_SUCCESSES).await
    };
    let storm = async {
        let ended = storm.await;
        workload.stop();
        ended
    };
    let ((), mut ended) = tokio::join!(load, storm);
    if ended.is_ok() {
        ended = workload.sweep().await;
    }
    record.history = workload.into_history();
    ended?;
    join_all(cluster.holders.iter().map(Holder::close)).await;
    admin.await_whole(cluster).await?;
    admin.compare_hashes(cluster).await
}
