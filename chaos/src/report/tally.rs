//! Counts of faults by kind and operations by outcome, and of what the holders' memories did.

use std::collections::BTreeMap;
use std::fmt;

use crate::check::Finding;
use crate::history::{Answerer, Event, Memory};
use crate::trial::{Record, Trial};

/// Shown even if there were none, as with a binary that lacks them.
const ALWAYS_SHOWN: [&str; 4] = ["spend device code", "spend assertion", "create API key", "delegate"];

#[derive(Default)]
pub struct Tally {
    by_fault: BTreeMap<&'static str, u64>,
    /// Of calls to nodes.
    by_outcome: BTreeMap<(&'static str, &'static str), u64>,
    /// By library, call, answer and remark.
    by_holder: BTreeMap<[&'static str; 4], u64>,
    /// Tokens that a holder had kept and then refused, by the call that had ended them.
    by_ending: BTreeMap<&'static str, u64>,
    pub indefinite: u64,
    /// Definite answers to calls that began and ended while faults could strike.
    pub answered_under_faults: u64,
    pub violations: u64,
}

impl Tally {
    pub fn of(record: &Record, findings: &[Finding]) -> Self {
        let violations = findings.iter().filter(|finding| matches!(finding, Finding::Violation(_))).count() as u64;
        let mut tally = Self { violations, ..Self::default() };
        tally.by_outcome.extend(ALWAYS_SHOWN.map(|call| ((call, "ok"), 0)));
        for injected in &record.faults {
            *tally.by_fault.entry(injected.fault.name()).or_default() += 1;
        }
        let writes: Vec<&Event> = record.history.iter().filter(|e| e.call.validated().is_none()).collect();
        for event in &record.history {
            let answer = event.answer.name();
            *match event.by {
                Answerer::Node(_) => tally.by_outcome.entry((event.call.name(), answer)).or_default(),
                Answerer::Holder(library, memory) => {
                    tally.by_holder.entry([library.name(), event.call.name(), answer, memory.remark()]).or_default()
                }
            } += 1;
            if let (Answerer::Holder(_, Memory::Dropped), Some(chain)) = (event.by, event.call.validated()) {
                let ending = writes.iter().find(|write| write.shows_end_of(chain));
                *tally.by_ending.entry(ending.map_or("a call with no answer", |it| it.call.name())).or_default() += 1;
            }
            let under_faults = record.storm.contains(&event.called) && record.storm.contains(&event.returned);
            tally.indefinite += u64::from(!event.answer.is_definite());
            tally.answered_under_faults += u64::from(event.answer.is_definite() && under_faults);
        }
        tally
    }

    pub fn sum(trials: &[Trial]) -> Self {
        let mut sum = Self::default();
        for Trial { tally, .. } in trials {
            add(&mut sum.by_fault, &tally.by_fault);
            add(&mut sum.by_outcome, &tally.by_outcome);
            add(&mut sum.by_holder, &tally.by_holder);
            add(&mut sum.by_ending, &tally.by_ending);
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
        self.by_outcome.values().chain(self.by_holder.values()).sum()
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
        for ([library, call, answer, remark], count) in &self.by_holder {
            writeln!(out, "{count:>9}  {call} in {library}: {answer}{remark}")?;
        }
        writeln!(out, "{} tokens were kept and then refused", self.by_ending.values().sum::<u64>())?;
        self.by_ending.iter().try_for_each(|(call, count)| writeln!(out, "{count:>9}  ended by {call}"))?;
        writeln!(out, "{violations} violations")
    }
}

fn add<Kind: Ord + Copy>(sum: &mut BTreeMap<Kind, u64>, counts: &BTreeMap<Kind, u64>) {
    counts.iter().for_each(|(kind, count)| *sum.entry(*kind).or_default() += count);
}
