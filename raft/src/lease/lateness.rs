//! Finding the members that keep delaying fenced writes, so that they get no lease for a while. There is no I/O here,
//! and no guarantee rests on it.
//!
//! A member is timed from when a quorum has reported a fenced write. So a slow leader, or a network that is slow for
//! all, counts against nobody. Each member is timed on one write at a time: a pause counts once, however many it delays.

use std::collections::{BTreeMap, BTreeSet};

use quorate_storage::types::RaftId;

use crate::backoff::Backoff;

/// In multiples of the tolerated delay: the most that one write adds to a member's debt, and the debt that suspends it.
const LARGEST_CHARGE: u64 = 3;
const DEBT_LIMIT: u64 = 4;
/// While a member is prompt, this many milliseconds pay off one.
const REPAYMENT_MS: u64 = 50;

/// It lasts for one term.
#[derive(Debug)]
pub(crate) struct Lateness {
    tolerated_ms: u64,
    /// The last fenced write that members were timed on, and the next, which a quorum has yet to report.
    timed: u64,
    next: Option<u64>,
    members: BTreeMap<RaftId, Record>,
}

#[derive(Debug, Default)]
struct Record {
    applied: u64,
    /// The write that it has yet to report, and since when.
    owes: Option<(u64, u64)>,
    debt_ms: u64,
    judged_at_ms: u64,
    suspension: Backoff,
}

impl Lateness {
    pub fn new(tolerated_ms: u64) -> Self {
        Self { tolerated_ms, timed: 0, next: None, members: BTreeMap::new() }
    }

    pub fn is_suspended(&self, member: RaftId, now_ms: u64) -> bool {
        self.members.get(&member).is_some_and(|record| record.suspension.is_running(now_ms))
    }

    /// Returns whether this report has the member suspended, when it was not before.
    pub fn note_applied(&mut self, member: RaftId, applied: u64, now_ms: u64) -> bool {
        let was_suspended = self.is_suspended(member, now_ms);
        let record = self.members.entry(member).or_default();
        record.applied = applied;
        if let Some((_, since_ms)) = record.owes.take_if(|(fence, _)| *fence <= applied) {
            record.judge(now_ms.saturating_sub(since_ms), self.tolerated_ms, now_ms);
        }
        !was_suspended && self.is_suspended(member, now_ms)
    }

    /// Starts the clock on those who lack a write that a quorum has, if they hold a lease or are suspended. `fence` is
    /// the leader's latest fenced write.
    pub fn advance(
        &mut self,
        fence: u64,
        is_quorum: impl Fn(&BTreeSet<RaftId>) -> bool,
        holds_lease: impl Fn(RaftId) -> bool,
        now_ms: u64,
    ) {
        while let Some(next) = self.next.or((fence > self.timed).then_some(fence)) {
            self.next = Some(next);
            if !is_quorum(&self.members.iter().filter(|(_, it)| it.applied >= next).map(|(id, _)| *id).collect()) {
                return;
            }
            (self.timed, self.next) = (next, None);
            for (id, record) in &mut self.members {
                if record.applied >= next {
                    record.judge(0, self.tolerated_ms, now_ms);
                } else if holds_lease(*id) || record.suspension.is_running(now_ms) {
                    record.owes = record.owes.or(Some((next, now_ms)));
                }
            }
        }
    }

    pub fn prune(&mut self, is_member: impl Fn(RaftId) -> bool) {
        self.members.retain(|id, _| is_member(*id));
    }
}

impl Record {
    fn judge(&mut self, delay_ms: u64, tolerated_ms: u64, now_ms: u64) {
        if delay_ms <= tolerated_ms {
            let repaid_ms = now_ms / REPAYMENT_MS - self.judged_at_ms / REPAYMENT_MS;
            self.debt_ms = self.debt_ms.saturating_sub(repaid_ms);
        } else {
            let limit_ms = DEBT_LIMIT * tolerated_ms;
            self.debt_ms = limit_ms.min(self.debt_ms + delay_ms.min(LARGEST_CHARGE * tolerated_ms));
            if self.debt_ms == limit_ms {
                self.suspension.note_trouble(now_ms);
            }
        }
        self.judged_at_ms = now_ms;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Timing;

    const FAR: RaftId = 3;

    /// A leader and a near follower, and one that is as late as each write says.
    struct Trio {
        lateness: Lateness,
        fence: u64,
        now_ms: u64,
    }

    impl Trio {
        fn new(timing: Timing) -> Self {
            let mut lateness = Lateness::new(timing.tolerated_delay_ms());
            lateness.note_applied(FAR, 0, 0);
            Self { lateness, fence: 0, now_ms: 0 }
        }

        /// Says whether the far member is suspended afterwards.
        fn write(&mut self, after_ms: u64, near_ms: u64, far_ms: u64) -> bool {
            (self.fence, self.now_ms) = (self.fence + 1, self.now_ms + after_ms);
            for (member, delay_ms) in [(1, 0), (2, near_ms), (FAR, far_ms)] {
                let at_ms = self.now_ms + delay_ms;
                self.lateness.note_applied(member, self.fence, at_ms);
                self.lateness.advance(self.fence, |members| members.len() >= 2, |_| true, at_ms);
            }
            self.now_ms += far_ms;
            assert!(!self.lateness.is_suspended(2, self.now_ms));
            self.lateness.is_suspended(FAR, self.now_ms)
        }
    }

    #[test]
    fn a_member_that_is_always_late_is_suspended_after_a_few_writes_however_rare_they_are() {
        for (after_ms, far_ms, writes) in [(0, 300, 2), (0, 150, 3), (0, 102, 4), (3_600_000, 300, 2)] {
            let mut trio = Trio::new(Timing::Lan);
            assert_eq!((1..10).find(|_| trio.write(after_ms, 1, far_ms)), Some(writes));
        }
    }

    #[test]
    fn a_member_that_stutters_is_suspended_although_it_is_often_prompt() {
        let mut trio = Trio::new(Timing::Lan);
        assert!(!trio.write(0, 1, 300));
        assert!(!(0..100).any(|_| trio.write(5, 1, 2)));
        assert!(trio.write(0, 1, 300));
    }

    #[test]
    fn a_long_pause_now_and_then_is_forgiven() {
        let mut trio = Trio::new(Timing::Lan);
        for _ in 0..10 {
            assert!(!trio.write(0, 1, 60_000));
            assert!(!(0..20_000).any(|_| trio.write(0, 1, 1)));
        }
    }

    #[test]
    fn a_far_region_under_wan_is_not_late_and_nor_is_anyone_when_all_are_slow() {
        let (mut wan, mut lan) = (Trio::new(Timing::Wan), Trio::new(Timing::Lan));
        assert!(!(0..100).any(|_| wan.write(0, 1, 450) || lan.write(0, 900, 950)));
    }

    #[test]
    fn a_suspension_lasts_while_the_member_is_late_and_ends_when_it_is_not() {
        let mut trio = Trio::new(Timing::Lan);
        trio.write(0, 1, 300);
        assert!((0..100).all(|_| trio.write(1000, 1, 300)));
        assert_eq!((1..20).find(|_| !trio.write(1000, 1, 1)), Some(10));
    }

    #[test]
    fn a_member_without_a_lease_delays_nobody() {
        let mut lateness = Lateness::new(100);
        for fence in 1..10 {
            lateness.note_applied(FAR, fence - 1, fence * 1000);
            lateness.note_applied(1, fence, fence * 1000);
            lateness.advance(fence, |members| members.contains(&1), |_| false, fence * 1000);
        }
        assert!(!lateness.is_suspended(FAR, 9000));
    }
}
