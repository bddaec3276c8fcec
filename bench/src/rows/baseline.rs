//! `--baseline`: this build beside another, such as the last release, or the same code before a change.

use std::path::Path;

use quorate_harness::Blueprint;

use super::work::Work;
use crate::cluster::{self, Filled, NODES, pids};
use crate::figures::median;
use crate::options::Options;
use crate::report::{Report, Target};
use crate::rounds::compare;
use crate::{Error, usage};

pub async fn run(baseline: &Path, options: &Options) -> Result<(), Error> {
    let rates = super::READS.into_iter().chain(super::WRITES).filter(|name| Work::named(name).is_some());
    let selected = options.select(&rates.chain(["restart"]).collect::<Vec<_>>())?;
    let mut report = Report::start(options, false)?;
    for name in selected {
        let outcome = match Work::named(name) {
            Some(work) => rate(work, baseline, options, &mut report).await,
            None => restart(baseline, options, &mut report).await,
        };
        report.outcome(name, outcome);
    }
    report.finish(&options.folder.join("baseline.svg"))
}

async fn rate(work: Work, baseline: &Path, options: &Options, report: &mut Report) -> Result<(), Error> {
    let [ours, theirs] = &fill_both(baseline, options, options.sessions, work.tokens(options)).await?;
    let mut other = work.side(theirs, options).await?;
    other.name = "the baseline".into();
    compare(work.side(ours, options).await?, [(other, Target::AtLeast(1.0))], options, report).await
}

async fn restart(baseline: &Path, options: &Options, report: &mut Report) -> Result<(), Error> {
    let both = fill_both(baseline, options, options.many_sessions, 1).await?.map(|filled| filled.cluster);
    let mut times = [Vec::new(), Vec::new()];
    for _ in 0..options.rounds {
        for (cluster, times) in both.iter().zip(&mut times) {
            usage::quiet(&both.iter().flat_map(pids).collect::<Vec<_>>()).await?;
            times.push(cluster::restart_follower(cluster, false).await?);
        }
    }
    let [ours, theirs] = times.map(|times| median(&times));
    report.fact(format!("Restart with {} sessions", options.many_sessions), format!("{} ms", ours.as_millis()));
    report.fact("↳ the baseline", format!("{} ms", theirs.as_millis()));
    report.ratio("Restart ÷ the baseline", ours.div_duration_f64(theirs), Target::AtMost(0.5));
    report.note(cluster::RESTART_NOTE);
    Ok(())
}

async fn fill_both(baseline: &Path, options: &Options, count: usize, kept: usize) -> Result<[Filled; 2], Error> {
    let ours = cluster::fill(cluster::blueprint(options)?, count, kept).await?;
    Ok([ours, cluster::fill(Blueprint::new(baseline.to_owned(), NODES), count, kept).await?])
}
