//! How much of the leader's log is kept for a member that is behind.
//!
//! A member holds the log in two ways. Raft keeps what it is streaming to it. And one that is sent a snapshot needs
//! every entry after that: if those were dropped meanwhile it would need another, and might never catch up. Both end
//! once the member's disk has stalled, or it holds more than a snapshot would cost to send.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use quorate_storage::Extent;
use quorate_storage::types::RaftId;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

/// How long the log is kept for a member after it has installed a snapshot.
const CATCH_UP_TIME: Duration = Duration::from_secs(120);
const LEAST_ALLOWANCE_BYTES: u64 = 16 << 20;

#[derive(Default)]
pub(crate) struct Retention(Mutex<BTreeMap<RaftId, Hold>>);

#[derive(Default)]
struct Hold {
    /// The index of the snapshot from which it is catching up, and when to stop waiting for it.
    pin: Option<(u64, Option<Instant>)>,
    /// Ends its stream of entries.
    stream: CancellationToken,
    stalled: bool,
}

/// Keeps the log for one transfer. Dropped unfinished, it keeps nothing.
pub(crate) struct Pin<'a> {
    retention: &'a Retention,
    member: RaftId,
}

/// What this node knows of another member.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Follower {
    pub matched: Option<u64>,
    pub stalled: bool,
}

/// The log as it is, and as it would be if nobody were behind.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Purge {
    pub log: Extent,
    pub upto: u64,
    pub snapshot_bytes: u64,
}

impl Retention {
    /// What ends a stream of entries to `member`, unless it should be sent none.
    pub fn stream_to(&self, member: RaftId) -> Option<CancellationToken> {
        let mut holds = self.lock();
        let hold = holds.entry(member).or_default();
        (!hold.stalled).then(|| hold.stream.clone())
    }

    /// Keeps the log after a snapshot's `index`, unless `member` should be sent none.
    pub fn pin(&self, member: RaftId, index: u64) -> Option<Pin<'_>> {
        let mut holds = self.lock();
        let hold = Some(holds.entry(member).or_default()).filter(|hold| !hold.stalled)?;
        hold.pin = Some((index, None));
        Some(Pin { retention: self, member })
    }

    /// Lets go of the members that may not hold the log, and says how far it can be purged for those that may.
    pub fn review(&self, followers: &BTreeMap<RaftId, Follower>, purge: Purge) -> u64 {
        let (mut holds, mut upto) = (self.lock(), purge.upto);
        holds.retain(|member, _| followers.contains_key(member));
        for (member, follower) in followers {
            let hold = holds.entry(*member).or_default();
            hold.stalled = follower.stalled;
            hold.pin = hold.pin.filter(|(_, until)| until.is_none_or(|until| Instant::now() < until));
            let has = follower.matched.max(hold.pin.map(|(index, _)| index)).unwrap_or(purge.log.purged);
            if follower.stalled || !purge.can_wait_for(has) {
                hold.pin = None;
                std::mem::take(&mut hold.stream).cancel();
            } else if hold.pin.is_some() {
                upto = upto.min(has);
            }
        }
        upto
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<RaftId, Hold>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn change_pin(&self, member: RaftId, change: impl FnOnce(&mut Option<(u64, Option<Instant>)>)) {
        self.lock().entry(member).and_modify(|hold| change(&mut hold.pin));
    }
}

impl Purge {
    /// Entries are taken to be of one size, which is exact enough where one member holds most of them.
    fn can_wait_for(&self, has: u64) -> bool {
        let Extent { purged, last, bytes } = self.log;
        let held = self.upto.saturating_sub(has.max(purged));
        let held_bytes = u128::from(bytes) * u128::from(held) / u128::from(last.saturating_sub(purged).max(1));
        held_bytes <= LEAST_ALLOWANCE_BYTES.max(2 * self.snapshot_bytes).into()
    }
}

impl Pin<'_> {
    pub fn installed(self) {
        let until = Some(Instant::now() + CATCH_UP_TIME);
        self.retention.change_pin(self.member, |pin| *pin = pin.map(|(index, _)| (index, until)));
    }
}

impl Drop for Pin<'_> {
    fn drop(&mut self) {
        self.retention.change_pin(self.member, |pin| *pin = pin.filter(|(_, until)| until.is_some()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MEMBER: RaftId = 7;

    /// Each entry takes a MiB, and nothing has been purged.
    fn review(retention: &Retention, matched: u64, stalled: bool, upto: u64, snapshot_mib: u64) -> u64 {
        let log = Extent { purged: 0, last: upto + 5, bytes: (upto + 5) << 20 };
        let followers = BTreeMap::from([(MEMBER, Follower { matched: Some(matched), stalled })]);
        retention.review(&followers, Purge { log, upto, snapshot_bytes: snapshot_mib << 20 })
    }

    #[test]
    fn a_stream_is_cut_once_it_holds_more_than_its_allowance() {
        let retention = Retention::default();
        let stream = retention.stream_to(MEMBER).unwrap();
        review(&retention, 10, false, 26, 1);
        review(&retention, 10, false, 50, 20);
        assert!(!stream.is_cancelled());
        review(&retention, 10, false, 27, 1);
        assert!(stream.is_cancelled() && !retention.stream_to(MEMBER).unwrap().is_cancelled());
    }

    #[test]
    fn a_snapshot_that_is_stuck_keeps_the_log_only_within_the_allowance() {
        let retention = Retention::default();
        let pin = retention.pin(MEMBER, 10).unwrap();
        assert_eq!(review(&retention, 0, false, 26, 1), 10);
        assert_eq!(review(&retention, 0, false, 27, 1), 27);
        pin.installed();
        assert_eq!(review(&retention, 10, false, 20, 1), 20, "a pin that was taken away does not return");
    }

    #[test]
    fn the_log_is_kept_after_a_transfer_only_if_that_succeeded() {
        let retention = Retention::default();
        drop(retention.pin(MEMBER, 10));
        assert_eq!(review(&retention, 0, false, 15, 1), 15);
        retention.pin(MEMBER, 10).unwrap().installed();
        assert_eq!(review(&retention, 12, false, 15, 1), 12);
    }

    #[test]
    fn a_member_whose_disk_has_stalled_holds_nothing_and_is_sent_nothing_until_it_recovers() {
        let retention = Retention::default();
        let (stream, _pin) = (retention.stream_to(MEMBER).unwrap(), retention.pin(MEMBER, 10));
        assert_eq!(review(&retention, 10, true, 11, 1), 11);
        assert!(stream.is_cancelled() && retention.stream_to(MEMBER).is_none() && retention.pin(MEMBER, 11).is_none());
        review(&retention, 10, false, 11, 1);
        assert!(retention.stream_to(MEMBER).is_some() && retention.pin(MEMBER, 11).is_some());
    }
}
