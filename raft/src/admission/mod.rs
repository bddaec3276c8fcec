//! Deciding whose work starts, before it has cost anything.
//!
//! A fixed number of places bounds the work under way, which keeps every queue behind this one short, the runtime's
//! included. Work that finds a place free starts at once. The rest waits here, asleep, in the order that [`queue`] sets.
//!
//! A node that is short of cores would still be slow with every place taken, because each request queues for a core
//! several times, and so does each refusal. So places are withheld while finished work has to wait long for a core.

mod queue;
#[cfg(test)]
mod tests;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use crate::Unavailable;
use queue::Queue;

/// A longer wait for a core withholds a place, and a shorter one gives one back.
const LONGEST_WAIT_FOR_A_CORE: Duration = Duration::from_millis(50);
const LEAST_PLACES: usize = 64;

/// What a piece of work says of itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Claim {
    pub priority: Priority,
    pub share: Share,
    /// How long it may wait behind other work. With `None`, only a full queue refuses it.
    pub patience: Option<Duration>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Priority {
    Urgent,
    Normal,
    Low,
}

/// Whose work it is. Shares that have work waiting take turns.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Share(u64);

impl Share {
    pub fn of(key: impl Hash) -> Self {
        let mut hasher = DefaultHasher::new();
        key.hash(&mut hasher);
        Self(hasher.finish())
    }
}

/// Clones share their places.
#[derive(Clone)]
pub struct Admission(Arc<Mutex<Places>>);

struct Places {
    free: usize,
    withheld: usize,
    most_withheld: usize,
    /// A waiter is sent its place, and is refused by being dropped.
    waiting: Queue<oneshot::Sender<Place>>,
}

/// Leave to do one piece of work. Dropping it lets the next one in.
pub struct Place(Option<Admission>);

impl Admission {
    pub fn new(places: usize, max_waiting: usize) -> Self {
        let (most_withheld, waiting) = (places.saturating_sub(LEAST_PLACES), Queue::new(max_waiting, Instant::now()));
        Self(Arc::new(Mutex::new(Places { free: places, withheld: 0, most_withheld, waiting })))
    }

    /// Waits for a place. If no work is ever finished, it is for the caller to give up.
    pub async fn enter(&self, claim: Claim) -> Result<Place, Unavailable> {
        let turn = {
            let mut places = self.lock();
            if places.free > 0 {
                places.free -= 1;
                return Ok(Place(Some(self.clone())));
            }
            let (waiter, turn) = oneshot::channel();
            places.waiting.push(claim, waiter, Instant::now());
            turn
        };
        turn.await.map_err(|_| {
            metrics::counter!("quorate_shed_total", "what" => "request").increment(1);
            Unavailable::Overloaded
        })
    }

    pub fn is_full(&self) -> bool {
        self.lock().free == 0
    }

    /// Says that the work under way is held up by something other than load.
    pub(crate) fn interrupted(&self) {
        self.lock().waiting.interrupted();
    }

    fn finish(&self, waited_for_a_core: Duration) {
        let mut places = self.lock();
        places.waiting.advance(Instant::now());
        let before = places.withheld;
        places.withheld = match waited_for_a_core > LONGEST_WAIT_FOR_A_CORE {
            true => places.most_withheld.min(before + 1),
            false => before.saturating_sub(1),
        };
        let released = 1 + before - places.withheld;
        drop(places);
        (0..released).for_each(|_| self.release());
    }

    fn release(&self) {
        let mut places = self.lock();
        while let Some(waiter) = places.waiting.pop() {
            // A waiter that gives up at this moment drops the place, which takes the lock.
            drop(places);
            let Err(mut unwanted) = waiter.send(Place(Some(self.clone()))) else { return };
            unwanted.0 = None;
            places = self.lock();
        }
        places.free += 1;
    }

    fn lock(&self) -> MutexGuard<'_, Places> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Place {
    /// Gives the place up because its work is done, which is how the queue learns how fast it moves. Its result had
    /// been ready for `waited_for_a_core` before the caller ran again.
    pub fn finish(mut self, waited_for_a_core: Duration) {
        if let Some(admission) = self.0.take() {
            admission.finish(waited_for_a_core);
        }
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        if let Some(admission) = self.0.take() {
            admission.release();
        }
    }
}
