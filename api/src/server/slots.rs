//! The limit on a listener's connections. When it is reached, an idle connection makes room: one of the caller that
//! has the most, and of those the one that has been idle for longest.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use super::connection::Connection;

/// How many connections may have lost their slot and be yet to close.
const MAX_CLOSING: usize = 256;
/// One search finds this fraction of the connections to close, so its cost for each does not grow with the limit.
const SEARCH_FRACTION: usize = 128;

/// Clones share it.
#[derive(Clone)]
pub(super) struct Slots(Arc<Mutex<Table>>);

#[derive(Default)]
struct Table {
    limit: usize,
    open: HashMap<u64, Arc<Connection>>,
    closing: usize,
    admitted: u64,
    /// The next to be closed is last.
    candidates: Vec<u64>,
}

/// Held until its connection has closed.
pub(super) struct Slot {
    slots: Slots,
    number: u64,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Full {
    /// A connection is about to count as idle, or to close.
    ForNow,
    AllInUse,
}

impl Slots {
    pub fn new(limit: usize) -> Self {
        Self(Arc::new(Mutex::new(Table { limit, ..Table::default() })))
    }

    pub fn take(&self, connection: &Arc<Connection>, now: Instant) -> Result<Slot, Full> {
        let mut table = self.table();
        if table.open.len() >= table.limit {
            table.dismiss_one(now)?;
        }
        table.admitted += 1;
        let number = table.admitted;
        table.open.insert(number, connection.clone());
        Ok(Slot { slots: self.clone(), number })
    }

    /// Closes up to `count` idle connections, though the limit has not been reached.
    pub fn dismiss(&self, count: usize, now: Instant) {
        let mut table = self.table();
        // It stops when none is idle.
        let _ = (0..count).try_for_each(|_| table.dismiss_one(now));
    }

    fn table(&self) -> MutexGuard<'_, Table> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Table {
    fn dismiss_one(&mut self, now: Instant) -> Result<(), Full> {
        if self.closing >= MAX_CLOSING {
            return Err(Full::ForNow);
        }
        let idle = self.next_idle(now).or_else(|| {
            self.search(now);
            self.next_idle(now)
        });
        let Some(idle) = idle else {
            let unused = self.open.values().any(|connection| connection.unused_for(now).is_some());
            return Err(if unused { Full::ForNow } else { Full::AllInUse });
        };
        self.closing += 1;
        idle.dismissed.cancel();
        metrics::counter!("quorate_shed_total", "what" => "connection").increment(1);
        Ok(())
    }

    /// Takes the first candidate that is still idle out of the table.
    fn next_idle(&mut self, now: Instant) -> Option<Arc<Connection>> {
        let mut candidates = std::iter::from_fn(|| self.candidates.pop());
        let number = candidates.find(|number| self.open.get(number).is_some_and(|open| open.is_idle(now)))?;
        self.open.remove(&number)
    }

    fn search(&mut self, now: Instant) {
        let mut idle: Vec<_> = self.open.iter().filter(|(_, connection)| connection.is_idle(now)).collect();
        if idle.is_empty() {
            return;
        }
        let mut held = HashMap::<_, usize>::new();
        self.open.values().for_each(|connection| *held.entry(network_of(connection.caller)).or_default() += 1);
        idle.sort_by_cached_key(|(number, connection)| {
            (held.get(&network_of(connection.caller)), connection.unused_for(now), Reverse(**number))
        });
        let chosen = idle.len().saturating_sub(1 + self.open.len() / SEARCH_FRACTION);
        self.candidates = idle.into_iter().skip(chosen).map(|(number, _)| *number).collect();
    }
}

/// One caller has a whole /64 of IPv6 addresses to choose from.
fn network_of(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
        address => address,
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let mut table = self.slots.table();
        if table.open.remove(&self.number).is_none() {
            table.closing -= 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::server::Budget;

    const HEADER_TIMEOUT: Duration = Duration::from_secs(10);

    struct Door {
        slots: Slots,
        now: Instant,
    }

    impl Door {
        fn new(limit: usize) -> Self {
            Self { slots: Slots::new(limit), now: Instant::now() }
        }

        fn knock(&self, caller: &str) -> Result<(Arc<Connection>, Slot), Full> {
            let connection = Connection::new(caller.parse().unwrap(), HEADER_TIMEOUT, Budget::new(1 << 20), self.now);
            let connection = Arc::new(connection);
            self.slots.take(&connection, self.now).map(|slot| (connection, slot))
        }

        /// Lets the caller in, and a second pass.
        fn enter(&mut self, caller: &str) -> (Arc<Connection>, Slot) {
            let entered = self.knock(caller).unwrap();
            self.now += Duration::from_secs(1);
            entered
        }
    }

    #[test]
    fn the_caller_with_the_most_connections_loses_its_longest_idle_one() {
        let mut door = Door::new(4);
        let open = ["192.0.2.1", "2001:db8::1", "2001:db8::2", "2001:db8::3"].map(|caller| door.enter(caller));
        let _request = open[1].0.begin_use();

        let _newcomer = door.enter("192.0.2.2");

        assert_eq!(open.each_ref().map(|(open, _)| open.dismissed.is_cancelled()), [false, false, true, false]);
    }

    #[test]
    fn a_connection_that_is_new_in_use_or_taking_a_long_reply_keeps_its_slot() {
        let mut door = Door::new(1);
        let (first, _slot) = door.knock("192.0.2.1").unwrap();
        assert_eq!(door.knock("192.0.2.2").err(), Some(Full::ForNow));

        let request = first.begin_use();
        door.now += Duration::from_secs(5);
        assert_eq!(door.knock("192.0.2.2").err(), Some(Full::AllInUse));

        first.sending(1 << 20);
        drop(request);
        first.bytes_written(1 << 19);
        assert_eq!(door.knock("192.0.2.2").err(), Some(Full::AllInUse));
        assert!(first.is_idle(door.now + 10 * HEADER_TIMEOUT), "a reply that is never read holds no slot");

        first.bytes_written(1 << 19);
        assert!(door.knock("192.0.2.2").is_ok() && first.dismissed.is_cancelled());
    }

    #[test]
    fn only_so_many_connections_may_be_closing() {
        let mut door = Door::new(1);
        let mut open: Vec<_> = (0..=MAX_CLOSING).map(|_| door.enter("192.0.2.1")).collect();
        assert_eq!(door.knock("192.0.2.1").err(), Some(Full::ForNow));

        open.remove(0);
        assert!(door.knock("192.0.2.1").is_ok());
    }
}
