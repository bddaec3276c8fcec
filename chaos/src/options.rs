//! The command line, and the files that it leads to.

use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};
use std::{fs, io};

use clap::{Parser, ValueEnum, value_parser};
use quorate_harness::switches;

use crate::faults::Fault;

/// Injects faults into real clusters under load, and checks the history that their clients saw.
#[derive(Debug, Parser)]
#[command(bin_name = "chaos/run", after_help = "chaos/run also takes --release, to build and use optimised binaries.")]
pub struct Options {
    #[arg(value_enum, default_value_t = Mode::Explore)]
    pub mode: Mode,
    /// The seed of the first schedule. Each further one takes the next
    #[arg(long, default_value_t = 1)]
    pub seed: u32,
    /// How many schedules to run, each on a new cluster
    #[arg(long, default_value_t = 4, value_parser = value_parser!(u32).range(1..=10_000))]
    pub schedules: u32,
    #[arg(long, value_enum, default_value_t = Sizes::Mixed)]
    pub nodes: Sizes,
    #[arg(long, value_enum, default_value_t = Consistencies::Both)]
    pub consistency: Consistencies,
    #[arg(long, value_enum, default_value_t = Timings::Mixed)]
    pub timing: Timings,
    /// How long faults strike in each schedule, and twice that under `wan`
    #[arg(long, default_value_t = 5, value_parser = value_parser!(u64).range(2..=60))]
    pub seconds: u64,
    /// Inject only these faults, in turn. They are named as in the totals of a run, with commas between
    #[arg(long, value_parser = Fault::named, value_delimiter = ',')]
    pub fault: Vec<Fault>,
    /// How many schedules run at once
    #[arg(long, default_value_t = 1, value_parser = value_parser!(u8).range(1..=16))]
    pub jobs: u8,
    /// The `quorate` to test, in place of the one just built
    #[arg(long)]
    pub binary: Option<PathBuf>,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub enum Mode {
    /// Run random schedules, and fail on any violation
    Explore,
    /// Sabotage the server or a holder in nine ways, and fail unless the history check catches each
    Prove,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub enum Sizes {
    #[value(name = "3")]
    Three,
    #[value(name = "5")]
    Five,
    Mixed,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub enum Consistencies {
    Lease,
    Quorum,
    Both,
}

#[derive(Debug, Clone, Copy, ValueEnum)]
pub enum Timings {
    Lan,
    Wan,
    Mixed,
}

/// What a trial runs, and where it keeps its files.
#[derive(Debug, Clone)]
pub struct Kit {
    pub binary: PathBuf,
    /// Whether it is not this checkout's, and so may have no service leases.
    pub may_be_old: bool,
    pub shim: PathBuf,
    pub rust_holder: PathBuf,
    /// With the packages that the Python library needs.
    pub python: PathBuf,
    pub folder: PathBuf,
}

impl Options {
    /// Makes a new folder under `target/chaos/`, named for `purpose`.
    pub fn kit(&self, purpose: &str) -> io::Result<Kit> {
        let binary = self.binary.as_deref().map_or_else(|| built("quorate"), existing)?;
        let (shim, program) = (switches::shim()?, std::env::current_exe()?);
        let target = program.ancestors().nth(2).ok_or_else(|| io::Error::other("there is no target folder"))?;
        let (rust_holder, python) = (built("quorate-holder")?, target.join("interop/venv/bin/python"));
        let now_s = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let folder = target.join("chaos").join(format!("{purpose}-{now_s}-{}", std::process::id()));
        fs::create_dir_all(&folder)?;
        Ok(Kit { binary, may_be_old: self.binary.is_some(), shim, rust_holder, python, folder })
    }
}

/// A file that was built beside this program.
pub fn built(name: &str) -> io::Result<PathBuf> {
    existing(&std::env::current_exe()?.with_file_name(name))
}

fn existing(path: &Path) -> io::Result<PathBuf> {
    path.canonicalize().map_err(|error| io::Error::other(format!("{}: {error}", path.display())))
}
