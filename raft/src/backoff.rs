//! A period that doubles with each repeat of some trouble, and is short again once there has long been none.

const FIRST_MS: u64 = 10_000;
const LONGEST_MS: u64 = 64 * FIRST_MS;

/// Times are on the boot-time clock.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Backoff {
    period_ms: u64,
    until_ms: u64,
}

impl Backoff {
    pub fn is_running(&self, now_ms: u64) -> bool {
        now_ms < self.until_ms
    }

    pub fn left_ms(&self, now_ms: u64) -> u64 {
        self.until_ms.saturating_sub(now_ms)
    }

    /// Trouble during a period only starts that period again.
    pub fn note_trouble(&mut self, now_ms: u64) {
        if !self.is_running(now_ms) {
            let forgiven = now_ms - self.until_ms >= LONGEST_MS;
            self.period_ms = if forgiven { FIRST_MS } else { (2 * self.period_ms).clamp(FIRST_MS, LONGEST_MS) };
        }
        self.until_ms = now_ms + self.period_ms;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_doubles_up_to_a_limit_and_is_forgiven_in_time() {
        let (mut backoff, mut seconds) = (Backoff::default(), Vec::new());
        for _ in 0..8 {
            backoff.note_trouble(backoff.until_ms);
            backoff.note_trouble(backoff.until_ms - 1);
            seconds.push(backoff.period_ms / 1000);
        }
        assert_eq!(seconds, [10, 20, 40, 80, 160, 320, 640, 640]);
        backoff.note_trouble(backoff.until_ms + LONGEST_MS);
        assert_eq!(backoff.period_ms, FIRST_MS);
    }
}
