//! The rules of service leases. There is no I/O here, and every time is an argument, on the node's boot-time clock.
//!
//! One thing must hold: no service answers, under a lease from this node, as if a write that the node has **cleared**
//! had not happened. A holder reads its messages in order, so a lease that goes out behind a `forget` is no danger to
//! that write. One that went out ahead of it is, until the holder replies or that lease runs out.

use std::collections::{BTreeMap, VecDeque};

use quorate_storage::{Outdated, Progress, Tag};

use super::kept::Kept;

/// A shorter lease is of no use, and its eighth would not cover the rounding of a clock.
const SHORTEST_MS: u64 = 50;
/// A holder that owes this many replies is told to forget everything, and may keep nothing until it has caught up.
const MAX_UNANSWERED: usize = 1024;
/// In one `forget`. With more, it is for everything.
const MAX_TAGS: usize = 2048;

pub(crate) type HolderId = u64;

/// Tells a holder to drop answers.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Forget {
    /// Counts from 1 on each connection.
    pub id: u64,
    pub outdated: Outdated,
}

/// A reply to a holder, and what must be sent ahead of it. No later `forget` may overtake it.
#[derive(Debug)]
#[must_use]
pub struct Behind<T> {
    pub forgets: Vec<Forget>,
    pub reply: T,
}

/// How long writes could be kept waiting for a holder's replies.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Wait {
    pub since_ms: u64,
    pub until_ms: u64,
}

/// One process's account of its holders.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Ledger {
    longest_ms: u64,
    longest_keep_ms: u64,
    /// Every `forget` of the writes up to here has been queued.
    announced: u64,
    /// The index at which the duration of nodes' leases was set, as of `announced`.
    terms: u64,
    /// For leases that no `forget` can make harmless.
    waiting_out: Hold,
    accounts: BTreeMap<HolderId, Account>,
}

/// Nothing after `index` is cleared before `until_ms`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Hold {
    index: u64,
    until_ms: u64,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
struct Account {
    /// The holder always hears of a write to this. Absent once it has been recalled.
    own: Option<Tag>,
    lease_until_ms: u64,
    kept: Kept,
    last_id: u64,
    unsent: Vec<Forget>,
    /// Oldest first, which is also the order in which their holds end.
    unanswered: VecDeque<Unanswered>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct Unanswered {
    id: u64,
    since_ms: u64,
    hold: Hold,
}

impl Ledger {
    /// `restarted_at_ms` is a time after the end of the node's last process, if it had one. That one's holders are
    /// unknown, and may not have noticed.
    pub fn new(longest_ms: u64, longest_keep_ms: u64, restarted_at_ms: Option<u64>) -> Self {
        let waiting_out = Hold { index: 0, until_ms: restarted_at_ms.map_or(0, |at_ms| at_ms + longest_ms) };
        Self { longest_ms, longest_keep_ms, announced: 0, terms: 0, waiting_out, accounts: BTreeMap::new() }
    }

    pub fn open(&mut self, holder: HolderId, own: Tag) {
        let (kept, unsent, unanswered) = Default::default();
        let account = Account { own: Some(own), lease_until_ms: 0, kept, last_id: 0, unsent, unanswered };
        self.accounts.insert(holder, account);
    }

    /// For a holder whose connection has closed. That is no release, so the account stays for as long as it may be
    /// using its lease. Returns whether it is gone.
    pub fn close(&mut self, holder: HolderId, now_ms: u64) -> bool {
        let unused = self.in_use_until(holder) <= now_ms;
        if unused {
            self.accounts.remove(&holder);
        }
        unused
    }

    /// Catches up with the node's state, and returns the holders that have a new `forget`. It must come before any other
    /// call that is given that state. `outdated_since` says what the writes after an index have outdated.
    pub fn announce(
        &mut self,
        applied: &Progress,
        outdated_since: impl FnOnce(u64) -> Outdated,
        now_ms: u64,
    ) -> Vec<HolderId> {
        let before = self.announced;
        self.announced = before.max(applied.index);
        // Once a change of duration is stable, a new leader may wait for less time than these leases last. A `forget`
        // would not do, since a holder could ask again, and keep the answer under its old lease.
        if std::mem::replace(&mut self.terms, applied.lease_terms.changed_at) != applied.lease_terms.changed_at {
            let index = if now_ms < self.waiting_out.until_ms { self.waiting_out.index } else { before };
            self.waiting_out = Hold { index, until_ms: self.all_in_use_until().max(self.waiting_out.until_ms) };
        }
        if self.announced == before || self.accounts.is_empty() {
            return Vec::new();
        }
        let outdated = outdated_since(before);
        if outdated == Outdated::Tagged(Vec::new()) {
            return Vec::new();
        }
        let told = self.accounts.iter_mut().filter_map(|(holder, account)| {
            account.tell(account.affected_by(&outdated)?, before, now_ms);
            Some(*holder)
        });
        told.collect()
    }

    /// Grants a lease, and says how long it is. `own_until_ms` is when the node's own ends, for the announced state.
    pub fn renew(&mut self, holder: HolderId, own_until_ms: u64, now_ms: u64) -> Behind<u64> {
        let longest_ms = self.longest_ms;
        self.reply(holder, |account| {
            // However often it renews, a holder that does not reply delays writes by one lease in all.
            let from_ms = account.unanswered.front().map_or(now_ms, |oldest| oldest.since_ms);
            let until_ms = own_until_ms.min(from_ms + longest_ms);
            if account.own.is_none() || until_ms < now_ms + SHORTEST_MS {
                return 0;
            }
            account.lease_until_ms = account.lease_until_ms.max(until_ms);
            until_ms - now_ms
        })
    }

    /// Says under which tags an answer may be kept, if it may. `meanwhile` is what has been outdated since before the
    /// answer was read, whose `forget` may have gone out already, or not have been needed.
    pub fn keep(
        &mut self,
        holder: HolderId,
        mut tags: Vec<Tag>,
        meanwhile: &Outdated,
        now_ms: u64,
    ) -> Behind<Option<Vec<Tag>>> {
        let current = matches!(meanwhile, Outdated::Tagged(gone) if !gone.iter().any(|tag| tags.contains(tag)));
        let (announced, longest_keep_ms) = (self.announced, self.longest_keep_ms);
        self.reply(holder, |account| {
            if !current || account.own.is_none() || account.unanswered.len() >= MAX_UNANSWERED {
                return None;
            }
            if let Some(generation) = account.kept.age(longest_keep_ms, now_ms) {
                account.tell(Outdated::Tagged(vec![generation]), announced, now_ms);
            }
            tags.push(account.kept.add(&tags));
            Some(tags)
        })
    }

    pub fn take_forgets(&mut self, holder: HolderId) -> Vec<Forget> {
        self.reply(holder, |_| ()).forgets
    }

    /// Whether the holder has been sent a `forget` of this id.
    pub fn has_sent(&self, holder: HolderId, id: u64) -> bool {
        self.accounts.get(&holder).is_some_and(|it| (1..=it.last_id - it.unsent.len() as u64).contains(&id))
    }

    /// The holder has dropped what the `forget` of this id, and each earlier one, was for.
    pub fn forgot(&mut self, holder: HolderId, id: u64) -> Option<Wait> {
        let unanswered = &mut self.accounts.get_mut(&holder)?.unanswered;
        let count = unanswered.partition_point(|forget| forget.id <= id);
        let wait = wait_for(unanswered, count);
        unanswered.drain(..count);
        wait
    }

    /// The holder will use no lease that it has asked for so far.
    pub fn release(&mut self, holder: HolderId) -> Option<Wait> {
        let account = self.accounts.get_mut(&holder)?;
        let wait = wait_for(&account.unanswered, account.unanswered.len());
        account.lease_until_ms = 0;
        account.unanswered.iter_mut().for_each(|forget| forget.hold.until_ms = 0);
        wait
    }

    /// Has the holder forget everything, and keep nothing again. Once it replies, its lease is worth nothing.
    pub fn recall(&mut self, holder: HolderId, now_ms: u64) {
        if let Some(account) = self.accounts.get_mut(&holder).filter(|account| account.own.is_some()) {
            account.own = None;
            account.tell(Outdated::All, self.announced, now_ms);
        }
    }

    pub fn is_recalled(&self, holder: HolderId) -> bool {
        self.accounts.get(&holder).is_none_or(|account| account.own.is_none())
    }

    /// The index up to which every write is cleared.
    pub fn cleared(&self, now_ms: u64) -> u64 {
        self.holds(now_ms).map(|hold| hold.index).fold(self.announced, u64::min)
    }

    /// When time alone may next let [`Self::cleared`] advance.
    pub fn next_expiry(&self, now_ms: u64) -> Option<u64> {
        self.holds(now_ms).map(|hold| hold.until_ms).min()
    }

    /// For each holder that still owes replies.
    pub fn waits(&self) -> impl Iterator<Item = (HolderId, Wait)> {
        self.accounts.iter().filter_map(|(holder, it)| Some((*holder, wait_for(&it.unanswered, it.unanswered.len())?)))
    }

    /// Until when the holder may answer from memory.
    pub fn in_use_until(&self, holder: HolderId) -> u64 {
        self.accounts.get(&holder).map_or(0, Account::in_use_until)
    }

    /// The node must not give its own leases back before this, nor grant more meanwhile.
    pub fn all_in_use_until(&self) -> u64 {
        self.accounts.values().map(Account::in_use_until).max().unwrap_or(0)
    }

    fn holds(&self, now_ms: u64) -> impl Iterator<Item = Hold> {
        let first_live = move |Account { unanswered, .. }: &Account| {
            Some(unanswered.get(unanswered.partition_point(|forget| forget.hold.until_ms <= now_ms))?.hold)
        };
        self.accounts.values().filter_map(first_live).chain(Some(self.waiting_out).filter(|it| now_ms < it.until_ms))
    }

    fn reply<T: Default>(&mut self, holder: HolderId, decide: impl FnOnce(&mut Account) -> T) -> Behind<T> {
        let Some(account) = self.accounts.get_mut(&holder) else {
            return Behind { forgets: Vec::new(), reply: T::default() };
        };
        let reply = decide(account);
        Behind { forgets: std::mem::take(&mut account.unsent), reply }
    }
}

impl Account {
    fn affected_by(&self, outdated: &Outdated) -> Option<Outdated> {
        // After so many, the last was for everything, and it has kept nothing since.
        let own = self.own.filter(|_| self.unanswered.len() <= MAX_UNANSWERED)?;
        let Outdated::Tagged(tags) = outdated else { return Some(Outdated::All) };
        let tags: Vec<_> = tags.iter().copied().filter(|tag| *tag == own || self.kept.may_have(*tag)).collect();
        let too_many = tags.len() > MAX_TAGS || self.unanswered.len() == MAX_UNANSWERED;
        (!tags.is_empty()).then_some(if too_many { Outdated::All } else { Outdated::Tagged(tags) })
    }

    /// Until the holder replies, nothing after `index` is cleared. That covers later writes to what is dropped here.
    fn tell(&mut self, outdated: Outdated, index: u64, now_ms: u64) {
        if outdated == Outdated::All {
            self.kept = Kept::default();
        }
        self.last_id += 1;
        let (id, hold) = (self.last_id, Hold { index, until_ms: self.lease_until_ms });
        self.unanswered.push_back(Unanswered { id, since_ms: now_ms, hold });
        self.unsent.push(Forget { id, outdated });
    }

    fn in_use_until(&self) -> u64 {
        if self.own.is_none() && self.unanswered.is_empty() { 0 } else { self.lease_until_ms }
    }
}

/// For the oldest `count`.
fn wait_for(unanswered: &VecDeque<Unanswered>, count: usize) -> Option<Wait> {
    let (first, last) = (unanswered.front()?, unanswered.get(count.checked_sub(1)?)?);
    Some(Wait { since_ms: first.since_ms, until_ms: last.hold.until_ms })
}

#[cfg(test)]
mod tests;
