use std::cell::{Cell, RefCell};
use std::rc::Rc;

use futures_util::FutureExt;

use super::Priority::{Low, Normal, Urgent};
use super::*;

const PATIENCE_MS: u64 = 500;

fn claim(share: &str, priority: Priority) -> Claim {
    let patience = (priority != Urgent).then_some(Duration::from_millis(PATIENCE_MS));
    Claim { priority, share: Share::of(share), patience }
}

/// A queue, a clock that moves when it is told to, and a record of what became of each request.
struct Desk {
    queue: Queue<Request>,
    record: Rc<Record>,
    opened: Instant,
}

#[derive(Default)]
struct Record {
    now_ms: Cell<u64>,
    fates: RefCell<Vec<Fate>>,
}

struct Fate {
    who: (&'static str, Priority),
    served: bool,
    waited_ms: u64,
}

struct Request {
    who: (&'static str, Priority),
    served: bool,
    came_ms: u64,
    record: Rc<Record>,
}

impl Drop for Request {
    fn drop(&mut self) {
        let waited_ms = self.record.now_ms.get() - self.came_ms;
        self.record.fates.borrow_mut().push(Fate { who: self.who, served: self.served, waited_ms });
    }
}

impl Desk {
    fn new(capacity: usize) -> Self {
        let opened = Instant::now();
        Self { queue: Queue::new(capacity, opened), record: Rc::default(), opened }
    }

    fn now(&self) -> Instant {
        self.opened + Duration::from_millis(self.record.now_ms.get())
    }

    fn pass(&self, ms: u64) {
        self.record.now_ms.update(|now| now + ms);
    }

    fn ask(&mut self, count: usize, share: &'static str, priority: Priority) {
        for _ in 0..count {
            let (came_ms, record) = (self.record.now_ms.get(), self.record.clone());
            let request = Request { who: (share, priority), served: false, came_ms, record };
            self.queue.push(claim(share, priority), request, self.now());
        }
    }

    /// Finishes `count` pieces of work, a millisecond apart.
    fn serve(&mut self, count: usize) {
        for _ in 0..count {
            self.pass(1);
            self.queue.advance(self.now());
            self.queue.pop().iter_mut().for_each(|request| request.served = true);
        }
    }

    fn waits(&self, share: &str, priority: Priority, served: bool) -> Vec<u64> {
        let fates = self.record.fates.borrow();
        let chosen = fates.iter().filter(|fate| fate.who == (share, priority) && fate.served == served);
        chosen.map(|fate| fate.waited_ms).collect()
    }

    fn served(&self, share: &str, priority: Priority) -> Vec<u64> {
        self.waits(share, priority, true)
    }

    fn refused(&self, share: &str, priority: Priority) -> Vec<u64> {
        self.waits(share, priority, false)
    }
}

#[test]
fn shares_take_turns_and_each_serves_its_most_urgent_first() {
    let mut desk = Desk::new(100);
    desk.ask(3, "a", Low);
    desk.ask(1, "a", Normal);
    desk.ask(2, "b", Low);
    desk.ask(1, "a", Urgent);
    desk.serve(7);

    let order: Vec<_> = desk.record.fates.borrow().iter().map(|fate| fate.who).collect();
    assert_eq!(order, [("a", Urgent), ("b", Low), ("a", Normal), ("b", Low), ("a", Low), ("a", Low), ("a", Low)]);
}

#[test]
fn twice_the_capacity_is_served_in_time_or_refused_at_once() {
    let mut desk = Desk::new(4096);
    for _ in 0..10_000 {
        desk.ask(2, "a", Low);
        desk.serve(1);
    }

    let (served, refused) = (desk.served("a", Low), desk.refused("a", Low));
    assert_eq!(served.len(), 10_000, "no turn is wasted");
    assert!(served.iter().chain(&refused).all(|ms| *ms <= PATIENCE_MS + 10));
    let late = refused.iter().filter(|ms| **ms > 0).count();
    assert!(refused.len() > 9_000 && late < 100, "{late} of {} waited to be refused", refused.len());
}

#[test]
fn a_flood_takes_nothing_from_a_share_that_asks_for_less_than_its_part() {
    // The flood fills the smaller queue, and is of a higher priority than the other share's work.
    for capacity in [50, 4096] {
        let mut desk = Desk::new(capacity);
        for _ in 0..2_000 {
            desk.ask(30, "flood", Normal);
            desk.ask(1, "quiet", Low);
            desk.serve(3);
        }

        assert!(!desk.refused("flood", Normal).is_empty());
        assert_eq!(desk.served("quiet", Low).len(), 2_000);
        assert!(desk.served("quiet", Low).iter().all(|ms| *ms <= 2));
    }
}

#[test]
fn work_that_is_always_overtaken_is_refused_in_time() {
    let mut desk = Desk::new(4096);
    desk.ask(1, "a", Low);
    for _ in 0..1_000 {
        desk.ask(1, "a", Normal);
        desk.serve(1);
    }

    assert!(matches!(desk.refused("a", Low)[..], [ms] if (PATIENCE_MS..=PATIENCE_MS + 10).contains(&ms)));
    assert_eq!(desk.served("a", Normal).len(), 1_000);
}

#[test]
fn urgent_work_is_never_refused_for_waiting_and_pushes_out_the_least_urgent() {
    let mut desk = Desk::new(3_000);
    desk.ask(10, "a", Low);
    desk.ask(3_000, "a", Urgent);
    assert_eq!(desk.refused("a", Low).len(), 10);

    desk.serve(3_000);
    assert_eq!(desk.served("a", Urgent).len(), 3_000);
}

#[test]
fn a_burst_that_can_be_served_in_time_is_not_refused() {
    let mut desk = Desk::new(4096);
    desk.pass(60_000);
    desk.ask(480, "a", Low);
    desk.serve(480);
    assert_eq!(desk.served("a", Low).len(), 480);
}

#[test]
fn slow_batches_shorten_the_line_of_a_flood_and_cost_a_quiet_share_nothing() {
    let mut desk = Desk::new(4096);
    for _ in 0..20 {
        desk.ask(400, "flood", Low);
        desk.ask(20, "quiet", Low);
        desk.pass(800);
        desk.serve(200);
    }

    assert_eq!(desk.served("quiet", Low).len(), 400);
    let waits = [desk.served("flood", Low), desk.refused("flood", Low)].concat();
    assert!(waits.len() == 8_000 && waits.iter().all(|ms| *ms <= 1_000), "no one waits for a second batch");
}

#[test]
fn whoever_waits_through_an_election_is_served_however_long_the_backlog_takes() {
    let mut desk = Desk::new(4096);
    desk.ask(1_000, "a", Low);
    desk.serve(300);
    desk.pass(800);
    desk.queue.interrupted();
    desk.ask(2_000, "a", Low);
    desk.pass(2_000);
    desk.serve(1);
    desk.ask(1, "a", Low);
    desk.serve(3_000);

    assert_eq!(desk.served("a", Low).len(), 3_000);
    assert_eq!(desk.refused("a", Low).len(), 1, "one that came afterwards has no excuse");
}

#[test]
fn no_place_is_lost_to_a_waiter_that_gives_up() {
    let admission = Admission::new(1, 3);
    let enter = || Box::pin(admission.enter(claim("a", Low)));
    let held = enter().now_or_never().unwrap().unwrap();
    let mut waiters = [enter(), enter(), enter()];
    waiters.iter_mut().for_each(|waiter| assert!(waiter.now_or_never().is_none()));
    assert!(matches!(enter().now_or_never(), Some(Err(Unavailable::Overloaded))));

    // One gives up before its turn, and one after it has been sent the place.
    let [first, second, third] = waiters;
    drop(first);
    held.finish(Duration::ZERO);
    drop(second);
    let held = third.now_or_never().unwrap().unwrap();
    assert!(admission.is_full());
    drop(held);
    assert!(!admission.is_full());
}

#[tokio::test]
async fn places_are_withheld_while_cores_are_short_and_come_back_afterwards() {
    let admission = Admission::new(4 * LEAST_PLACES, 1);
    let round = async |waited_for_a_core: Duration| {
        let mut taken = Vec::new();
        while !admission.is_full() {
            taken.push(admission.enter(claim("a", Low)).await.unwrap());
        }
        taken.into_iter().map(|place| place.finish(waited_for_a_core)).count() / LEAST_PLACES
    };
    let (long, short) = (2 * LONGEST_WAIT_FOR_A_CORE, LONGEST_WAIT_FOR_A_CORE);
    assert_eq!([round(short).await, round(long).await, round(long).await], [4, 4, 1]);
    assert_eq!([round(short).await, round(short).await, round(short).await, round(short).await], [1, 2, 4, 4]);
}
