//! Shows that the check can fail: each of six broken servers must be caught by its history alone, and the real one
//! must pass the schedule that caught it.

use std::io;
use std::time::Duration;

use crate::faults::Fault;
use crate::options::{Kit, Options, built};
use crate::report;
use crate::schedule::{Schedule, Strike};
use crate::trial::Trial;

const ATTEMPTS: u64 = 5;
const STALE_READS: &str = "stale-reads";

/// A way to break the server, and a schedule that gives it the chance to show.
struct Aim {
    sabotage: &'static str,
    fault: Fault,
    /// The fault strikes at the start of each round.
    rounds: u32,
    round_ms: u64,
    lasts_ms: u64,
    lease_ms: u64,
}

const AIMS: [Aim; 6] = [
    Aim {
        sabotage: STALE_READS,
        fault: Fault::IsolateMinority,
        rounds: 1,
        round_ms: 3000,
        lasts_ms: 2500,
        lease_ms: 500,
    },
    Aim {
        sabotage: "skip-lease-wait",
        fault: Fault::IsolateMinority,
        rounds: 2,
        round_ms: 2000,
        lasts_ms: 1200,
        lease_ms: 1000,
    },
    // The old leader's lease must outlast the election, and the calls that were waiting on it.
    Aim {
        sabotage: "skip-old-leases",
        fault: Fault::IsolateLeader,
        rounds: 1,
        round_ms: 4500,
        lasts_ms: 4000,
        lease_ms: 4000,
    },
    Aim {
        sabotage: "ack-before-fsync",
        fault: Fault::PowerCutAll,
        rounds: 2,
        round_ms: 2700,
        lasts_ms: 0,
        lease_ms: 500,
    },
    Aim {
        sabotage: "apply-twice",
        fault: Fault::LoseReplies,
        rounds: 10,
        round_ms: 400,
        lasts_ms: 800,
        lease_ms: 1000,
    },
    Aim {
        sabotage: "trust-old-replies",
        fault: Fault::LateReplies,
        rounds: 3,
        round_ms: 3200,
        lasts_ms: 0,
        lease_ms: 500,
    },
];

pub fn run(options: &Options) -> io::Result<bool> {
    let plain = options.kit("prove")?;
    let sabotaged = Kit { binary: built("quorate-sabotaged")?, ..plain.clone() };
    let (mut trials, mut findings, mut proved) = (Vec::new(), Vec::new(), true);
    let mut attempt = |name: &str, schedule: Schedule, kit: &Kit| {
        let trial = Trial::run(format!("{name}-{}", schedule.seed), schedule, kit)?;
        println!("{}", report::lines(&trial));
        let outcome = (trial.tally.violations > 0, trial.passed() && trial.tally.faults() > 0);
        trials.push(trial);
        io::Result::Ok(outcome)
    };
    for aim in &AIMS {
        let (first, mut caught_by) = (u64::from(options.seed), None);
        for seed in first..first + ATTEMPTS {
            let (caught, _) = match aim.sabotage {
                STALE_READS => attempt(STALE_READS, Schedule { stale_reads: true, ..aim.schedule(seed) }, &plain)?,
                name => attempt(name, Schedule { sabotage: Some(name), ..aim.schedule(seed) }, &sabotaged)?,
            };
            if caught {
                caught_by = Some(seed);
                break;
            }
        }
        let (_, clean) =
            attempt(&format!("control-{}", aim.sabotage), aim.schedule(caught_by.unwrap_or(first)), &plain)?;
        let caught = caught_by.map_or("NOT CAUGHT".to_owned(), |seed| format!("caught with seed {seed}"));
        findings.push(format!("{}: {caught}; the control {}", aim.sabotage, if clean { "passed" } else { "FAILED" }));
        proved &= caught_by.is_some() && clean;
    }
    let summary = format!("{}\n{}", findings.join("\n"), if proved { "passed" } else { "FAILED" });
    println!("\n{summary}\nreport: {}", report::write(&plain.folder, &summary, &trials)?.display());
    Ok(proved)
}

impl Aim {
    fn schedule(&self, seed: u64) -> Schedule {
        let [lead_in, round, lasts, lease] =
            [500, self.round_ms, self.lasts_ms, self.lease_ms].map(Duration::from_millis);
        let strikes = (0..self.rounds).map(|number| Strike { fault: self.fault, at: lead_in + round * number, lasts });
        Schedule { strikes: strikes.collect(), lease, ..Schedule::calm(seed, lead_in + round * self.rounds) }
    }
}
