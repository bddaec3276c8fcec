//! `quorate dev`: a cluster of child processes on loopback, to try things against.

mod child;
mod configuration;
mod demo;
mod distance;
mod folder;
mod guide;
mod layout;

use std::io;
use std::path::PathBuf;
use std::process::{ExitCode, ExitStatus};
use std::time::Duration;

use futures_util::future::{join_all, select_all};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::Outcome;
use crate::cli::console;
use crate::node::listen;
use crate::node::signals::StopSignals;
use crate::text_file;
use child::Child;
use configuration::Configuration;
use demo::Demo;
use folder::Folder;
use layout::Layout;

const START_TIMEOUT: Duration = Duration::from_secs(60);

/// Run a cluster on this machine, with a demo client
#[derive(clap::Args)]
pub struct Arguments {
    /// How many nodes [default: 3, or what the folder was made with]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..=9))]
    nodes: Option<u16>,
    /// The folder for data, logs and credentials
    #[arg(long, default_value = ".quorate-dev")]
    dir: String,
    /// The first node's port; peer ports start 100 above it [default: 7400, or what the folder was made with]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..=65_400))]
    port: Option<u16>,
    /// Put each node in a region of its own, with this round trip between them, such as 80ms
    #[arg(long, value_name = "DURATION", value_parser = distance::parse_round_trip)]
    rtt: Option<Duration>,
    /// Apply this file, as `quorate apply` would, at each start
    #[arg(long, value_name = "FILE")]
    apply: Option<PathBuf>,
    /// Let anyone make a tenant and its first admin
    #[arg(long)]
    onboarding: bool,
    /// Also serve the routes of these services
    #[arg(long, value_delimiter = ',', value_parser = ["hivematrix", "tenjin", "hexiam", "matih"], ignore_case = true)]
    compat: Vec<String>,
}

#[derive(Debug, thiserror::Error)]
enum Error {
    #[error("{} holds a cluster made with --{flag} {made}, not {asked}; use another --dir, or delete that one", dir.display())]
    OtherLayout { dir: PathBuf, flag: &'static str, made: u16, asked: u16 },
    #[error("--rtt is the round trip between nodes, and this cluster has only one")]
    NoDistance,
    #[error("cannot write {}: {cause}", path.display())]
    Write { path: PathBuf, cause: io::Error },
    #[error(transparent)]
    Read(#[from] text_file::Error),
    #[error("the system gave no random numbers")]
    NoRandomness,
    #[error("cannot run {name}: {cause}")]
    Process { name: String, cause: io::Error },
    #[error("{name} did not start ({status}); {} ends with: {last_line}", log.display())]
    DidNotStart { name: String, status: ExitStatus, log: PathBuf, last_line: String },
    #[error("the cluster was not ready within {START_TIMEOUT:?}; its logs are in {}", .0.display())]
    NotReady(PathBuf),
    #[error("every node has stopped; their logs are in {}", .0.display())]
    AllStopped(PathBuf),
}

impl Arguments {
    pub async fn run(self) -> Outcome {
        let layout = Layout::choose(&self)?;
        let configuration = self.apply.as_deref().map(Configuration::read).transpose()?;
        for node in layout.nodes() {
            drop((listen::bind("port", node.address)?, listen::bind("port", node.peer_listen)?));
        }
        // They outlast the children, which hand over leadership through them.
        let _proxies = distance::start_proxies(&layout)?;
        let mut signals = StopSignals::watch()?;
        let demo = Demo::new()?;
        let folder = Folder::prepare(&layout)?;
        let program = std::env::current_exe()?;
        let children = layout.nodes().map(|node| Child::spawn(&program, node, &folder));
        let mut children = children.collect::<Result<Vec<_>, _>>()?;

        let outcome = tokio::select! {
            outcome = supervise(&mut children, &layout, &folder, &demo, configuration.as_ref()) => outcome,
            () = signals.next() => Ok(ExitCode::SUCCESS),
        };
        // A second signal drops the children, which kills them.
        tokio::select! {
            _ = join_all(children.into_iter().map(Child::stop)) => {}
            () = signals.next() => {}
        }
        outcome
    }
}

/// Waits for the cluster, shows how to use it, and then reports each node that ends.
async fn supervise(
    children: &mut Vec<Child>,
    layout: &Layout,
    folder: &Folder,
    demo: &Demo,
    configuration: Option<&Configuration>,
) -> Outcome {
    let applied = tokio::select! {
        applied = prepare(layout, folder, demo, configuration) => applied?,
        ended = next_to_end(children) => {
            let (child, status) = ended?;
            let last_line = child.last_log_line();
            return Err(Error::DidNotStart { name: child.node.name, status, log: child.node.log, last_line }.into());
        }
    };
    console::say(guide::welcome(children, layout, folder, applied.as_deref()))?;
    while !children.is_empty() {
        let (child, status) = next_to_end(children).await?;
        console::say(guide::ended(&child, status, children.len()))?;
    }
    // The cluster is more than these children: a node that was started by hand still needs its proxy.
    if layout.round_trip.is_some() {
        console::say(guide::ONLY_PROXIES)?;
        return std::future::pending().await;
    }
    for node in layout.nodes() {
        if TcpStream::connect(node.address).await.is_ok() {
            console::say(guide::HANDED_OVER)?;
            return Ok(ExitCode::SUCCESS);
        }
    }
    Err(Error::AllStopped(layout.dir.clone()).into())
}

/// Returns once the nodes are ready and have the demo client and the configuration, and says what that changed.
async fn prepare(
    layout: &Layout,
    folder: &Folder,
    demo: &Demo,
    configuration: Option<&Configuration>,
) -> Result<Option<String>, Box<dyn std::error::Error>> {
    let in_time = |_| Error::NotReady(layout.dir.clone());
    let is_declared = configuration.is_some_and(Configuration::declares_demo);
    let mut usable = timeout(START_TIMEOUT, demo.prepare(layout, folder, is_declared)).await.map_err(in_time)?;
    let mut applied = None;
    if let Some(configuration) = configuration {
        applied = Some(configuration.apply(layout, folder).await?);
        usable = timeout(START_TIMEOUT, demo.check(layout, folder)).await.map_err(in_time)?;
    }
    // The cluster is of use without the demo client, which its owner may have changed on purpose.
    if let Err(refusal) = usable {
        console::complain("warning", refusal);
    }
    Ok(applied)
}

/// Takes the next child that ends out of `children`, which must not be empty.
async fn next_to_end(children: &mut Vec<Child>) -> Result<(Child, ExitStatus), Error> {
    let (status, index, _) = select_all(children.iter_mut().map(|child| Box::pin(child.wait()))).await;
    Ok((children.remove(index), status?))
}
