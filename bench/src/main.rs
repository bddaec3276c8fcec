//! Measures real three-node clusters with default settings: beside their peers in [`rows`], as they grow in
//! [`scale`], across [`regions`], or from services that hold [`leases`].
//!
//! Every reply is checked. A wrong one leaves its row without figures and fails the run. A missed target does not.

mod cluster;
mod connection;
mod failover;
mod figures;
mod generators;
mod http2;
mod interpreters;
mod leases;
mod machine;
mod metrics;
mod options;
mod orphans;
mod peers;
mod program;
mod regions;
mod report;
mod requests;
mod rounds;
mod rows;
mod scale;
mod sessions;
mod usage;
mod wait;

use std::process::ExitCode;

use clap::Parser;
use tokio::runtime::Builder;
use tokio::signal::unix::{SignalKind, signal};

use crate::options::{Hidden, Options};

type Error = Box<dyn std::error::Error>;

// The server's, so that the empty handler differs from it only in what it does.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    match start(&Options::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn start(options: &Options) -> Result<(), Error> {
    match options.hidden {
        Some(Hidden::EmptyHandler { address }) => return peers::empty_handler::serve(address),
        Some(Hidden::Service { role }) => return leases::services::play(role),
        None => {}
    }
    orphans::prevent();
    // One thread, because the servers need the rest of the machine.
    Builder::new_current_thread().enable_all().build()?.block_on(run_until_signalled(options))
}

/// A signal drops the run, which ends its processes and removes its files.
async fn run_until_signalled(options: &Options) -> Result<(), Error> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let mut hangup = signal(SignalKind::hangup())?;
    tokio::select! {
        biased;
        _ = interrupt.recv() => Err("interrupted".into()),
        _ = terminate.recv() => Err("terminated".into()),
        _ = hangup.recv() => Err("hung up".into()),
        result = run(options) => result,
    }
}

async fn run(options: &Options) -> Result<(), Error> {
    match options.rtt {
        Some(round_trip) => regions::run(&options.binary()?, round_trip).await,
        None if options.scale => scale::run(options).await,
        None if options.leases => leases::run(options).await,
        None if let Some(baseline) = options.baseline()? => rows::baseline::run(&baseline, options).await,
        None => rows::run(options).await,
    }
}
