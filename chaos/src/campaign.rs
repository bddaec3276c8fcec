//! A run of random schedules, which passes if none of them finds anything and they did enough to mean something.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::time::Instant;

use crate::options::Options;
use crate::report::{self, Tally};
use crate::schedule::Schedule;
use crate::trial::Trial;

/// On average over the schedules. Far below what is usual, so that only a run that tested nothing falls short.
const LEAST_FAULTS: u64 = 1;
const LEAST_ANSWERS_UNDER_FAULTS: u64 = 20;
const SCHEDULES_PER_INVALIDATION: u64 = 10;

pub fn run(options: &Options) -> io::Result<bool> {
    let (kit, began) = (options.kit("run")?, Instant::now());
    let (started, abandoned) = (AtomicU32::new(0), AtomicBool::new(false));
    let job = || {
        let mut trials = Vec::new();
        while let number = started.fetch_add(1, Ordering::Relaxed)
            && number < options.schedules
            && !abandoned.load(Ordering::Relaxed)
        {
            let seed = u64::from(options.seed) + u64::from(number);
            let trial = Trial::run(format!("seed-{seed}"), Schedule::draw(seed, options), &kit);
            let trial = trial.inspect_err(|_| abandoned.store(true, Ordering::Relaxed))?;
            println!("{}", report::lines(&trial));
            trials.push(trial);
        }
        io::Result::Ok(trials)
    };
    let jobs = std::thread::scope(|scope| {
        let jobs: Vec<_> = (0..options.jobs).map(|_| scope.spawn(job)).collect();
        let ended = jobs.into_iter().map(|job| job.join().map_err(|_| io::Error::other("a trial panicked"))?);
        ended.collect::<io::Result<Vec<_>>>()
    })?;
    let mut trials: Vec<_> = jobs.into_iter().flatten().collect();
    trials.sort_by_key(|trial| trial.schedule.seed);

    let (total, schedules) = (Tally::sum(&trials), trials.len() as u64);
    let failed = trials.iter().filter(|trial| !trial.passed()).count();
    let enough = total.faults() >= LEAST_FAULTS * schedules
        && total.invalidations() >= schedules / SCHEDULES_PER_INVALIDATION
        && total.answered_under_faults >= LEAST_ANSWERS_UNDER_FAULTS * schedules;
    let conclusion = match (failed, enough) {
        (0, true) => "passed".to_owned(),
        (0, false) => "FAILED: too few faults took effect, or too few operations succeeded under them".to_owned(),
        _ => format!("FAILED: {failed} of {schedules} schedules"),
    };
    let summary = format!("{schedules} schedules in {:.0} s\n{total}{conclusion}", began.elapsed().as_secs_f64());
    println!("\n{summary}\nreport: {}", report::write(&kit.folder, &summary, &trials)?.display());
    Ok(failed == 0 && enough)
}
