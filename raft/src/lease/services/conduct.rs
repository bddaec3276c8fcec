//! Finding the holders that delay writes, so that they get no lease for a while. There is no I/O here, and no guarantee
//! rests on it.

use super::ledger::Wait;
use crate::backoff::Backoff;

/// A holder that is late this many times more than it is prompt is treated like one that fell silent.
const STRIKES: u32 = 3;

/// How a wait for a holder ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    Replied,
    /// Its lease ran out after its connection had closed, as in a crash. That is not likely to happen again.
    HungUp,
    /// Its lease ran out.
    Silent,
}

#[derive(Debug, Default)]
pub(super) struct Conduct {
    pub suspension: Backoff,
    pub delays: u64,
    /// When the last delay ended, and how long it was.
    pub last_delay: Option<(u64, u64)>,
    strikes: u32,
}

impl Conduct {
    /// Returns how long the holder delayed writes, if that was longer than is tolerated. A pause counts once, however
    /// many writes it delays and however often it is told of here.
    pub fn judge(&mut self, wait: Wait, ending: Ending, tolerated_ms: u64, now_ms: u64) -> Option<u64> {
        if self.last_delay.is_some_and(|(ended_ms, _)| wait.since_ms <= ended_ms) {
            return None;
        }
        let delay_ms = now_ms.min(wait.until_ms).saturating_sub(wait.since_ms);
        if delay_ms <= tolerated_ms {
            self.strikes = self.strikes.saturating_sub(u32::from(ending == Ending::Replied));
            return None;
        }
        (self.delays, self.last_delay, self.strikes) = (self.delays + 1, Some((now_ms, delay_ms)), self.strikes + 1);
        if ending == Ending::Silent || self.strikes >= STRIKES {
            self.strikes = 0;
            self.suspension.note_trouble(now_ms);
        }
        Some(delay_ms)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether the holder is suspended after it has kept a write waiting for `delay_ms` from `since_ms`.
    fn delay(conduct: &mut Conduct, since_ms: u64, delay_ms: u64, ending: Ending) -> bool {
        conduct.judge(Wait { since_ms, until_ms: since_ms + 500 }, ending, 100, since_ms + delay_ms);
        conduct.suspension.is_running(since_ms + delay_ms)
    }

    #[test]
    fn silence_suspends_at_once_and_for_twice_as_long_the_next_time() {
        let mut conduct = Conduct::default();
        assert!(delay(&mut conduct, 0, 500, Ending::Silent));
        assert_eq!(conduct.suspension.left_ms(500), 10_000);
        assert!(delay(&mut conduct, 20_000, 500, Ending::Silent));
        assert_eq!(conduct.suspension.left_ms(20_500), 20_000);
    }

    #[test]
    fn lateness_and_hanging_up_suspend_only_when_they_are_repeated() {
        for ending in [Ending::Replied, Ending::HungUp] {
            let mut conduct = Conduct::default();
            assert_eq!((1..9).find(|turn| delay(&mut conduct, turn * 1000, 300, ending)), Some(3));
        }
        let mut conduct = Conduct::default();
        assert!(!(1..99).any(|turn| delay(&mut conduct, turn * 1000, [300, 5][turn as usize % 2], Ending::Replied)));
    }

    #[test]
    fn a_pause_counts_once_however_many_writes_it_delays() {
        let mut conduct = Conduct::default();
        assert!(!(0..100).any(|since_ms| delay(&mut conduct, since_ms, 300 - since_ms, Ending::Replied)));
        assert_eq!((conduct.delays, conduct.last_delay), (1, Some((300, 300))));
    }

    #[test]
    fn a_holder_without_a_lease_delays_nobody() {
        let mut conduct = Conduct::default();
        assert_eq!(conduct.judge(Wait { since_ms: 9000, until_ms: 500 }, Ending::Silent, 100, 20_000), None);
    }
}
