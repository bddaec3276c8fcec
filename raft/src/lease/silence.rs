//! How long no leader has been heard from. A new leader's wait for its predecessors' leases counts from then, so most of
//! it has passed by the time of the election. There is no I/O here, and every time is on the caller's own clock.
//!
//! A lease counts from before the round that confirms it, and a majority answers that round. A majority also elects
//! each later leader, and whoever has voted answers no more rounds of an earlier one. So one of the voters was in both,
//! and its silence began no earlier than the lease.
//!
//! Two majorities need not meet if the membership has changed between them. But a leader has every such change in its
//! log, and it got each after the rounds of the membership before had begun. So a change breaks the silence too.

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Silence {
    since_ms: u64,
}

impl Silence {
    /// A process cannot know what its predecessor heard, so it counts from its own start.
    pub fn new(now_ms: u64) -> Self {
        Self { since_ms: now_ms }
    }

    /// Comes before answering a leader, before a leader's own round, and before acting on a new membership.
    pub fn interrupt(&mut self, now_ms: u64) {
        self.since_ms = self.since_ms.max(now_ms);
    }

    /// What a voter tells the candidate. It must have saved its vote first.
    pub fn length_ms(self, now_ms: u64) -> u64 {
        now_ms.saturating_sub(self.since_ms)
    }

    /// Comes before a vote is counted.
    pub fn take_vote(&mut self, voters_length_ms: u64, now_ms: u64) {
        self.interrupt(now_ms.saturating_sub(voters_length_ms));
    }

    /// For one who has just been elected: no lease of an earlier leader was asked for after this.
    pub fn since_ms(self) -> u64 {
        self.since_ms
    }
}
