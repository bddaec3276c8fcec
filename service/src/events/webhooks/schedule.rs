//! Which of one webhook's deliveries to send next, and what to do about each answer. It does no I/O.
//!
//! The queue's first delivery is sent until it is taken, with growing pauses. A failure does not say whether the
//! receiver or the message is at fault. So once the first is **suspect**, each failure of it is followed at once by a
//! try of a later one. If that is taken, the receiver works, and the state machine sets the first aside. What is set
//! aside is halved while it fails, until the events at fault are alone. They are tried for as long as any event is.
//!
//! All of this is one leader's memory. The next finds the deliveries in the state, and only starts its counts afresh.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use quorate_domain::model::report_delivery::Result as Report;
use quorate_domain::model::{Delivery, Done, Event, Webhook};
use quorate_domain::{Backlog, KEPT_FOR_WEBHOOKS_MS, Timestamp, can_split};

use super::answer::Answer;
use crate::base::time::millis;

const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// The tries after which a delivery is suspect. They take 15 s.
const PATIENCE: u32 = 5;
/// How soon after the first has failed a later one must go. After that the receiver may have mended, and order counts.
const OVERTAKE_WITHIN: Duration = Duration::from_secs(2);

#[derive(Debug, Default)]
pub(super) struct Schedule {
    /// Of the whole webhook, while its receiver is busy or this node cannot do its part.
    all: Backoff,
    first: Backoff,
    /// By the number at which each ends.
    set_aside: HashMap<u64, Backoff>,
    /// The deliveries up to this number are parts of one that was suspect.
    suspect_up_to: u64,
    overtake_until: Option<Instant>,
    /// Where the last delivery that failed to overtake ends.
    overtaker: u64,
    /// Whether the last attempt went to one that is set aside, so that many of those cannot starve the queue.
    queue_is_next: bool,
    /// While a member reads only format 1, a delivery cannot be logged, and only this keeps its message the same.
    pub unlogged: Option<Delivery>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Attempt {
    /// Absent if one is to be opened.
    pub delivery: Option<Delivery>,
    place: Place,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Place {
    First,
    Suspect,
    Overtaking,
    SetAside,
}

/// What an attempt came to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Effect {
    Taken,
    /// The deliveries have changed, though none was taken.
    Rearranged,
    /// It has been set aside, or if it was already, given up.
    SetAside,
    Refused,
    /// It is too large and was not halved. That is the message's fault, so it is suspect at once.
    Oversized,
    /// Nothing was learnt of the message, and none should be sent for at least this long.
    Held(Duration),
}

/// What can be done with a delivery that keeps failing.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Remedies {
    split_after: Option<u64>,
    can_give_up: bool,
}

#[derive(Debug, Clone, Copy, Default)]
struct Backoff {
    failures: u32,
    due: Option<Instant>,
}

impl Schedule {
    pub fn next(&self, Backlog { webhook, can_open }: Backlog<'_>, now: Instant, wall: Timestamp) -> Option<Attempt> {
        if !self.all.is_due(now) || webhook.retry_at_ms.is_some_and(|at_ms| wall.0 < at_ms) {
            return None;
        }
        let open = |set_aside: bool| webhook.deliveries.iter().copied().filter(move |open| open.set_aside == set_aside);
        let (first, new) = (open(false).next(), can_open.then_some(None));

        if first.is_some() && self.overtake_until.is_some_and(|until| now < until) {
            let later = || open(false).skip(1);
            let untried = later().find(|delivery| delivery.last > self.overtaker).map(Some);
            let delivery = untried.or(new).or(later().next().map(Some));
            return delivery.map(|delivery| Attempt { delivery, place: Place::Overtaking });
        }
        let suspect =
            self.first.failures >= PATIENCE - 1 || first.is_some_and(|first| first.last <= self.suspect_up_to);
        let place = if suspect { Place::Suspect } else { Place::First };
        let queued =
            first.map(Some).or(new).filter(|_| self.first.is_due(now)).map(|delivery| Attempt { delivery, place });
        let due = |delivery: &Delivery| self.set_aside.get(&delivery.last).and_then(|backoff| backoff.due);
        let aside = open(true).min_by_key(due).filter(|delivery| due(delivery) <= Some(now));
        let aside = aside.map(|delivery| Attempt { delivery: Some(delivery), place: Place::SetAside });
        if self.queue_is_next { queued.or(aside) } else { aside.or(queued) }
    }

    /// Says that `next` had nothing, so that the chance to overtake is not left open for an event that comes later.
    pub fn idle(&mut self) {
        self.overtake_until = None;
    }

    /// Says that an attempt came to nothing, through no fault of the message.
    pub fn hold(&mut self, at_least: Duration, now: Instant) {
        self.all.fail(now);
        self.all.due = self.all.due.max(Some(now + at_least));
        self.idle();
    }

    pub fn record(&mut self, attempt: Attempt, sent: Delivery, effect: Effect, now: Instant) {
        self.queue_is_next = attempt.place == Place::SetAside;
        match (effect, attempt.place) {
            (Effect::Held(at_least), _) => return self.hold(at_least, now),
            (Effect::Taken | Effect::Rearranged | Effect::SetAside, Place::SetAside) => {
                self.set_aside.remove(&sent.last);
            }
            (Effect::SetAside, _) => {
                (self.first, self.overtake_until) = (Backoff::default(), None);
                self.set_aside.entry(sent.last).or_default().fail(now);
            }
            (Effect::Taken, _) => (self.first, self.overtake_until) = (Backoff::default(), None),
            (Effect::Rearranged, Place::Suspect) => self.suspect_up_to = self.suspect_up_to.max(sent.last),
            (Effect::Rearranged, _) => {}
            (Effect::Refused, Place::First) => self.first.fail(now),
            (Effect::Refused, Place::Suspect) | (Effect::Oversized, Place::First | Place::Suspect) => {
                self.first.fail(now);
                self.overtake_until = Some(now + OVERTAKE_WITHIN);
            }
            (Effect::Refused | Effect::Oversized, Place::Overtaking) => {
                (self.overtaker, self.overtake_until) = (sent.last, None)
            }
            (Effect::Refused | Effect::Oversized, Place::SetAside) => {
                self.set_aside.entry(sent.last).or_default().fail(now)
            }
        }
        self.all = Backoff::default();
    }
}

impl Attempt {
    /// What the state machine is to be told, if anything.
    pub fn report(self, answer: Answer, remedies: Remedies) -> Option<Report> {
        let split = remedies.split_after.map(Report::SplitAfter);
        match (answer, self.place) {
            (Answer::Taken, _) => Some(Report::Taken(Done {})),
            (Answer::Gone, _) => Some(Report::Gone(Done {})),
            (Answer::Declined, _) => Some(Report::GivenUp(Done {})),
            (Answer::Busy(wait), _) => (!wait.is_zero()).then(|| Report::WaitMs(millis(wait))),
            (_, Place::SetAside) => split.or(remedies.can_give_up.then_some(Report::GivenUp(Done {}))),
            (Answer::Deferred, _) => Some(Report::SetAside(Done {})),
            (Answer::TooLarge, _) | (Answer::Rejected, Place::Suspect) => split,
            (Answer::Rejected | Answer::Failed, _) => None,
        }
    }
}

impl Effect {
    /// `logged` is whether the state machine took a report of the answer.
    pub fn of(answer: Answer, logged: bool) -> Self {
        match (answer, logged) {
            (Answer::Taken | Answer::Declined, true) => Self::Taken,
            (Answer::Busy(wait), false) => Self::Held(wait),
            (Answer::Taken | Answer::Declined | Answer::Gone | Answer::Busy(_), _) => Self::Held(Duration::ZERO),
            (Answer::TooLarge | Answer::Rejected | Answer::Failed, true) => Self::Rearranged,
            (Answer::Deferred, true) => Self::SetAside,
            (Answer::TooLarge, false) => Self::Oversized,
            (Answer::Rejected | Answer::Deferred | Answer::Failed, false) => Self::Refused,
        }
    }
}

impl Remedies {
    pub fn new(webhook: &Webhook, events: &[&Event], now: Timestamp) -> Self {
        let first_half = events.get(..events.len() / 2).filter(|_| can_split(webhook));
        Self {
            split_after: first_half.and_then(<[_]>::last).map(|event| event.number),
            // The journal keeps an event for as long as its tokens live, which may be for ever.
            can_give_up: events.iter().all(|event| event.at_ms.saturating_add(KEPT_FOR_WEBHOOKS_MS) <= now.0),
        }
    }
}

impl Backoff {
    fn is_due(self, now: Instant) -> bool {
        self.due <= Some(now)
    }

    fn fail(&mut self, now: Instant) {
        let pause = Duration::from_secs(1 << self.failures.min(6)).min(LONGEST_PAUSE);
        *self = Self { failures: self.failures.saturating_add(1), due: Some(now + pause) };
    }
}

#[cfg(test)]
mod tests;
