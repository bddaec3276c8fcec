//! One budget for the memory that callers can make a node hold by what they send.
//!
//! Nobody is made to wait for room, since whoever held it could then block the rest. Instead the request that has been
//! unfinished for longest is dropped. Small requests have a part of their own, which large ones cannot touch.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio_util::sync::CancellationToken;

/// Room for a validation or a revocation of the largest token that the defaults allow, several times over.
pub(super) const SMALL_BYTES: usize = 32 << 10;

/// Clones share it.
#[derive(Clone)]
pub(crate) struct Budget(Arc<Mutex<Ledger>>);

struct Ledger {
    small: Pool,
    large: Pool,
    opened: u64,
}

struct Pool {
    limit: usize,
    held: usize,
    /// By the number of the charge, and so oldest first.
    unfinished: BTreeMap<u64, (usize, CancellationToken)>,
}

/// What one request or connection holds. Dropping it gives that back.
pub(super) struct Charge {
    budget: Budget,
    number: u64,
    bytes: usize,
    finished: bool,
    evicted: CancellationToken,
}

impl Budget {
    pub fn new(bytes: usize) -> Self {
        let pool = |limit| Pool { limit, held: 0, unfinished: BTreeMap::new() };
        Self(Arc::new(Mutex::new(Ledger { small: pool(bytes / 4), large: pool(bytes - bytes / 4), opened: 0 })))
    }

    /// `evicted` is cancelled when the holder must let go of its memory.
    pub(super) fn open(&self, evicted: CancellationToken) -> Charge {
        let mut ledger = self.ledger();
        ledger.opened += 1;
        Charge { budget: self.clone(), number: ledger.opened, bytes: 0, finished: false, evicted }
    }

    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Ledger {
    fn pool_for(&mut self, bytes: usize) -> &mut Pool {
        if bytes <= SMALL_BYTES { &mut self.small } else { &mut self.large }
    }
}

impl Pool {
    fn release(&mut self, number: u64) {
        self.held -= self.unfinished.remove(&number).map_or(0, |(bytes, _)| bytes);
    }
}

impl Charge {
    /// Makes room for `bytes` in all, which may evict this very charge.
    pub fn raise_to(&mut self, bytes: usize) {
        if bytes <= self.bytes || self.finished {
            return;
        }
        let mut ledger = self.budget.ledger();
        if self.is_evicted() {
            return;
        }
        ledger.pool_for(self.bytes).release(self.number);
        self.bytes = bytes;
        let pool = ledger.pool_for(bytes);
        pool.unfinished.insert(self.number, (bytes, self.evicted.clone()));
        pool.held += bytes;
        while pool.held > pool.limit
            && let Some((_, (bytes, evicted))) = pool.unfinished.pop_first()
        {
            pool.held -= bytes;
            evicted.cancel();
            metrics::counter!("quorate_shed_total", "what" => "body").increment(1);
        }
    }

    /// From now on it is not evicted. A large request counts until it is answered; a small one is let off, so that
    /// those which wait for the cluster never crowd out the next.
    pub fn finish(&mut self) {
        let mut ledger = self.budget.ledger();
        match self.bytes <= SMALL_BYTES {
            true => ledger.small.release(self.number),
            false => self.finished |= ledger.large.unfinished.remove(&self.number).is_some(),
        }
    }

    pub fn is_evicted(&self) -> bool {
        self.evicted.is_cancelled()
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        let mut ledger = self.budget.ledger();
        let pool = ledger.pool_for(self.bytes);
        if self.finished { pool.held -= self.bytes } else { pool.release(self.number) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: usize = 1 << 20;

    fn charge(budget: &Budget, bytes: usize) -> Charge {
        let mut charge = budget.open(CancellationToken::new());
        charge.raise_to(bytes / 64);
        charge.raise_to(bytes);
        charge
    }

    #[test]
    fn the_oldest_unfinished_body_makes_room_and_never_a_small_one_for_a_large() {
        let budget = Budget::new(4 * MIB);
        let small = charge(&budget, SMALL_BYTES);
        let large = [(); 5].map(|()| charge(&budget, MIB));
        assert_eq!(large.each_ref().map(Charge::is_evicted), [true, true, false, false, false]);
        assert!(!small.is_evicted());

        let others: Vec<_> = (0..MIB / SMALL_BYTES).map(|_| charge(&budget, SMALL_BYTES)).collect();
        assert!(small.is_evicted() && !others.iter().chain(&large[2..]).any(Charge::is_evicted));

        drop((small, large, others));
        let ledger = budget.ledger();
        assert_eq!((ledger.small.held, ledger.large.held), (0, 0));
    }

    #[test]
    fn a_finished_body_is_kept_and_counts_until_it_is_answered() {
        let budget = Budget::new(4 * MIB);
        let mut finished = [(); 3].map(|()| charge(&budget, MIB));
        finished.iter_mut().for_each(Charge::finish);

        assert!(charge(&budget, MIB).is_evicted());
        assert!(!charge(&budget, SMALL_BYTES).is_evicted() && !finished.iter().any(Charge::is_evicted));
        drop(finished);
        assert!(!charge(&budget, 3 * MIB).is_evicted());
    }
}
