//! What a trial will do: the cluster's settings, and which faults strike when. A seed fixes all of it.
//!
//! Whom a fault hits depends on who leads at that moment, and the processes are real. So a seed repeats a schedule,
//! but not its interleaving.

use std::time::Duration;

use crate::faults::Fault;
use crate::options::{Consistencies, Options, Sizes, Timings};
use crate::random::Random;

const FAULTS_PER_5_S: u64 = 9;
/// Each of these costs an election. With more, little would be acknowledged for the check to hold the cluster to.
const OUTAGES_PER_5_S: u64 = 2;

#[derive(Debug, Clone)]
pub struct Schedule {
    pub seed: u64,
    pub nodes: usize,
    pub consistency: Consistency,
    pub timing: Timing,
    pub length: Duration,
    pub lease: Duration,
    /// Every lease really lasts so many times as long as it says, because the clock that counts it is slow in every
    /// process alike.
    pub slow_motion: u8,
    pub snapshot_every: u32,
    pub strikes: Vec<Strike>,
    /// Whether validations ask for `stale`.
    pub stale_reads: bool,
    /// The value of `SABOTAGE`, which only the Python holder and a binary built with that feature read.
    pub sabotage: Option<&'static str>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Consistency {
    Lease,
    Quorum,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Timing {
    Lan,
    Wan,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Strike {
    pub fault: Fault,
    pub at: Duration,
    pub lasts: Duration,
}

impl Schedule {
    /// Three nodes with leases, and no faults yet.
    pub fn calm(seed: u64, length: Duration) -> Self {
        Self {
            seed,
            nodes: 3,
            consistency: Consistency::Lease,
            timing: Timing::Lan,
            length,
            lease: Duration::from_secs(1),
            slow_motion: 1,
            snapshot_every: 1000,
            strikes: Vec::new(),
            stale_reads: false,
            sabotage: None,
        }
    }

    /// The longest that a node grants, by the injector's clock.
    pub fn service_lease(&self) -> Duration {
        Duration::from_millis(500) * self.slow_motion.into()
    }

    pub fn draw(seed: u64, options: &Options) -> Self {
        // Any four seeds in a row cover each size in each mode.
        let nodes = match (options.nodes, seed / 2 % 2) {
            (Sizes::Three, _) | (Sizes::Mixed, 0) => 3,
            _ => 5,
        };
        let consistency = match (options.consistency, seed % 2) {
            (Consistencies::Lease, _) | (Consistencies::Both, 1) => Consistency::Lease,
            _ => Consistency::Quorum,
        };
        // Elections take longer under `wan`, so everything is given twice the time.
        let (timing, stretch) = match (options.timing, seed / 4 % 4) {
            (Timings::Wan, _) | (Timings::Mixed, 3) => (Timing::Wan, 2),
            _ => (Timing::Lan, 1),
        };
        let mut random = Random::new(seed);
        let mut strikes = draw_strikes(&mut random, options.seconds);
        if !options.fault.is_empty() {
            // Far enough apart for the cluster to recover from each. The holders take turns, and need less time.
            let step = if options.fault.iter().all(|fault| fault.strikes_holder()) { 2 } else { 6 };
            let chosen = strikes.into_iter().step_by(step).zip(options.fault.iter().cycle());
            strikes = chosen.map(|(strike, &fault)| Strike { fault, ..strike }).collect();
            let mut changed = false;
            strikes.retain(|strike| !strike.fault.changes_members() || !std::mem::replace(&mut changed, true));
        }
        for strike in &mut strikes {
            (strike.at, strike.lasts) = (strike.at * stretch, strike.lasts * stretch);
        }
        let needs_snapshots = |strike: &Strike| matches!(strike.fault, Fault::KillInBuild | Fault::KillInInstall);
        let snapshot_every = if strikes.iter().any(needs_snapshots) { 60 } else { 500 };
        // A lease that outlasts an election is what tests a new leader's wait.
        let lease = Duration::from_millis([500, 1000, 1000, 1500][random.below(4)]) * stretch;
        let calm = Self::calm(seed, Duration::from_secs(options.seconds) * stretch);
        Self { nodes, consistency, timing, lease, snapshot_every, strikes, ..calm }
    }
}

impl Consistency {
    pub fn name(self) -> &'static str {
        match self {
            Self::Lease => "lease",
            Self::Quorum => "quorum",
        }
    }
}

impl Timing {
    pub fn name(self) -> &'static str {
        match self {
            Self::Lan => "lan",
            Self::Wan => "wan",
        }
    }
}

fn draw_strikes(random: &mut Random, seconds: u64) -> Vec<Strike> {
    let (count, mut outages) = ((seconds * FAULTS_PER_5_S).div_ceil(5), (seconds * OUTAGES_PER_5_S).div_ceil(5));
    let step_ms = (seconds * 1000 - 800) / count;
    let mut strikes: Vec<Strike> = Vec::new();
    while (strikes.len() as u64) < count {
        let fault = Fault::ALL[random.below(Fault::ALL.len())];
        // A second one could take a vote, or a disk, that the first has left the majority in need of.
        let too_many_changes = fault.changes_members() && strikes.iter().any(|strike| strike.fault.changes_members());
        if too_many_changes || (fault.is_outage() && outages == 0) {
            continue;
        }
        outages -= u64::from(fault.is_outage());
        let from_ms = strikes.len() as u64 * step_ms;
        strikes.push(Strike { fault, at: random.millis(from_ms..from_ms + step_ms), lasts: random.millis(300..1700) });
    }
    strikes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_seed_fixes_its_strikes_and_a_hundred_seeds_cover_every_fault() {
        let strikes = |seed| draw_strikes(&mut Random::new(seed), 5);
        assert_eq!(strikes(7), strikes(7));
        let drawn: Vec<_> = (1..=100).flat_map(strikes).map(|strike| strike.fault).collect();
        assert!(Fault::ALL.iter().all(|fault| drawn.contains(fault)));
    }
}
