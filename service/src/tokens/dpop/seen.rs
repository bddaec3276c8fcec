//! The proofs that this node has accepted in validations, for as long as they could be accepted again.

use std::collections::HashSet;
use std::hash::{BuildHasher, Hash, RandomState};
use std::mem;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::proof::WINDOW_S;
use crate::base::Error;

/// A proof is good from a window before its `iat` to the end of the second that is a window after it.
const GENERATION: Duration = Duration::from_secs(2 * WINDOW_S + 2);
/// About 15,000 a second, in 18 MiB for each generation.
const MAX_IN_GENERATION: usize = 1_800_000;

pub(super) struct Seen {
    hasher: RandomState,
    generations: Mutex<Generations>,
}

struct Generations {
    began: Instant,
    newer: HashSet<u64>,
    older: HashSet<u64>,
}

impl Seen {
    pub fn new(now: Instant) -> Self {
        let generations = Generations { began: now, newer: HashSet::new(), older: HashSet::new() };
        Self { hasher: RandomState::new(), generations: Mutex::new(generations) }
    }

    /// Returns whether it is new. With no room it fails, since forgetting one would let that be replayed.
    pub fn insert(&self, name: impl Hash, now: Instant) -> Result<bool, Error> {
        let hash = self.hasher.hash_one(name);
        let mut seen = self.generations.lock().unwrap_or_else(PoisonError::into_inner);
        if now.saturating_duration_since(seen.began) >= GENERATION {
            (seen.older, seen.began) = (mem::take(&mut seen.newer), now);
        }
        if seen.newer.len() >= MAX_IN_GENERATION {
            return Err(Error::Full("DPoP proofs in two minutes"));
        }
        Ok(!seen.older.contains(&hash) && seen.newer.insert(hash))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_proof_is_remembered_for_a_whole_generation_and_then_let_go() {
        let start = Instant::now();
        let (seen, late) = (Seen::new(start), start + GENERATION - Duration::from_millis(1));
        assert_eq!(seen.insert("a", late), Ok(true));
        assert_eq!(seen.insert("b", start + GENERATION), Ok(true));
        assert_eq!(seen.insert("a", late + GENERATION), Ok(false));
        assert_eq!(seen.insert("a", start + 2 * GENERATION), Ok(true));
    }
}
