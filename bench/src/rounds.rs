//! Systems take turns under load, so that a change in the machine's speed falls on all of them.

use std::fs::File;
use std::net::SocketAddr;
use std::time::Duration;

use futures_util::future::LocalBoxFuture;

use crate::figures::{Figures, Paired, median_round};
use crate::options::Options;
use crate::report::{Report, Target};
use crate::requests::Requests;
use crate::{Error, generators, usage};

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

    /// A side whose every turn is the same load.
    pub fn repeating(
        name: impl Into<String>,
        pids: Vec<u32>,
        servers: Vec<SocketAddr>,
        mut requests: Requests,
        options: &'a Options,
    ) -> Self {
        Self::new(name, pids.clone(), async move |period| {
            generators::run(&mut requests, &servers, options, &pids, period).await
        })
    }
}

/// Runs the rounds, and reports our rate against that of each other side, with its target.
pub async fn compare<'a>(
    ours: Side<'a>,
    others: impl IntoIterator<Item = (Side<'a>, Target)>,
    options: &Options,
    report: &mut Report,
) -> Result<(), Error> {
    let (mut sides, mut ratios) = (vec![ours], Vec::new());
    for (other, target) in others {
        ratios.push((format!("{} ÷ {}", sides[0].name, other.name), target));
        sides.push(Side { name: format!("↳ {}", other.name), ..other });
    }
    let rounds = report_turns(&mut sides, options, report).await?;
    for ((name, target), theirs) in ratios.into_iter().zip(&rounds[1..]) {
        report.paired(name, &Paired::of(&rounds[0], theirs), target);
    }
    Ok(())
}

/// Runs the rounds, and gives each side's median round, which it reports too.
pub async fn alternate(
    mut sides: Vec<Side<'_>>,
    options: &Options,
    report: &mut Report,
) -> Result<Vec<Figures>, Error> {
    report_turns(&mut sides, options, report).await?.into_iter().map(median_round).collect()
}

/// As [`take_turns`], and reports each side's median round.
pub async fn report_turns(
    sides: &mut [Side<'_>],
    options: &Options,
    report: &mut Report,
) -> Result<Vec<Vec<Figures>>, Error> {
    let rounds = take_turns(sides, options).await?;
    for (side, rounds) in sides.iter().zip(&rounds) {
        report.load(&side.name, &median_round(rounds.clone())?);
    }
    Ok(rounds)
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
