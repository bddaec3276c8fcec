//! The metrics that are counted as things happen. Those on the path of every validation are looked up once.

use metrics::{Counter, counter};

use crate::{Error, Verdict};

const VERDICTS: &str = "quorate_verdicts_total";

pub(crate) struct Counters {
    pub cache_hits: Counter,
    pub cache_misses: Counter,
    pub replays: Counter,
    valid: Counter,
}

impl Counters {
    pub fn new() -> Self {
        Self {
            cache_hits: counter!("quorate_verified_cache_total", "result" => "hit"),
            cache_misses: counter!("quorate_verified_cache_total", "result" => "miss"),
            replays: counter!("quorate_replays_total"),
            valid: counter!(VERDICTS, "verdict" => "valid"),
        }
    }

    pub fn verdict(&self, verdict: &Result<Verdict, Error>) {
        match verdict {
            Ok(Ok(_)) => self.valid.increment(1),
            Ok(Err(rejection)) => counter!(VERDICTS, "verdict" => rejection.code()).increment(1),
            Err(_) => {}
        }
    }
}
