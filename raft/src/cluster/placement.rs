//! When leadership may move to the preferred region, so that it does not flap. There is no I/O here.

use std::collections::{BTreeMap, BTreeSet};

use quorate_storage::types::RaftId;

use crate::backoff::Backoff;

/// How long a voter must have been well before leadership is moved to it.
const STEADY_MS: u64 = 10_000;

#[derive(Debug, Default)]
pub(crate) struct Placement {
    preferred: Option<String>,
    /// Whether the last leader that was known was in that region.
    at_home: bool,
    well_since_ms: BTreeMap<RaftId, u64>,
    /// Runs after each attempt to move there, and each time that leadership leaves.
    pause: Backoff,
}

impl Placement {
    pub fn observe(&mut self, preferred: Option<&str>, leader_in: Option<&str>, well: &BTreeSet<RaftId>, now_ms: u64) {
        if self.preferred.as_deref() != preferred {
            (self.preferred, self.at_home, self.pause) = (preferred.map(str::to_owned), false, Backoff::default());
        }
        let at_home = leader_in.map_or(self.at_home, |_| leader_in == preferred);
        if std::mem::replace(&mut self.at_home, at_home) && !at_home {
            self.pause.note_trouble(now_ms);
        }
        self.well_since_ms = well.iter().map(|id| (*id, *self.well_since_ms.get(id).unwrap_or(&now_ms))).collect();
    }

    /// The voters to which leadership may move now.
    pub fn steady(&self, now_ms: u64) -> impl Iterator<Item = RaftId> {
        let ready = move |since_ms: u64| since_ms + STEADY_MS <= now_ms && !self.pause.is_running(now_ms);
        self.well_since_ms.iter().filter(move |(_, since_ms)| ready(**since_ms)).map(|(id, _)| *id)
    }

    pub fn note_attempt(&mut self, now_ms: u64) {
        self.pause.note_trouble(now_ms);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds at which leadership is moved to "eu", whose one voter is well when `well` says so. It keeps
    /// leadership for `tenure` seconds at most.
    fn moves(seconds: u64, tenure: u64, well: impl Fn(u64) -> bool) -> Vec<u64> {
        let (mut placement, mut moves, mut leads) = (Placement::default(), Vec::<u64>::new(), false);
        for second in 0..seconds {
            leads &= well(second) && moves.last().is_some_and(|moved| second <= moved + tenure);
            let voters = well(second).then_some(1).into_iter().collect();
            placement.observe(Some("eu"), Some(if leads { "eu" } else { "us" }), &voters, second * 1000);
            if !leads && placement.steady(second * 1000).next().is_some() {
                placement.note_attempt(second * 1000);
                moves.push(second);
                leads = true;
            }
        }
        moves
    }

    #[test]
    fn leadership_returns_once_the_region_has_been_well_for_a_while() {
        assert_eq!(moves(3000, u64::MAX / 2, |second| !(1000..1100).contains(&second)), [10, 1110]);
    }

    #[test]
    fn a_voter_that_comes_and_goes_is_never_moved_to() {
        assert_eq!(moves(1000, 1000, |second| second % 10 != 0), [0; 0]);
    }

    #[test]
    fn a_region_that_keeps_losing_leadership_is_tried_less_and_less() {
        assert_eq!(moves(400, 2, |_| true), [10, 23, 46, 89, 172, 335]);
        assert_eq!(moves(400, 0, |_| true), [10, 20, 40, 80, 160, 320], "and so is one that never takes it");
    }

    #[test]
    fn a_new_preference_is_acted_on_at_once() {
        let (mut placement, well) = (Placement::default(), BTreeSet::from([1]));
        placement.observe(Some("eu"), Some("eu"), &well, 0);
        placement.observe(Some("eu"), Some("us"), &well, STEADY_MS);
        assert_eq!(placement.steady(STEADY_MS).count(), 0);
        placement.observe(Some("ap"), Some("us"), &well, STEADY_MS);
        assert_eq!(placement.steady(STEADY_MS).count(), 1);
    }
}
