//! Injects faults into clusters of real `quorate` processes, and checks the history that their clients saw.
//!
//! A [`schedule`] is drawn from a seed. A [`trial`] boots a [`cluster`] for it, runs the [`workload`] while the
//! [`faults`] strike, heals the cluster, and hands the [`history`] to the [`check`]. Nothing here shares code with the
//! server: it is known only by its command line, its routes and its files. Nor with the libraries, whose programs it
//! runs as holders of service leases.

mod campaign;
mod check;
mod cluster;
mod faults;
mod history;
mod http;
mod options;
mod prove;
mod random;
mod report;
mod schedule;
mod trial;
mod workload;

use std::process::ExitCode;

use clap::Parser;

use crate::options::{Mode, Options};

fn main() -> ExitCode {
    let options = Options::parse();
    let passed = match options.mode {
        Mode::Explore => campaign::run(&options),
        Mode::Prove => prove::run(&options),
    };
    match passed {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(2)
        }
    }
}
