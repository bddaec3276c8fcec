//! Who waits, in what order, and who is refused. It reads no clock, and refuses an item by dropping it.
//!
//! Shares take turns, and each spends its turn on its most urgent item. So a share that asks for less than its part
//! hardly waits, whatever the others ask for.
//!
//! Waits are measured up to the last time that work was finished. A cluster that is electing a leader finishes nothing,
//! and that is not overload.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use super::{Claim, Priority, Share};

/// Work is finished in batches, so this many turns come almost at once. Whoever has one of them is not refused, or
/// every share would lose its waiters to one slow batch.
const NEXT_TURNS: usize = 64;
/// How often every line is searched for those who have waited too long.
const SEARCH_INTERVAL: Duration = Duration::from_millis(10);

pub(super) struct Queue<T> {
    /// Only those that have something waiting.
    shares: HashMap<Share, Lines<T>>,
    /// The same shares, in the order of their turns.
    turns: VecDeque<Share>,
    len: usize,
    capacity: usize,
    advanced_at: Instant,
    searched_at: Instant,
    interrupted: bool,
}

/// A line for each priority, the most urgent first.
struct Lines<T>([Line<T>; Priority::Low as usize + 1]);

struct Line<T> {
    /// Those who sat out an interruption, and so are never refused for having waited. They are ahead of the rest.
    excused: VecDeque<T>,
    waiting: VecDeque<Waiter<T>>,
}

struct Waiter<T> {
    item: T,
    patience: Option<Duration>,
    /// When it came, and the length of the line with it.
    since: Instant,
    position: usize,
}

impl<T> Queue<T> {
    pub fn new(capacity: usize, now: Instant) -> Self {
        let (shares, turns, len) = Default::default();
        Self { shares, turns, len, capacity, advanced_at: now, searched_at: now, interrupted: false }
    }

    pub fn push(&mut self, Claim { priority, share, patience }: Claim, item: T, now: Instant) {
        let spared = self.next_turns_of_each();
        let lines = self.shares.entry(share).or_insert_with(|| {
            self.turns.push_back(share);
            Lines(std::array::from_fn(|_| Line { excused: VecDeque::new(), waiting: VecDeque::new() }))
        });
        let line = &mut lines.0[priority as usize];
        // Aiming at half leaves room for the estimate to be wrong, so that few wait only to be refused.
        let too_slow = patience.is_some_and(|patience| line.is_slower_than(patience / 2, self.advanced_at));
        if too_slow && !self.interrupted && line.len() >= spared {
            return;
        }
        line.waiting.push_back(Waiter { item, patience, since: now, position: line.len() + 1 });
        self.len += 1;
        if self.len > self.capacity {
            self.push_out(share);
        }
    }

    pub fn pop(&mut self) -> Option<T> {
        let share = self.turns.pop_front()?;
        let lines = self.shares.get_mut(&share)?;
        let item = lines.0.iter_mut().find_map(Line::pop_first)?;
        self.len -= 1;
        match lines.len() {
            0 => drop(self.shares.remove(&share)),
            _ => self.turns.push_back(share),
        }
        Some(item)
    }

    /// A piece of work has been finished.
    pub fn advance(&mut self, now: Instant) {
        self.advanced_at = now;
        if std::mem::take(&mut self.interrupted) {
            for line in self.shares.values_mut().flat_map(|lines| &mut lines.0) {
                line.excused.extend(line.waiting.drain(..).map(|waiter| waiter.item));
            }
        }
        if now >= self.searched_at + SEARCH_INTERVAL {
            self.searched_at = now;
            self.refuse_the_overdue();
        }
    }

    /// Excuses everyone who is waiting when work is next finished.
    pub fn interrupted(&mut self) {
        self.interrupted = true;
    }

    fn refuse_the_overdue(&mut self) {
        let (now, next_turns) = (self.advanced_at, self.next_turns_of_each());
        let overdue = |waiter: &mut Waiter<T>| waiter.patience.is_some_and(|most| waiter.waited(now) > most);
        for lines in self.shares.values_mut() {
            let mut spared = next_turns;
            for line in lines.0.iter_mut().filter(|line| line.len() > 0) {
                while line.len() > spared && line.waiting.pop_front_if(overdue).is_some() {
                    self.len -= 1;
                }
                // The lines behind this one may be overtaken for ever.
                spared = 0;
            }
        }
        self.forget_the_empty();
    }

    fn next_turns_of_each(&self) -> usize {
        NEXT_TURNS / self.shares.len().max(1)
    }

    /// Refuses the last in turn of the share that has the most waiting, which in a tie is the `newcomer`.
    fn push_out(&mut self, newcomer: Share) {
        let largest = self.shares.iter_mut().max_by_key(|(share, lines)| (lines.len(), **share == newcomer));
        let Some((_, lines)) = largest else { return };
        self.len -= usize::from(lines.0.iter_mut().rev().find_map(Line::pop_last).is_some());
        if lines.len() == 0 {
            self.forget_the_empty();
        }
    }

    fn forget_the_empty(&mut self) {
        self.shares.retain(|_, lines| lines.len() > 0);
        self.turns.retain(|share| self.shares.contains_key(share));
    }
}

impl<T> Lines<T> {
    fn len(&self) -> usize {
        self.0.iter().map(Line::len).sum()
    }
}

impl<T> Line<T> {
    fn len(&self) -> usize {
        self.excused.len() + self.waiting.len()
    }

    /// Whether a newcomer would wait longer than `limit`, if the line goes on moving as it has for its first waiter.
    /// That pace is not trusted until the first has itself waited so long, so a short burst is never refused.
    fn is_slower_than(&self, limit: Duration, now: Instant) -> bool {
        self.waiting.front().is_some_and(|first| {
            let (waited, limit) = (first.waited(now).as_micros(), limit.as_micros());
            waited > limit && waited * (self.len() as u128 + 1) > limit * first.position as u128
        })
    }

    fn pop_first(&mut self) -> Option<T> {
        self.excused.pop_front().or_else(|| Some(self.waiting.pop_front()?.item))
    }

    fn pop_last(&mut self) -> Option<T> {
        self.waiting.pop_back().map(|waiter| waiter.item).or_else(|| self.excused.pop_back())
    }
}

impl<T> Waiter<T> {
    fn waited(&self, now: Instant) -> Duration {
        now.saturating_duration_since(self.since)
    }
}
