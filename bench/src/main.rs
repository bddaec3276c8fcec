//! Starts three real nodes with default settings, runs each [`workload`] against them, and prints the figures.
//! With `--rtt` it measures [`regions`] instead.
//!
//! Every reply is checked. A workload with any error has no figures, and makes the run fail.

mod connection;
mod load;
mod machine;
mod options;
mod regions;
mod report;
mod workload;

use std::process::ExitCode;
use std::time::Duration;

use clap::Parser;
use quorate_harness::{Blueprint, Cluster, Node};
use tokio::signal::unix::{SignalKind, signal};

use crate::load::Load;
use crate::machine::CpuTime;
use crate::options::Options;
use crate::report::Figures;
use crate::workload::{Target, WORKLOADS, Workload};

type Error = Box<dyn std::error::Error>;

const NODES: usize = 3;
const PREPARATION_LIMIT: Duration = Duration::from_secs(300);

// One thread, because the nodes need the rest of the machine.
#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    match run_until_signalled(&Options::parse()).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

/// A signal drops the cluster, which ends its processes and removes its files.
async fn run_until_signalled(options: &Options) -> Result<(), Error> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    tokio::select! {
        biased;
        _ = interrupt.recv() => Err("interrupted".into()),
        _ = terminate.recv() => Err("terminated".into()),
        result = run(options) => result,
    }
}

async fn run(options: &Options) -> Result<(), Error> {
    let binary = options.binary()?;
    if let Some(round_trip) = options.rtt {
        return regions::run(&binary, round_trip).await;
    }
    let cluster = Blueprint::new(&binary, NODES).start().await;
    report::heading(options, &binary, &cluster);

    let mut failed = Vec::new();
    for workload in WORKLOADS.iter().filter(|workload| options.selects(workload)) {
        match measure(workload, &cluster, options).await {
            Ok(figures) => report::row(workload, &figures),
            Err(error) => {
                report::failure(workload, &error);
                failed.push(workload.name);
            }
        }
    }
    if failed.is_empty() { Ok(()) } else { Err(format!("no result for {}", failed.join(", ")).into()) }
}

async fn measure(workload: &Workload, cluster: &Cluster, options: &Options) -> Result<Figures, Error> {
    let term = term(cluster).await;
    let nodes = match workload.target {
        Target::Follower => vec![cluster.follower().await],
        Target::EveryNode => cluster.nodes().iter().collect(),
    };
    let script = tokio::time::timeout(PREPARATION_LIMIT, (workload.prepare)(&nodes)).await;
    let script = script.map_err(|_| format!("it was not prepared within {PREPARATION_LIMIT:?}"))??;
    let addresses: Vec<_> = nodes.iter().map(|node| node.address()).collect();
    let mut load = Load::connect(script, &addresses, options.connections.get()).await?;
    load.run(options.warm_up).await?;

    let servers = CpuTime::since_now(cluster.nodes().iter().map(Node::pid))?;
    let generator = CpuTime::since_now([std::process::id()])?;
    let sample = load.run(options.duration).await?;
    let (server_cpu, generator_cpu) = (servers.used()?, generator.used()?);
    Ok(Figures { sample, server_cpu, generator_cpu, saw_election: self::term(cluster).await != term })
}

async fn term(cluster: &Cluster) -> Option<u64> {
    cluster.leader().await.raft().await.map(|status| status.term)
}
