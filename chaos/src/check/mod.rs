//! Whether some order of the calls, each taking effect between its start and its reply, explains every answer.
//!
//! The history is split by [subject](sessions) and by [key](keys), and porcupine searches each part. A write with no
//! definite answer never returns, so it may take effect at any later time; at the very end, that is the same as never.

mod keys;
mod sessions;
mod signer;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::time::Duration;

use porcupine_rs::{CheckResult, Model, Operation, check_operations, check_operations_info_timeout};

use crate::history::{Answer, Event};
use crate::schedule::Consistency;

pub use self::sessions::MAX_SESSIONS;

const TIME_LIMIT: Duration = Duration::from_secs(30);
/// A search of this many steps cannot take long, and is spared the thread that a time limit costs.
const SHORT: usize = 14;
const MAX_FINDINGS: usize = 5;

#[derive(Debug)]
pub enum Finding {
    Violation(Counterexample),
    TimedOut { part: String },
    Unexpected(Event),
}

/// A part of the history that no order explains.
#[derive(Debug)]
pub struct Counterexample {
    pub part: String,
    pub events: Vec<Event>,
    /// Which of them returned first, of those that the longest possible order leaves out.
    pub stuck_at: usize,
}

/// What one event means to one model.
type Steps<'a, Step> = Vec<(Step, &'a Event)>;

/// At most a few findings of each kind.
pub fn check(history: &[Event], consistency: Consistency) -> Vec<Finding> {
    let subjects = sessions::split(history, consistency).into_iter().filter_map(search::<sessions::Subject>);
    let keys = keys::split(history).into_iter().filter_map(search::<keys::Life>);
    let keys = keys.chain(search::<signer::Succession>(signer::part(history)));
    let unexpected = history.iter().filter(|event| matches!(event.answer, Answer::Unexpected(_)));
    let unexpected = unexpected.cloned().map(Finding::Unexpected);
    subjects.take(MAX_FINDINGS).chain(keys.take(MAX_FINDINGS)).chain(unexpected.take(MAX_FINDINGS)).collect()
}

fn search<M: Model>((part, mut steps): (String, Steps<'_, M::Op>)) -> Option<Finding> {
    steps.sort_by_key(|(_, event)| event.called);
    let operation = |(step, event): &(M::Op, &Event)| Operation::<M> {
        client_id: None,
        call_time: event.called,
        return_time: if event.answer.is_definite() { event.returned } else { i64::MAX },
        op: step.clone(),
        metadata: None,
    };
    let operations: Vec<_> = steps.iter().map(operation).collect();
    if operations.len() <= SHORT && check_operations(&operations) {
        return None;
    }
    match check_operations_info_timeout(&operations, TIME_LIMIT) {
        (CheckResult::Ok, _) => None,
        (CheckResult::Unknown, _) => Some(Finding::TimedOut { part }),
        (CheckResult::Illegal, info) => {
            let longest = info.partial_linearizations.iter().flatten().max_by_key(|order| order.len());
            let left_out = (0..steps.len()).filter(|index| longest.is_none_or(|order| !order.contains(index)));
            let stuck_at = left_out.min_by_key(|index| operations[*index].return_time).unwrap_or(0);
            let events = steps.into_iter().map(|(_, event)| event.clone()).collect();
            Some(Finding::Violation(Counterexample { part, events, stuck_at }))
        }
    }
}

/// Of equal readings, keeps the first to return and the last to be called.
///
/// That loses nothing where a reading holds for one unbroken stretch of time: a stretch that has begun by the first
/// return and still lasts at the last call overlaps each of the others too.
fn thin<Step: Ord + Copy>(steps: Steps<'_, Step>, is_reading: impl Fn(Step) -> bool) -> Steps<'_, Step> {
    let (readings, mut kept): (Vec<_>, Vec<_>) = steps.into_iter().partition(|(step, _)| is_reading(*step));
    let mut extremes = BTreeMap::new();
    for (step, event) in readings {
        let (first, last) = extremes.entry(step).or_insert((event, event));
        if event.returned < first.returned {
            *first = event;
        }
        if event.called > last.called {
            *last = event;
        }
    }
    for (step, (first, last)) in extremes {
        kept.push((step, first));
        kept.extend((!std::ptr::eq(first, last)).then_some((step, last)));
    }
    kept
}
