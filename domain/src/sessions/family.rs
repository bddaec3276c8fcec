//! What presenting a refresh token does to its family.

use super::Session;
use crate::ids::Timestamp;
use crate::model::generations::Run;
use crate::model::{Generations, Refusal, Rotation};

/// How long a retry with the same idempotency key gets the same successor.
const RETRY_WINDOW_MS: u64 = 60_000;
/// Keeps a family's size constant. Beyond it, neighbouring generations share the latest of their expiries.
const MAX_RUNS: usize = 8;

/// A refresh token with a good MAC, from the client that it was issued to.
pub(super) struct Presented {
    pub generation: u64,
    pub retry_mac: Option<[u8; 16]>,
}

impl Session<'_> {
    /// Whether a refresh token of this generation would advance the family.
    pub fn can_spend(&self, generation: u64, now: Timestamp) -> bool {
        self.judge(&Presented { generation, retry_mac: None }, 0, now) == Ok(Rotation::Advanced)
    }

    /// Decides, without changing anything, whether `presented` advances the family, repeats the last refresh or is a
    /// replay.
    pub(super) fn judge(&self, presented: &Presented, grace_ms: u64, now: Timestamp) -> Result<Rotation, Refusal> {
        if self.ending.is_some() {
            return Err(Refusal::SessionEnded);
        }
        let within = |window_ms| now < self.refreshed_at.plus_ms(window_ms);
        let same_key = presented.retry_mac.is_some() && presented.retry_mac == self.retry_mac;
        let directly_precedes = self.generation.checked_sub(1) == Some(presented.generation);

        let rotation = if presented.generation == self.generation {
            Rotation::Advanced
        } else if directly_precedes && (within(grace_ms) || (same_key && within(RETRY_WINDOW_MS))) {
            Rotation::Repeated
        } else {
            // This comes before the test of expiry, since an access token may outlive the refresh token. A future
            // generation is a replay too: only a state that has been rolled back can meet one.
            return Ok(Rotation::Replayed);
        };
        if now < self.refresh_expires_at { Ok(rotation) } else { Err(Refusal::SessionExpired) }
    }

    pub(super) fn advance(&mut self, presented: &Presented, refresh_ttl_ms: u64, leeway_ms: u64, now: Timestamp) {
        let mut earlier = self.generations();
        while let Some(run) = earlier.runs.first().filter(|run| run.expires_at_ms.saturating_add(leeway_ms) <= now.0) {
            earlier.first = run.last + 1;
            earlier.runs.remove(0);
        }
        // The two that together span the least time become one. The oldest is left alone, so that it does expire.
        let spans = earlier.runs.windows(3).map(|runs| runs[2].expires_at_ms.saturating_sub(runs[0].expires_at_ms));
        if let Some((_, at)) = spans.zip(1..).min().filter(|_| earlier.runs.len() >= MAX_RUNS) {
            let merged = earlier.runs.remove(at);
            earlier.runs[at].expires_at_ms = earlier.runs[at].expires_at_ms.max(merged.expires_at_ms);
        }
        earlier.runs.shrink_to_fit();
        (self.earlier, self.access_expires_at) = ((!earlier.runs.is_empty()).then(|| Box::new(earlier)), now);
        self.generation += 1;
        self.retry_mac = presented.retry_mac;
        self.refreshed_at = now;
        self.refresh_expires_at = now.plus_ms(refresh_ttl_ms).min(self.ends_at);
    }

    /// The generations whose access tokens may be live, the current one included.
    pub(super) fn generations(&self) -> Generations {
        let mut all =
            self.earlier.as_deref().cloned().unwrap_or(Generations { first: self.generation, runs: Vec::new() });
        all.runs.push(Run { last: self.generation, expires_at_ms: self.access_expires_at.0 });
        all
    }

    /// Keeps the record for as long as an access token that expires at `token_expires_at` needs it.
    pub(super) fn cover(&mut self, token_expires_at: Timestamp) {
        self.access_expires_at = self.access_expires_at.max(token_expires_at);
        self.expires_at = self.expires_at.max(self.refresh_expires_at).max(token_expires_at);
    }
}
