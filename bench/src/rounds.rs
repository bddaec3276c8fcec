//! Systems take turns under load, so that a change in the machine's speed falls on all of them.

use std::fs::File;
use std::net::SocketAddr;
use std::time::Duration;

use futures_util::future::LocalBoxFuture;

use crate::figures::{Figures, median_round};
use crate::generators::wrk;
use crate::options::Options;
use crate::report::Report;
use crate::requests::Requests;
use crate::{Error, usage};

pub struct Side<'a> {
    pub name: String,
    pids: Vec<u32>,
    turn: Box<dyn Turn + 'a>,
}

/// An async closure that can be boxed.
trait Turn {
    fn take(&mut self, period: Duration) -> LocalBoxFuture<'_, Result<Figures, Error>>;
}

impl<'a> Side<'a> {
    /// `turn` loads the system for a period. `pids` must be idle during the turns of other systems.
    pub fn new(
        name: impl Into<String>,
        pids: Vec<u32>,
        turn: impl AsyncFnMut(Duration) -> Result<Figures, Error> + 'a,
    ) -> Self {
        Self { name: name.into(), pids, turn: Box::new(turn) }
    }

    /// A side whose every turn is the same load from wrk.
    pub fn wrk(
        name: impl Into<String>,
        pids: Vec<u32>,
        servers: Vec<SocketAddr>,
        mut requests: Requests,
        options: &'a Options,
    ) -> Self {
        Self::new(name, pids.clone(), async move |period| {
            wrk::run(&mut requests, &servers, options.connections, &pids, period).await
        })
    }
}

/// Runs the rounds, and reports each side's median round. They come back in the same order.
pub async fn alternate(
    mut sides: Vec<Side<'_>>,
    options: &Options,
    report: &mut Report,
) -> Result<Vec<Figures>, Error> {
    let rounds = take_turns(&mut sides, options).await?;
    let medians = rounds.into_iter().map(median_round).collect::<Result<Vec<_>, _>>()?;
    sides.iter().zip(&medians).for_each(|(side, figures)| report.load(&side.name, figures));
    Ok(medians)
}

/// Warms each side up, runs the rounds, and gives every round of each side.
pub async fn take_turns(sides: &mut [Side<'_>], options: &Options) -> Result<Vec<Vec<Figures>>, Error> {
    let pids: Vec<_> = sides.iter().flat_map(|side| side.pids.clone()).collect();
    let mut rounds = vec![Vec::new(); sides.len()];
    for round in 0..=options.rounds {
        for (side, rounds) in sides.iter_mut().zip(&mut rounds) {
            let others: Vec<_> = pids.iter().copied().filter(|pid| !side.pids.contains(pid)).collect();
            usage::quiet(&others).await?;
            // Otherwise one side's unwritten log lines would be flushed by the other's fsync.
            rustix::fs::syncfs(File::open(std::env::temp_dir())?)?;
            let period = if round == 0 { options.warm_up } else { options.duration };
            let figures = side.turn.take(period).await.map_err(|error| format!("{}: {error}", side.name))?;
            if round > 0 {
                let Figures { per_second, p99, cpu_us, .. } = figures;
                eprintln!("round {round}: {}: {per_second:.0}/s, p99 {p99:.2?}, CPU {cpu_us:.1} µs", side.name);
                rounds.push(figures);
            }
        }
    }
    Ok(rounds)
}

impl<F: AsyncFnMut(Duration) -> Result<Figures, Error>> Turn for F {
    fn take(&mut self, period: Duration) -> LocalBoxFuture<'_, Result<Figures, Error>> {
        Box::pin(self(period))
    }
}
