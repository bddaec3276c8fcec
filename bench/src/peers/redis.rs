//! Redis with no persistence and no replica: as a store of sessions in JSON, and as a blocklist.

use std::cell::Cell;
use std::process::Command;
use std::time::{Duration, UNIX_EPOCH};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::server::Server;
use crate::figures::Figures;
use crate::generators::closed_loop::REPLY_LIMIT;
use crate::usage::{self, CpuTime};
use crate::{Error, sessions, wait};

const LIFETIME_S: u64 = 7 * 24 * 3600;
/// Few enough that neither side's socket buffer fills.
const PIPELINED: usize = 200;
/// redis-benchmark puts a number of as many digits in its place.
const RANDOM_KEY: &str = "__rand_int__";
const FIRST_GUESS_PER_SECOND: f64 = 50_000.0;

/// GETs of sessions by Redis's own load generator, one at a time on each connection.
pub struct Reads {
    server: Server,
    sessions: usize,
    per_second: Cell<f64>,
}

pub async fn start() -> Result<Server, Error> {
    Server::start("redis", |address, folder| {
        let mut redis = Command::new("redis-server");
        redis.args(["--bind", "127.0.0.1", "--port", &address.port().to_string(), "--save", "", "--dir"]).arg(folder);
        redis
    })
    .await
}

/// Puts a token's `jti` on the blocklist.
pub async fn block(server: &Server, token_id: &str) -> Result<(), Error> {
    let set = command(&["SET", &format!("revoked:{token_id}"), "1"]);
    exchange(&mut TcpStream::connect(server.address()).await?, &set, "+OK\r\n").await
}

/// Resident bytes with `count` sessions, whose ids are as long as `like_id`.
pub async fn bytes_holding(count: usize, like_id: &str) -> Result<u64, Error> {
    usage::settled_bytes(&holding(count, like_id.len()).await?.pids()).await
}

impl Reads {
    pub async fn start(sessions: usize) -> Result<Self, Error> {
        let server = holding(sessions, RANDOM_KEY.len()).await?;
        Ok(Self { server, sessions, per_second: Cell::new(FIRST_GUESS_PER_SECOND) })
    }

    pub fn pids(&self) -> Vec<u32> {
        self.server.pids()
    }

    /// It runs for a count and not for a time, so the count is taken from the turn before.
    pub async fn run(&self, connections: usize, period: Duration) -> Result<Figures, Error> {
        let replies = (self.per_second.get() * period.as_secs_f64()) as usize;
        let (pids, hits) = (self.pids(), self.hits().await?);
        let mut load = tokio::process::Command::new("redis-benchmark");
        load.args(["--csv", "-h", "127.0.0.1", "-p", &self.server.address().port().to_string()]);
        for (flag, number) in [("-c", connections), ("-n", replies), ("-r", self.sessions)] {
            load.args([flag, &number.to_string()]);
        }
        let cpu = CpuTime::since_now(&pids)?;
        let output = load.args(["GET", &format!("session:{RANDOM_KEY}")]).kill_on_drop(true).output();
        let output = timeout(wait::LIMIT, output).await.map_err(|_| "redis-benchmark did not stop")??;
        let cpu_us = cpu.used()?.as_secs_f64() * 1e6 / replies as f64;
        let text = String::from_utf8_lossy(&output.stdout);
        let [per_second, p50, p99] = read_result(&text).ok_or_else(|| format!("redis-benchmark said: {text}"))?;
        // It does not look at the replies.
        if self.hits().await? - hits < replies {
            return Err("some of Redis's GETs found nothing".into());
        }
        self.per_second.set(per_second);
        let [p50, p99] = [p50, p99].map(|ms| Duration::from_secs_f64(ms / 1e3));
        Ok(Figures { replies, shed: 0, per_second, p50, p99, cpu_us })
    }

    async fn hits(&self) -> Result<usize, Error> {
        let client = redis::Client::open(format!("redis://{}", self.server.address()))?;
        let mut connection = client.get_multiplexed_async_connection().await?;
        let stats: redis::InfoDict = redis::cmd("INFO").arg("stats").query_async(&mut connection).await?;
        Ok(stats.get("keyspace_hits").ok_or("Redis does not count its hits")?)
    }
}

/// The rate, and the median and 99th percentile in milliseconds.
fn read_result(csv: &str) -> Option<[f64; 3]> {
    let mut rows = csv.lines().map(|line| line.split(',').map(|cell| cell.trim_matches('"')));
    let (names, values) = (rows.next()?, rows.next()?);
    let column = |wanted| names.clone().zip(values.clone()).find(|(name, _)| *name == wanted)?.1.parse().ok();
    Some([column("rps")?, column("p50_latency_ms")?, column("p99_latency_ms")?])
}

/// A server with `count` sessions, each under its number in `digits` digits.
async fn holding(count: usize, digits: usize) -> Result<Server, Error> {
    let server = start().await?;
    let (mut stream, now) = (TcpStream::connect(server.address()).await?, UNIX_EPOCH.elapsed()?.as_secs());
    let set = |number: usize| {
        let record = sessions::record(&sessions::person(number), now, LIFETIME_S);
        command(&["SET", &format!("session:{number:0digits$}"), &record, "EX", &LIFETIME_S.to_string()])
    };
    for first in (0..count).step_by(PIPELINED) {
        let batch = first..count.min(first + PIPELINED);
        exchange(&mut stream, &batch.clone().map(set).collect::<String>(), &"+OK\r\n".repeat(batch.len())).await?;
    }
    exchange(&mut stream, &command(&["DBSIZE"]), &format!(":{count}\r\n")).await?;
    Ok(server)
}

async fn exchange(stream: &mut TcpStream, commands: &str, expected: &str) -> Result<(), Error> {
    let mut replies = vec![0; expected.len()];
    let exchange = async {
        stream.write_all(commands.as_bytes()).await?;
        stream.read_exact(&mut replies).await
    };
    timeout(REPLY_LIMIT, exchange).await.map_err(|_| "Redis did not answer")??;
    if replies != expected.as_bytes() {
        return Err(format!("Redis answered {}", String::from_utf8_lossy(&replies)).into());
    }
    Ok(())
}

fn command(words: &[&str]) -> String {
    let parts: String = words.iter().map(|word| format!("${}\r\n{word}\r\n", word.len())).collect();
    format!("*{}\r\n{parts}", words.len())
}
