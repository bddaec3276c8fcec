//! The rules of read leases. There is no I/O here, and every time is an argument, on the caller's own boot-time clock.
//!
//! One thing must hold: while a node's lease covers its state, that state has every stable write. A write that
//! readers must not miss is acknowledged, and revealed, only once it is stable.
//!
//! The leader goes by what each member has **cleared**: applied, and made sure that its services have heard of.

use std::collections::BTreeMap;

use quorate_storage::types::{LeaderId, RaftId};
use quorate_storage::{LeaseTerms, Progress};

/// A member renews four times a lease, so one that has this many is asking too often.
const MAX_LIVE_LEASES: usize = 16;

/// Names the leases that a holder gives back together, so that a release which arrives late cannot end a later lease.
/// Release 1 asks under epoch zero, and gives nothing back.
pub(crate) type Epoch = u64;

/// What the leader answers, once a quorum round that began after the request has confirmed its leadership.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct GrantedLease {
    /// That round's read index.
    pub index: u64,
    pub duration_ms: u64,
    /// The index at which that duration was set.
    pub terms: u64,
}

/// The leases that one process holds. A restart holds none.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct Holder {
    /// The newest, which may have to wait for its index to be applied, and the one before it.
    leases: [Option<(GrantedLease, u64)>; 2],
}

impl Holder {
    /// Takes a grant that was asked for at `asked_at_ms`, which is before the leader started to count.
    pub fn accept(self, grant: GrantedLease, asked_at_ms: u64) -> Self {
        // An eighth is given up, in case this clock runs up to 10% slower than the leader's.
        let until_ms = asked_at_ms.saturating_add(grant.duration_ms - grant.duration_ms.div_ceil(8));
        Self { leases: [Some((grant, until_ms)), self.leases[0]] }
    }

    /// Before this time, a state that has applied `applied` under `terms` has every write that is stable.
    pub fn covers_until(&self, applied: u64, terms: &LeaseTerms) -> u64 {
        let usable = |grant: &GrantedLease| grant.index <= applied && grant.terms == terms.changed_at;
        self.leases
            .iter()
            .flatten()
            .filter(|(grant, _)| usable(grant))
            .map(|(_, until_ms)| *until_ms)
            .max()
            .unwrap_or(0)
    }
}

/// The leader's account of who may hold a lease. It lasts for one term.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Grantor {
    leader_id: LeaderId,
    /// Until then, an earlier leader's leases may be live, and their holders are unknown.
    blind_until_ms: u64,
    holders: BTreeMap<RaftId, Account>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
struct Account {
    cleared: u64,
    /// Oldest first. The last is kept after its end.
    leases: Vec<Lease>,
    /// The epoch that it gave up last.
    released: Option<Epoch>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct Lease {
    index: u64,
    until_ms: u64,
    epoch: Epoch,
}

impl Grantor {
    /// `terms` must be read once the leader's first entry is applied. No lease of an earlier leader may have been asked
    /// for after `from_ms`.
    pub fn new(leader_id: LeaderId, from_ms: u64, terms: &LeaseTerms) -> Self {
        Self { leader_id, blind_until_ms: from_ms.saturating_add(terms.longest_ms), holders: BTreeMap::new() }
    }

    pub fn leader_id(&self) -> LeaderId {
        self.leader_id
    }

    /// Counts a lease as live from now. This must come before the round that confirms it, so that no write slips
    /// between that round's read index and the record.
    ///
    /// A member that has not applied its last lease's index gets no other, so it delays writes once and not for ever.
    /// It need not have cleared that index, or one slow service would cost the node its lease.
    pub fn record(&mut self, holder: RaftId, epoch: Epoch, applied: u64, leader: &Progress, now_ms: u64) -> bool {
        let account = self.holders.entry(holder).or_default();
        if account.released == Some(epoch) || account.leases.last().is_some_and(|last| applied < last.index) {
            return false;
        }
        account.leases.retain(|lease| now_ms < lease.until_ms);
        let room = account.leases.len() < MAX_LIVE_LEASES;
        if room {
            let until_ms = now_ms.saturating_add(leader.lease_terms.duration_ms);
            account.leases.push(Lease { index: leader.index, until_ms, epoch });
        }
        room
    }

    /// The holder must have dropped every lease of `epoch` before it says so, and accept none afterwards.
    pub fn release(&mut self, holder: RaftId, epoch: Epoch) {
        if let Some(account) = self.holders.get_mut(&holder) {
            account.released = Some(epoch);
            account.leases.iter_mut().filter(|lease| lease.epoch == epoch).for_each(|lease| lease.until_ms = 0);
        }
    }

    pub fn may_hold_lease(&self, holder: RaftId, now_ms: u64) -> bool {
        self.holders.get(&holder).is_some_and(|account| account.live(now_ms).next().is_some())
    }

    pub fn note_cleared(&mut self, holder: RaftId, cleared: u64) {
        self.holders.entry(holder).and_modify(|account| account.cleared = account.cleared.max(cleared));
    }

    /// An index up to which every write is stable, given what the leader itself has applied.
    pub fn stable(&self, leader: &Progress, now_ms: u64) -> u64 {
        // A deposed leader may apply its successor's entries before it learns that it is deposed. It knows nothing of
        // the leases that those must wait for.
        if now_ms < self.blind_until_ms || leader.leader_id != self.leader_id {
            return 0;
        }
        let sure_of =
            |account: &Account| Some(account.live(now_ms).map(|lease| lease.index).min()?.max(account.cleared));
        self.holders.values().filter_map(sure_of).fold(leader.index, u64::min)
    }

    /// When time alone may next let [`Self::stable`] advance.
    pub fn next_expiry(&self, now_ms: u64) -> Option<u64> {
        let ends = self.holders.values().flat_map(|account| account.live(now_ms)).map(|lease| lease.until_ms);
        ends.chain([self.blind_until_ms]).filter(|until_ms| now_ms < *until_ms).min()
    }

    /// Forgets former members, once their leases have run out.
    pub fn prune(&mut self, is_member: impl Fn(RaftId) -> bool, now_ms: u64) {
        self.holders.retain(|holder, account| is_member(*holder) || account.live(now_ms).next().is_some());
    }
}

impl Account {
    fn live(&self, now_ms: u64) -> impl Iterator<Item = Lease> {
        self.leases.iter().copied().filter(move |lease| now_ms < lease.until_ms)
    }
}
