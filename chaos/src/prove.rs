//! Shows that the check can fail: each of nine sabotages must be caught by its history alone, and the real programs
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
/// Of the Python holder.
const SKIP_LEASE_CHECK: &str = "skip-lease-check";

/// A way to break the server or a holder, and a schedule that gives it the chance to show.
struct Aim {
    sabotage: &'static str,
    fault: Fault,
    /// The fault strikes at the start of each round.
    rounds: u32,
    round_ms: u64,
    lasts_ms: u64,
    lease_ms: u64,
    slow_motion: u8,
}

const AIMS: [Aim; 9] = [
    Aim {
        sabotage: STALE_READS,
        fault: Fault::IsolateMinority,
        rounds: 1,
        round_ms: 3000,
        lasts_ms: 2500,
        lease_ms: 500,
        slow_motion: 1,
    },
    Aim {
        sabotage: "skip-lease-wait",
        fault: Fault::IsolateMinority,
        rounds: 2,
        round_ms: 2000,
        lasts_ms: 1200,
        lease_ms: 1000,
        slow_motion: 1,
    },
    // The old leader's lease must outlast the election, and the calls that were waiting on it.
    Aim {
        sabotage: "skip-old-leases",
        fault: Fault::IsolateLeader,
        rounds: 1,
        round_ms: 4500,
        lasts_ms: 4000,
        lease_ms: 4000,
        slow_motion: 1,
    },
    Aim {
        sabotage: "ack-before-fsync",
        fault: Fault::PowerCutAll,
        rounds: 2,
        round_ms: 2700,
        lasts_ms: 0,
        lease_ms: 500,
        slow_motion: 1,
    },
    Aim {
        sabotage: "apply-twice",
        fault: Fault::LoseReplies,
        rounds: 10,
        round_ms: 400,
        lasts_ms: 800,
        lease_ms: 1000,
        slow_motion: 1,
    },
    Aim {
        sabotage: "trust-old-replies",
        fault: Fault::LateReplies,
        rounds: 3,
        round_ms: 3200,
        lasts_ms: 0,
        lease_ms: 500,
        slow_motion: 1,
    },
    Aim {
        sabotage: "skip-holder-wait",
        fault: Fault::CutHolder,
        rounds: 3,
        round_ms: 1200,
        lasts_ms: 500,
        lease_ms: 1000,
        slow_motion: 1,
    },
    // The node must be back, and have reported a revocation, within the holder's lease. At full speed that takes an
    // optimised build and an idle machine.
    Aim {
        sabotage: "skip-old-holders",
        fault: Fault::RestartUnderHolder,
        rounds: 3,
        round_ms: 4000,
        lasts_ms: 400,
        lease_ms: 1000,
        slow_motion: 6,
    },
    Aim {
        sabotage: SKIP_LEASE_CHECK,
        fault: Fault::CutHolder,
        rounds: 3,
        round_ms: 1500,
        lasts_ms: 1000,
        lease_ms: 1000,
        slow_motion: 1,
    },
];

pub fn run(options: &Options) -> io::Result<bool> {
    let chosen = |aim: &&Aim| options.fault.is_empty() || options.fault.contains(&aim.fault);
    let aims: Vec<_> = AIMS.iter().filter(chosen).collect();
    if aims.is_empty() {
        return Err(io::Error::other("no sabotage is aimed at with that fault"));
    }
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
    for aim in aims {
        let (first, mut caught_by) = (u64::from(options.seed), None);
        for seed in first..first + ATTEMPTS {
            let (caught, _) = match aim.sabotage {
                STALE_READS => attempt(STALE_READS, Schedule { stale_reads: true, ..aim.schedule(seed) }, &plain)?,
                name => {
                    let kit = if name == SKIP_LEASE_CHECK { &plain } else { &sabotaged };
                    attempt(name, Schedule { sabotage: Some(name), ..aim.schedule(seed) }, kit)?
                }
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
        let calm = Schedule::calm(seed, lead_in + round * self.rounds);
        Schedule { strikes: strikes.collect(), lease, slow_motion: self.slow_motion, ..calm }
    }
}
