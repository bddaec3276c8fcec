//! A loop of calls, as `calls.py` and `calls.js` are too.
//!
//! It reads a line of tokens, shows that it refuses a forged one and takes the others, and prints `ready`. For each
//! later line it calls for that many milliseconds, and prints `result CALLS SECONDS`. A call that fails ends it.

use std::hint::black_box;
use std::thread;
use std::time::{Duration, Instant};

use quorate_client::Quorate;
use serde::{Deserialize, Serialize};
use tokio::runtime::Runtime;

use super::Settings;
use crate::Error;

/// Calls between two looks at the clock.
const BATCH: usize = 1_000;

#[derive(Serialize, Deserialize)]
pub struct CallsTask {
    /// Which, in a language whose program has several.
    pub call: String,
    /// How many calls are under way at a time. In Rust these are threads, which share one client.
    pub together: usize,
    pub forged: String,
}

pub fn run(settings: &Settings, task: &CallsTask) -> Result<(), Error> {
    let runtime = Runtime::new()?;
    let quorate = runtime.block_on(async { settings.client(0).build() })?;
    let mut lines = std::io::stdin().lines();
    let pool = lines.next().ok_or("there are no tokens")??;
    let tokens: Vec<_> = pool.split(' ').collect();
    if !matches!(runtime.block_on(quorate.authenticate(&task.forged)), Err(quorate_client::Error::Rejected(_))) {
        return Err("a forged token was not refused".into());
    }
    for token in &tokens {
        runtime.block_on(quorate.authenticate(token))?;
    }
    println!("ready");

    for line in lines {
        let (period, started) = (Duration::from_millis(line?.parse()?), Instant::now());
        let calls = thread::scope(|scope| {
            let (runtime, quorate, tokens) = (&runtime, &quorate, &tokens);
            let firsts = (0..task.together).map(|index| index * tokens.len() / task.together);
            let work = move |first| runtime.block_on(call_until(quorate, tokens, first, started + period));
            let threads: Vec<_> = firsts.map(|first| scope.spawn(move || work(first))).collect();
            let calls = threads.into_iter().map(|thread| Ok(thread.join().map_err(|_| "a thread panicked")??));
            calls.sum::<Result<usize, Error>>()
        });
        println!("result {} {}", calls?, started.elapsed().as_secs_f64());
    }
    Ok(())
}

/// `authenticate` makes its own copy of a `&str`, so each call has a new string.
async fn call_until(
    quorate: &Quorate,
    tokens: &[&str],
    first: usize,
    end: Instant,
) -> Result<usize, quorate_client::Error> {
    let (mut tokens, mut calls) = (tokens.iter().cycle().skip(first), 0);
    while Instant::now() < end {
        for token in tokens.by_ref().take(BATCH) {
            black_box(quorate.authenticate(token).await?);
        }
        calls += BATCH;
    }
    Ok(calls)
}
