//! Every reading of a clock, and the rule that keeps one bad clock from setting the cluster's time.
//!
//! Members tell each other their wall clocks. Each reading is kept as an offset from this node's boot-time clock,
//! which does not jump, so a jump of the local wall clock shows at once.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{SystemTime, UNIX_EPOCH};

/// A clock further than this from the majority's is not used.
pub(crate) const MAX_SKEW_MS: u64 = 30_000;
const UNKNOWN: i64 = i64::MIN;

/// Milliseconds since the Unix epoch, by this machine.
pub(crate) fn wall_ms() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as u64)
}

/// Milliseconds on a clock that never jumps, and that goes on while the machine is suspended (`CLOCK_BOOTTIME`). It
/// starts high, so that zero can stand for long ago.
pub(crate) fn boot_ms() -> u64 {
    static START: LazyLock<boot_time::Instant> = LazyLock::new(boot_time::Instant::now);
    (1 << 32) + START.elapsed().as_millis() as u64
}

/// Some other clock, as its distance from [`boot_ms`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Offset(i64);

impl Offset {
    /// The clock that reads `time_ms` now.
    pub fn of(time_ms: u64) -> Self {
        Self(i64::try_from(time_ms).unwrap_or(i64::MAX) - boot_ms() as i64)
    }

    pub fn now_ms(self) -> u64 {
        boot_ms().saturating_add_signed(self.0)
    }

    pub fn agrees_with(self, other: Self) -> bool {
        self.0.abs_diff(other.0) <= MAX_SKEW_MS
    }
}

/// The latest estimate of some other clock.
pub(crate) struct Estimate(AtomicI64);

impl Default for Estimate {
    fn default() -> Self {
        Self(AtomicI64::new(UNKNOWN))
    }
}

impl Estimate {
    pub fn get(&self) -> Option<Offset> {
        Some(self.0.load(Ordering::Relaxed)).filter(|offset| *offset != UNKNOWN).map(Offset)
    }

    pub fn set(&self, offset: Offset) {
        self.0.store(offset.0, Ordering::Relaxed);
    }

    /// The wall clock, unless it is too far from this estimate.
    pub fn checked_wall_ms(&self) -> u64 {
        let wall = wall_ms();
        self.get().map(Offset::now_ms).filter(|agreed| agreed.abs_diff(wall) > MAX_SKEW_MS).unwrap_or(wall)
    }
}

/// The middle one of `clocks`, if a majority of all `voters` agrees with it.
pub(crate) fn majority(mut clocks: Vec<Offset>, voters: usize) -> Option<Offset> {
    clocks.sort_unstable();
    let middle = *clocks.get(clocks.len().checked_sub(1)? / 2)?;
    (clocks.iter().filter(|clock| clock.agrees_with(middle)).count() > voters / 2).then_some(middle)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_minority_of_clocks_cannot_set_the_time() {
        const DAY: i64 = 86_400_000;
        for (clocks, voters, expected) in [
            (vec![5], 1, Some(5)),
            (vec![5], 3, None),
            (vec![DAY, 5], 3, None),
            (vec![DAY, 5, 9], 3, Some(9)),
            (vec![-DAY, 5, 9], 3, Some(5)),
            (vec![-DAY, 0, DAY], 3, None),
            (vec![DAY, DAY, 0, 1, 2], 5, Some(2)),
            (vec![DAY, DAY, 0, 1], 5, None),
            (vec![], 0, None),
        ] {
            let found = majority(clocks.iter().copied().map(Offset).collect(), voters);
            assert_eq!(found, expected.map(Offset), "{clocks:?}");
        }
    }

    #[test]
    fn a_wall_clock_far_from_the_majoritys_is_not_used() {
        let agreed = Estimate::default();
        agreed.set(Offset::of(wall_ms() + 20_000));
        assert!(agreed.checked_wall_ms() <= wall_ms());
        agreed.set(Offset::of(wall_ms() + 3_600_000));
        assert!(agreed.checked_wall_ms() > wall_ms() + 3_000_000);
    }
}
