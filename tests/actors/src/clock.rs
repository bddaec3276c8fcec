//! The time of a story: the machine's, unless its test has set a clock.
//!
//! A set clock belongs to the test's thread, so that an authenticator or a provider keeps the service's time without
//! being handed it.

use std::cell::RefCell;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use quorate_harness::eventually;

/// A clock that stands still until it is advanced.
pub trait SetClock {
    fn now_ms(&self) -> u64;
    fn advance(&self, by: Duration);
}

thread_local! {
    static SET: RefCell<Option<Box<dyn SetClock>>> = const { RefCell::new(None) };
}

/// Makes `clock` the time of the test on this thread.
pub fn set(clock: impl SetClock + 'static) {
    SET.set(Some(Box::new(clock)));
}

/// Moves a set clock on.
pub fn advance(by: Duration) {
    assert!(advance_if_set(by), "only a set clock can be advanced");
}

/// Makes what follows later than what went before. The machine's clock needs no help with that.
pub fn tick() {
    advance_if_set(Duration::from_millis(1));
}

pub fn wall_time() -> SystemTime {
    let set = SET.with_borrow(|clock| clock.as_ref().map(|clock| clock.now_ms()));
    set.map_or_else(SystemTime::now, |now_ms| UNIX_EPOCH + Duration::from_millis(now_ms))
}

/// Unix time in seconds.
pub fn now() -> u64 {
    wall_time().duration_since(UNIX_EPOCH).unwrap().as_secs()
}

/// Advances a set clock to the second after this one, or waits for the machine's to get there.
pub async fn clock_passes(second: u64) {
    advance_if_set(Duration::from_secs((second + 1).saturating_sub(now())));
    eventually(&format!("the clock passes {second}"), async || (now() > second).then_some(())).await;
}

fn advance_if_set(by: Duration) -> bool {
    SET.with_borrow(|clock| clock.as_ref().map(|clock| clock.advance(by)).is_some())
}
