//! The set clock, which the service and the actors share. A test moves it through [`quorate_actors::clock`].

use std::time::Duration;

use quorate_actors::clock::{self, SetClock};
use quorate_harness::eventually;
use quorate_service::state::TestClock;

/// 2050-01-01T00:00:00Z: far enough from today that code which reads the machine's clock instead fails its test.
const START_MS: u64 = 2_524_608_000_000;

const STEP: Duration = Duration::from_millis(250);

struct Shared(TestClock);

/// Sets the time of this test.
pub fn start() -> TestClock {
    let set = TestClock::at(START_MS);
    clock::set(Shared(set.clone()));
    set
}

/// Advances the clock a quarter of a second at a time, until `probe` gives a value.
pub async fn as_time_passes<T>(what: &str, mut probe: impl AsyncFnMut() -> Option<T>) -> T {
    eventually(what, async || {
        let found = probe().await;
        if found.is_none() {
            clock::advance(STEP);
        }
        found
    })
    .await
}

impl SetClock for Shared {
    fn now_ms(&self) -> u64 {
        self.0.now_ms()
    }

    fn advance(&self, by: Duration) {
        self.0.advance(by);
    }
}
