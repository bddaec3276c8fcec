//! How clients give way on a machine that is short of CPU.
//!
//! They would otherwise take all that there is. A write passes through many threads and waits for a core at each, so too
//! few writes would succeed for the history to show anything.

use std::cell::Cell;
use std::time::Duration;

use tokio::time::{Instant, sleep};

const PROBE: Duration = Duration::from_millis(10);
/// Timers are this late on an idle machine.
const USUAL_LATENESS: Duration = Duration::from_millis(2);
/// Each further span of this length adds one to the slowdown.
const LATENESS_STEP: Duration = Duration::from_micros(500);
/// A holder is still asked often enough to go on renewing its lease.
const MAX_SLOWDOWN: u32 = 6;

/// Goes by how late the injector's own timers fire, which no fault changes.
#[derive(Default)]
pub struct Pace {
    mean_lateness: Cell<Duration>,
}

impl Pace {
    pub async fn measure_until(&self, stopped: &Cell<bool>) {
        while !stopped.get() {
            let began = Instant::now();
            sleep(PROBE).await;
            let lateness = began.elapsed().saturating_sub(PROBE + USUAL_LATENESS);
            self.mean_lateness.set((self.mean_lateness.get() * 31 + lateness) / 32);
        }
    }

    /// By how much to multiply a pause between calls. It is 1 on an idle machine.
    pub fn slowdown(&self) -> u32 {
        MAX_SLOWDOWN.min(1 + self.mean_lateness.get().div_duration_f32(LATENESS_STEP) as u32)
    }
}
