//! Closed-loop HTTP/1.1 load from wrk: one process of one thread for each server, with every reply checked in Lua.
//!
//! wrk corrects its latencies for the requests that a stall kept it from sending.

use std::fs;
use std::net::SocketAddr;
use std::process::Command;
use std::time::Duration;

use futures_util::future::{select_all, try_join_all};
use rustix::process::Signal;
use tempfile::TempDir;
use tokio::time::{sleep, timeout};

use super::closed_loop::REPLY_LIMIT;
use crate::figures::{Figures, Share};
use crate::program::Program;
use crate::requests::{Order, Requests};
use crate::usage::CpuTime;
use crate::{Error, sessions, wait};

/// More sessions than one generator opens in a minute.
const NUMBERS: usize = 3_000_000;
const SIGNAL_EVERY: Duration = Duration::from_millis(20);

/// Generators that have read their requests, and start the moment that they are told to.
pub struct Wrk<'a> {
    generators: Vec<Program>,
    requests: &'a mut Requests,
    _folder: TempDir,
}

/// `pids` are the processes whose CPU time is counted.
pub async fn run(
    requests: &mut Requests,
    servers: &[SocketAddr],
    connections: usize,
    pids: &[u32],
    period: Duration,
) -> Result<Figures, Error> {
    let over = async {
        sleep(period).await;
        Ok(())
    };
    Wrk::ready(requests, servers, connections).await?.run_until(pids, over).await
}

impl<'a> Wrk<'a> {
    pub async fn ready(requests: &'a mut Requests, servers: &[SocketAddr], connections: usize) -> Result<Self, Error> {
        let folder = TempDir::with_prefix("wrk-")?;
        let (script, mut generators) = (folder.path().join("wrk.lua"), Vec::new());
        fs::write(&script, include_str!("wrk.lua"))?;
        for (index, server) in servers.iter().enumerate() {
            let connections = super::share(connections, servers.len(), index);
            let all = requests.list.iter().map(Vec::as_slice);
            let (order, own, first_number): (_, Vec<_>, _) = match requests.order {
                Order::Cycle => ("cycle", all.collect(), 0),
                Order::Once => ("once", all.skip(index).step_by(servers.len()).collect(), 0),
                Order::Numbered => ("numbered", all.collect(), sessions::reserve(NUMBERS)),
            };
            if requests.order == Order::Once && own.len() < 3 * connections {
                return Err(format!("{} requests are too few for {connections} connections", own.len()).into());
            }
            let file = folder.path().join(index.to_string());
            fs::write(&file, own.join(&0))?;

            let mut wrk = Command::new("wrk");
            wrk.args(["--threads=1", "--duration=2h", &format!("--connections={connections}")]);
            wrk.arg(format!("--timeout={}s", REPLY_LIMIT.as_secs())).arg("--script").arg(&script);
            wrk.arg(format!("http://{server}")).arg("--").arg(file);
            wrk.args([order, &requests.status.to_string(), requests.piece, &requests.may_be_shed.to_string()]);
            wrk.args([first_number, connections].map(|number| number.to_string()));
            generators.push(Program::spawn("wrk", wrk)?);
        }
        let ready = try_join_all(generators.iter_mut().map(|generator| generator.line("ready")));
        timeout(wait::LIMIT, ready).await.map_err(|_| "wrk did not start")??;
        Ok(Self { generators, requests, _folder: folder })
    }

    /// Also ends when requests that are sent once run out. Those that were sent are taken from the list.
    pub async fn run_until(
        mut self,
        pids: &[u32],
        over: impl Future<Output = Result<(), Error>>,
    ) -> Result<Figures, Error> {
        let cpu = CpuTime::since_now(pids)?;
        for generator in &mut self.generators {
            generator.say("").await?;
        }
        let spent = select_all(self.generators.iter_mut().map(|generator| Box::pin(generator.line("spent"))));
        tokio::select! {
            over = over => over?,
            (spent, ..) = spent => drop(spent?),
        }
        let results = timeout(REPLY_LIMIT, try_join_all(self.generators.iter_mut().map(stop))).await;
        let (results, cpu) = (results.map_err(|_| "wrk did not stop")??, cpu.used()?);
        let (shares, sent): (Vec<_>, Vec<_>) = results.iter().map(|line| parse(line)).collect::<Result<_, _>>()?;
        if self.requests.order == Order::Once {
            let mut places = 0..;
            self.requests.list.retain(|_| places.next().is_some_and(|at| at / sent.len() >= sent[at % sent.len()]));
        }
        Figures::of(&shares, cpu)
    }
}

/// The signal is repeated, because wrk misses one that comes just as it starts.
async fn stop(generator: &mut Program) -> Result<String, Error> {
    loop {
        generator.signal(Signal::INT)?;
        if let Ok(result) = timeout(SIGNAL_EVERY, generator.line("result")).await {
            generator.end().await?;
            return result;
        }
    }
}

/// What a generator saw, and how many requests it took from its list.
fn parse(result: &str) -> Result<(Share, usize), Error> {
    let unreadable = || format!("cannot read wrk's result: {result}").into();
    let numbers = |text: &str| text.split_ascii_whitespace().map(str::parse).collect::<Result<Vec<usize>, _>>();
    let [counts, quantiles, first_wrong] = result.splitn(3, '|').collect::<Vec<_>>()[..] else {
        return Err(unreadable());
    };
    let [replies, elapsed_us, sent, shed, wrong, failed] = numbers(counts)?[..] else { return Err(unreadable()) };
    if wrong > 0 {
        return Err(format!("{wrong} of {replies} replies were wrong; the first: {first_wrong}").into());
    }
    if failed > 0 {
        return Err(format!("{failed} requests met a socket error or timed out").into());
    }
    let time = |us: usize| Duration::from_micros(us as u64);
    let mut latencies: Vec<_> = numbers(quantiles)?.into_iter().map(time).collect();
    // Of few replies, wrk gives zero for a quantile whose rank it rounds past the last.
    let slowest = latencies.last().copied().ok_or_else(unreadable)?;
    latencies.iter_mut().filter(|latency| latency.is_zero()).for_each(|latency| *latency = slowest);
    Ok((Share { replies, shed, elapsed: time(elapsed_us), latencies }, sent))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clean_result_is_read() {
        let (share, sent) = parse(" 90 2000000 95 3 0 0|10 0 30|").unwrap();
        let latencies = [10, 30, 30].map(Duration::from_micros).into();
        assert_eq!((share, sent), (Share { replies: 90, shed: 3, elapsed: Duration::from_secs(2), latencies }, 95));
    }

    #[test]
    fn a_wrong_reply_a_socket_error_or_a_cut_line_is_not_a_result() {
        let error = parse(" 90 2000000 95 0 1 0|10|401 a|b").unwrap_err().to_string();
        assert_eq!(error, "1 of 90 replies were wrong; the first: 401 a|b");
        for result in [" 90 2000000 95 0 0 1|10|", " 90 2000000 95|10|", " 90 2000000 95 0 0 0||", ""] {
            assert!(parse(result).is_err(), "{result}");
        }
    }
}
