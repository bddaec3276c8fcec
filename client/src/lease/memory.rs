//! The answers that are kept, and the lease under which they may be used.
//!
//! The two are published together, as one value that never changes. So no thread can pair an answer from before a
//! `forget` with a lease from after it, or from another connection.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arc_swap::ArcSwap;
use boot_time::Instant;
use foldhash::quality::RandomState;
use imbl::shared_ptr::DefaultSharedPtr;
use tokio::sync::Notify;

use super::question::{OwnedQuestion, Question, Yes};
use crate::metrics;

pub(super) struct Memory {
    held: ArcSwap<Held>,
    hasher: RandomState,
    max_answers: usize,
    /// Set by the first request that finds the lease half gone, until it has been renewed.
    renewal_wanted: AtomicBool,
    renewal: Notify,
}

#[derive(Clone, Default)]
struct Held {
    term: Option<Term>,
    /// By a keyed hash of the question, so that the time of a look-up tells nothing of the tokens that are here.
    answers: imbl::GenericHashMap<u64, Arc<Kept>, foldhash::fast::FixedState, DefaultSharedPtr>,
}

/// Times are on a clock that runs on through a suspend.
#[derive(Clone, Copy)]
pub(super) struct Term {
    pub renew_at: Instant,
    pub until: Instant,
}

struct Kept {
    question: OwnedQuestion,
    yes: Yes,
    until: Instant,
    /// Its place in the order of keeping, and the hashes of its tags.
    number: u64,
    tags: Vec<u64>,
}

/// The one writer of a [`Memory`], for the life of one connection. Each change is published before it returns.
pub(super) struct Keeper<'a> {
    memory: &'a Memory,
    held: Held,
    last_number: u64,
    by_age: BTreeMap<u64, u64>,
    by_tag: BTreeSet<(u64, u64)>,
}

impl Memory {
    pub fn new(max_answers: usize) -> Self {
        let (held, hasher, renewal_wanted, renewal) = Default::default();
        Self { held, hasher, max_answers, renewal_wanted, renewal }
    }

    pub fn recall(&self, question: Question<'_>) -> Option<Yes> {
        let (held, key) = (self.held.load(), self.hasher.hash_one(question));
        let (term, kept) = (held.term?, held.answers.get(&key).filter(|kept| kept.question.borrowed() == question)?);
        // Last, so that a pause costs the lease and not the guarantee.
        let now = Instant::now();
        if now >= term.until.min(kept.until) {
            return None;
        }
        let wanted = &self.renewal_wanted;
        if now >= term.renew_at && !wanted.load(Ordering::Relaxed) && !wanted.swap(true, Ordering::Relaxed) {
            self.renewal.notify_one();
        }
        Some(kept.yes.clone())
    }

    /// Waits until a request may have found the lease half gone.
    pub async fn renewal_wanted(&self) {
        self.renewal.notified().await;
    }
}

impl<'a> Keeper<'a> {
    pub fn new(memory: &'a Memory) -> Self {
        Self { memory, held: Held::default(), last_number: 0, by_age: BTreeMap::new(), by_tag: BTreeSet::new() }
    }

    pub fn term(&self) -> Option<Term> {
        self.held.term
    }

    pub fn set_term(&mut self, term: Term) {
        self.held.term = Some(term);
        self.publish();
        self.expect_requests();
    }

    /// Lets a request ask for a renewal again.
    pub fn expect_requests(&self) {
        self.memory.renewal_wanted.store(false, Ordering::Relaxed);
    }

    /// When memory is full, the answer that has been kept for longest makes room.
    pub fn keep(&mut self, question: OwnedQuestion, yes: Yes, until: Instant, tags: &[String]) {
        let key = self.memory.hasher.hash_one(question.borrowed());
        self.remove(key);
        if let Some((_, &oldest)) =
            self.by_age.first_key_value().filter(|_| self.by_age.len() >= self.memory.max_answers)
        {
            self.remove(oldest);
        }
        // Two tags with one hash would only be forgotten together.
        let tags: Vec<_> = tags.iter().map(|tag| self.memory.hasher.hash_one(tag)).collect();
        self.last_number += 1;
        self.by_age.insert(self.last_number, key);
        self.by_tag.extend(tags.iter().map(|tag| (*tag, key)));
        self.held.answers.insert(key, Arc::new(Kept { question, yes, until, number: self.last_number, tags }));
        self.publish();
    }

    pub fn forget(&mut self, tags: &[String]) {
        let tags = tags.iter().map(|tag| self.memory.hasher.hash_one(tag));
        let keys = tags.flat_map(|tag| self.by_tag.range((tag, 0)..=(tag, u64::MAX))).map(|(_, key)| *key);
        keys.collect::<Vec<_>>().into_iter().for_each(|key| self.remove(key));
        self.publish();
    }

    pub fn forget_all(&mut self) {
        (self.held.answers, self.by_age, self.by_tag) = Default::default();
        self.publish();
    }

    fn remove(&mut self, key: u64) {
        if let Some(kept) = self.held.answers.remove(&key) {
            self.by_age.remove(&kept.number);
            kept.tags.iter().for_each(|tag| _ = self.by_tag.remove(&(*tag, key)));
        }
    }

    fn publish(&self) {
        self.memory.held.store(Arc::new(self.held.clone()));
        metrics::lease_answers(self.by_age.len());
    }
}

impl Drop for Keeper<'_> {
    fn drop(&mut self) {
        self.held.term = None;
        self.forget_all();
        self.expect_requests();
    }
}
