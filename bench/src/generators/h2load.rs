//! Closed-loop gRPC load from h2load: one process of one thread for each server, and one call in flight a connection.
//!
//! It does not read trailers, where gRPC puts its errors, so the caller must check what the calls did.

use std::fs;
use std::net::SocketAddr;
use std::time::Duration;

use futures_util::future::try_join_all;
use tempfile::TempDir;
use tokio::process::Command;
use tokio::time::timeout;

use super::closed_loop::REPLY_LIMIT;
use crate::Error;
use crate::figures::{Figures, Share};
use crate::usage::CpuTime;

pub struct Call {
    pub path: &'static str,
    pub message: Vec<u8>,
}

/// `pids` are the processes whose CPU time is counted.
pub async fn run(
    call: &Call,
    servers: &[SocketAddr],
    connections: usize,
    pids: &[u32],
    period: Duration,
) -> Result<Figures, Error> {
    let folder = TempDir::with_prefix("h2load-")?;
    let (body, log) = (folder.path().join("body"), |index: usize| folder.path().join(index.to_string()));
    fs::write(&body, [&[0][..], &u32::try_from(call.message.len())?.to_be_bytes(), &call.message].concat())?;

    let cpu = CpuTime::since_now(pids)?;
    let generators = servers.iter().enumerate().map(|(index, server)| {
        let mut h2load = Command::new("h2load");
        h2load.arg(format!("--clients={}", super::share(connections, servers.len(), index)));
        h2load.arg(format!("--duration={}ms", period.as_millis())).arg("--data").arg(&body);
        h2load.args(["--header=content-type: application/grpc", "--header=te: trailers", "--log-file"]).arg(log(index));
        h2load.arg(format!("http://{server}{}", call.path)).kill_on_drop(true).output()
    });
    let outputs = timeout(period + REPLY_LIMIT, try_join_all(generators)).await.map_err(|_| "h2load did not stop")?;
    let (outputs, cpu) = (outputs.map_err(|error| format!("cannot start h2load: {error}"))?, cpu.used()?);

    let mut shares = Vec::new();
    for (index, output) in outputs.iter().enumerate() {
        check(&String::from_utf8_lossy(&output.stdout))?;
        let connections = super::share(connections, servers.len(), index);
        shares.push(parse(&fs::read_to_string(log(index))?, connections, period)?);
    }
    Figures::of(&shares, cpu)
}

fn check(output: &str) -> Result<(), Error> {
    match output.lines().find(|line| line.starts_with("requests:")) {
        Some(counts) if counts.ends_with(" 0 failed, 0 errored, 0 timeout") => Ok(()),
        counts => Err(format!("h2load met errors: {}", counts.unwrap_or(output)).into()),
    }
}

/// A line has a call's start, its status and its microseconds.
fn parse(log: &str, connections: usize, elapsed: Duration) -> Result<Share, Error> {
    let mut latencies = Vec::new();
    for line in log.lines() {
        let [_, "200", us, ..] = line.split('\t').collect::<Vec<_>>()[..] else {
            return Err(format!("a reply was wrong: {line}").into());
        };
        latencies.push(Duration::from_micros(us.parse()?));
    }
    let replies = latencies.len();
    // The calls that a stall kept from being sent are added as wrk adds them, so that the two can be compared.
    let usual = elapsed.mul_f64(connections as f64 / replies.max(1) as f64);
    for at in 0..replies {
        let mut unsent = latencies[at].saturating_sub(usual);
        while unsent > usual {
            latencies.push(unsent);
            unsent -= usual;
        }
    }
    Ok(Share { replies, shed: 0, elapsed, latencies })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stall_counts_for_the_calls_that_it_held_back() {
        let share = parse("1\t200\t5\n2\t200\t5\n3\t200\t5\n4\t200\t35\n", 1, Duration::from_micros(40)).unwrap();
        assert_eq!(share.replies, 4);
        assert_eq!(share.latencies, [5, 5, 5, 35, 25, 15].map(Duration::from_micros));
    }

    #[test]
    fn a_failed_call_is_not_a_result() {
        assert!(parse("1\t-1\t5\n", 1, Duration::from_secs(1)).is_err());
        assert!(check("requests: 9 total, 9 started, 9 done, 9 succeeded, 0 failed, 0 errored, 0 timeout").is_ok());
        assert!(check("requests: 19 total, 9 started, 9 done, 9 succeeded, 10 failed, 0 errored, 0 timeout").is_err());
        assert!(check("").is_err());
    }
}
