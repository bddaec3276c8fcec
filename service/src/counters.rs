//! The metrics that are counted as things happen. Those on the path of every validation are looked up once.

use std::sync::atomic::{AtomicU64, Ordering};

use metrics::{Counter, counter};

use crate::{Error, Service, Verdict};

const VERDICTS: &str = "quorate_verdicts_total";

pub(crate) struct Counters {
    pub cache_hits: Counter,
    pub cache_misses: Counter,
    pub replays: Counter,
    valid: Counter,
    /// The recorder cannot be read back, and these two are shown to operators.
    requests: AtomicU64,
    failures: AtomicU64,
}

impl Counters {
    pub fn new() -> Self {
        Self {
            cache_hits: counter!("quorate_verified_cache_total", "result" => "hit"),
            cache_misses: counter!("quorate_verified_cache_total", "result" => "miss"),
            replays: counter!("quorate_replays_total"),
            valid: counter!(VERDICTS, "verdict" => "valid"),
            requests: AtomicU64::default(),
            failures: AtomicU64::default(),
        }
    }

    /// How many were answered, and how many of those failed.
    pub fn requests(&self) -> (u64, u64) {
        (self.requests.load(Ordering::Relaxed), self.failures.load(Ordering::Relaxed))
    }

    pub fn verdict(&self, verdict: &Result<Verdict, Error>) {
        match verdict {
            Ok(Ok(_)) => self.valid.increment(1),
            Ok(Err(rejection)) => counter!(VERDICTS, "verdict" => rejection.code()).increment(1),
            Err(_) => {}
        }
    }
}

impl Service {
    pub fn count_request(&self, failed: bool) {
        self.counters.requests.fetch_add(1, Ordering::Relaxed);
        if failed {
            self.counters.failures.fetch_add(1, Ordering::Relaxed);
        }
    }
}
