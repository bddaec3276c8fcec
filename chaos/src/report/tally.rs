//! Counts of faults by kind and operations by outcome.

use std::collections::BTreeMap;
use std::fmt;

use crate::check::Finding;
use crate::trial::{Record, Trial};

#[derive(Default)]
pub struct Tally {
    by_fault: BTreeMap<&'static str, u64>,
    by_outcome: BTreeMap<(&'static str, &'static str), u64>,
    pub indefinite: u64,
    /// Definite answers to calls that began and ended while faults could strike.
    pub answered_under_faults: u64,
    pub violations: u64,
}

impl Tally {
    pub fn of(record: &Record, findings: &[Finding]) -> Self {
        let violations = findings.iter().filter(|finding| matches!(finding, Finding::Violation(_))).count() as u64;
        let mut tally = Self { violations, ..Self::default() };
        for injected in &record.faults {
            *tally.by_fault.entry(injected.fault.name()).or_default() += 1;
        }
        for event in &record.history {
            *tally.by_outcome.entry((event.call.name(), event.answer.name())).or_default() += 1;
            let under_faults = record.storm.contains(&event.called) && record.storm.contains(&event.returned);
            tally.indefinite += u64::from(!event.answer.is_definite());
            tally.answered_under_faults += u64::from(event.answer.is_definite() && under_faults);
        }
        tally
    }

    pub fn sum(trials: &[Trial]) -> Self {
        let mut sum = Self::default();
        for Trial { tally, .. } in trials {
            tally.by_fault.iter().for_each(|(fault, count)| *sum.by_fault.entry(fault).or_default() += count);
            tally.by_outcome.iter().for_each(|(outcome, count)| *sum.by_outcome.entry(*outcome).or_default() += count);
            sum.indefinite += tally.indefinite;
            sum.answered_under_faults += tally.answered_under_faults;
            sum.violations += tally.violations;
        }
        sum
    }

    pub fn faults(&self) -> u64 {
        self.by_fault.values().sum()
    }

    pub fn invalidations(&self) -> u64 {
        self.by_outcome.get(&("invalidate", "ok")).copied().unwrap_or(0)
    }

    pub fn operations(&self) -> u64 {
        self.by_outcome.values().sum()
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{} faults", self.faults())?;
        self.by_fault.iter().try_for_each(|(fault, count)| writeln!(out, "{count:>9}  {fault}"))?;
        let Self { indefinite, answered_under_faults, violations, .. } = self;
        let operations = self.operations();
        writeln!(
            out,
            "{operations} operations: {indefinite} indefinite, {answered_under_faults} answered under faults"
        )?;
        self.by_outcome.iter().try_for_each(|((call, answer), count)| writeln!(out, "{count:>9}  {call}: {answer}"))?;
        writeln!(out, "{violations} violations")
    }
}
