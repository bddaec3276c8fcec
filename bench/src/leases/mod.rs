//! `--leases`: what a service gains by holding a lease, and what its holding one costs a revocation.
//!
//! All parts share one cluster. Each starts [`services`] of its own, which use the libraries as a user would.

mod calls;
mod endpoints;
mod from_memory;
mod holders;
mod revocations;
pub mod services;
mod setup;

use self::services::Language::{Node, Python, Rust};
use self::services::Style;
use self::setup::Setup;
use crate::options::Options;
use crate::report::Report;
use crate::{Error, cluster};

const PARTS: [&str; 9] = [
    "rust",
    "python",
    "node",
    "axum",
    "fastapi-middleware",
    "fastapi-dependency",
    "express",
    "busy-holders",
    "paused-holder",
];

pub async fn run(options: &Options) -> Result<(), Error> {
    let selected = options.select(&PARTS)?;
    let mut report = Report::start(options, true)?;
    let setup = &Setup::start(options).await?;
    report.note("A ratio of rates is the median of the rounds' own ratios.");
    for name in selected {
        let (term, report) = (cluster::term(&setup.cluster).await?, &mut report);
        let outcome = match name {
            "rust" => calls::rust(setup, report).await,
            "python" => calls::python(setup, report).await,
            "node" => calls::node(setup, report).await,
            "axum" => endpoints::measure("axum", Rust, Style::Middleware, setup, report).await,
            "fastapi-middleware" => {
                endpoints::measure("FastAPI middleware", Python, Style::Middleware, setup, report).await
            }
            "fastapi-dependency" => {
                endpoints::measure("FastAPI dependency", Python, Style::Dependency, setup, report).await
            }
            "express" => endpoints::measure("Express", Node, Style::Middleware, setup, report).await,
            "busy-holders" => revocations::with_busy_holders(setup, report).await,
            _ => revocations::with_a_paused_holder(setup, report).await,
        };
        report.outcome(name, outcome);
        if cluster::term(&setup.cluster).await? != term {
            report.outcome(name, Err("there was an election, which interrupts leases".into()));
        }
    }
    report.finish(&options.folder.join("leases.svg"))
}
