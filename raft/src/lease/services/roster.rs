//! Who the holders are, how many there may be, and how each has behaved. There is no I/O here.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use tokio::sync::Notify;

use super::conduct::{Conduct, Ending};
use super::ledger::{HolderId, Ledger, Wait};

/// How long a holder may take to reply, and how late this node may be before it blames nobody but itself.
const TOLERATED_MS: u64 = 100;
/// A holder that has delayed writes is remembered for this long after it has gone, which outlasts any suspension.
const REMEMBERED_MS: u64 = 30 * 60_000;
const MAX_REMEMBERED: usize = 1024;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct HolderIdentity {
    pub client: String,
    pub address: Option<IpAddr>,
    /// What it calls itself. One that does not say is a stranger on each connection.
    pub name: Option<String>,
}

/// How many holders a node takes.
#[derive(Debug, Clone, Copy)]
pub struct HolderLimits {
    pub in_all: usize,
    pub per_client: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum HolderRefusal {
    NodeFull,
    ClientFull,
    Stopping,
}

#[derive(Debug, Clone)]
pub struct HolderStatus {
    pub identity: HolderIdentity,
    pub connected: bool,
    pub leased: bool,
    /// For how much longer it gets no lease.
    pub suspended_ms: u64,
    pub delays: u64,
    /// How long ago the last delay ended, and how long it was.
    pub last_delay_ms: Option<(u64, u64)>,
}

/// A holder has just been found to have delayed writes.
pub(super) struct Delay {
    pub identity: HolderIdentity,
    pub delay_ms: u64,
    pub suspended_ms: u64,
}

/// A holder that gives no name is told from its neighbours by its connection.
type Key = (HolderIdentity, Option<HolderId>);

#[derive(Default)]
pub(super) struct Roster {
    last_id: HolderId,
    /// One for each account in the ledger.
    seats: BTreeMap<HolderId, Seat>,
    /// Only of those that have delayed writes.
    records: BTreeMap<Key, Conduct>,
    stopping: bool,
}

struct Seat {
    key: Key,
    /// Absent once the connection has closed.
    wake: Option<Arc<Notify>>,
}

impl Roster {
    pub fn seat(
        &mut self,
        identity: HolderIdentity,
        limits: HolderLimits,
        wake: Arc<Notify>,
    ) -> Result<HolderId, HolderRefusal> {
        if self.stopping {
            return Err(HolderRefusal::Stopping);
        }
        if self.seats.len() >= limits.in_all {
            return Err(HolderRefusal::NodeFull);
        }
        if self.seats.values().filter(|seat| seat.key.0.client == identity.client).count() >= limits.per_client {
            return Err(HolderRefusal::ClientFull);
        }
        self.last_id += 1;
        let connection = identity.name.is_none().then_some(self.last_id);
        self.seats.insert(self.last_id, Seat { key: (identity, connection), wake: Some(wake) });
        Ok(self.last_id)
    }

    /// Seats nobody from now on, and returns those who are seated.
    pub fn stop(&mut self) -> Vec<HolderId> {
        self.stopping = true;
        self.seats.keys().copied().collect()
    }

    pub fn wake(&self, holder: HolderId) {
        self.seats.get(&holder).and_then(|seat| seat.wake.as_ref()).iter().for_each(|wake| wake.notify_one());
    }

    pub fn hang_up(&mut self, holder: HolderId) {
        self.seats.entry(holder).and_modify(|seat| seat.wake = None);
    }

    pub fn is_suspended(&self, holder: HolderId, now_ms: u64) -> bool {
        let conduct = self.seats.get(&holder).and_then(|seat| self.records.get(&seat.key));
        conduct.is_some_and(|conduct| conduct.suspension.is_running(now_ms))
    }

    pub fn note_reply(&mut self, holder: HolderId, wait: Wait, now_ms: u64) -> Option<Delay> {
        // A wait that has run out is judged by `review`, which may know it to be this node's own fault.
        (now_ms < wait.until_ms).then(|| self.judge(holder, wait, Ending::Replied, now_ms))?
    }

    /// Judges the waits that have just run out, and frees the seats of those who have gone. Returns the delays, and when
    /// the next seat can be freed.
    pub fn review(&mut self, ledger: &mut Ledger, now_ms: u64) -> (Vec<Delay>, Option<u64>) {
        // If this node has itself been paused, the replies may be waiting to be read.
        let just_over = |wait: &Wait| (wait.until_ms..wait.until_ms + TOLERATED_MS).contains(&now_ms);
        let delays = ledger.waits().filter(|(_, wait)| just_over(wait)).filter_map(|(holder, wait)| {
            let ending = if self.seats.get(&holder)?.wake.is_some() { Ending::Silent } else { Ending::HungUp };
            self.judge(holder, wait, ending, now_ms)
        });
        let delays = delays.collect();

        self.seats.retain(|holder, seat| seat.wake.is_some() || !ledger.close(*holder, now_ms));
        let gone = self.seats.iter().filter(|(_, seat)| seat.wake.is_none());
        (delays, gone.map(|(holder, _)| ledger.in_use_until(*holder)).min())
    }

    /// Those that are connected, and then those that have delayed writes and gone.
    pub fn statuses(&self, ledger: &Ledger, now_ms: u64) -> Vec<HolderStatus> {
        let status = |key: &Key, holder: Option<HolderId>| {
            let conduct = self.records.get(key).filter(|conduct| is_remembered(conduct, now_ms));
            HolderStatus {
                identity: key.0.clone(),
                connected: holder.is_some(),
                leased: holder.is_some_and(|holder| now_ms < ledger.in_use_until(holder)),
                suspended_ms: conduct.map_or(0, |conduct| conduct.suspension.left_ms(now_ms)),
                delays: conduct.map_or(0, |conduct| conduct.delays),
                last_delay_ms: conduct.and_then(|it| it.last_delay).map(|(ended_ms, ms)| (now_ms - ended_ms, ms)),
            }
        };
        let connected = || self.seats.iter().filter(|(_, seat)| seat.wake.is_some());
        let mut gone: BTreeMap<_, _> = self.records.iter().filter(|(_, it)| is_remembered(it, now_ms)).collect();
        connected().for_each(|(_, seat)| _ = gone.remove(&seat.key));
        let present = connected().map(|(holder, seat)| status(&seat.key, Some(*holder)));
        present.chain(gone.into_keys().map(|key| status(key, None))).collect()
    }

    fn judge(&mut self, holder: HolderId, wait: Wait, ending: Ending, now_ms: u64) -> Option<Delay> {
        let (key, mut clean) = (&self.seats.get(&holder)?.key, Conduct::default());
        let conduct = self.records.get_mut(key).unwrap_or(&mut clean);
        let delay_ms = conduct.judge(wait, ending, TOLERATED_MS, now_ms)?;
        let delay = Delay { identity: key.0.clone(), delay_ms, suspended_ms: conduct.suspension.left_ms(now_ms) };
        self.records.entry(key.clone()).or_insert(clean);

        self.records.retain(|_, conduct| is_remembered(conduct, now_ms));
        if self.records.len() > self.seats.len() + MAX_REMEMBERED {
            let oldest = self.records.iter().min_by_key(|(_, conduct)| conduct.last_delay).map(|(key, _)| key.clone());
            oldest.and_then(|key| self.records.remove(&key));
        }
        Some(delay)
    }
}

fn is_remembered(conduct: &Conduct, now_ms: u64) -> bool {
    conduct.last_delay.is_some_and(|(ended_ms, _)| now_ms < ended_ms + REMEMBERED_MS)
}
