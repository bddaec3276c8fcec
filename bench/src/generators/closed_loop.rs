//! A closed-loop load generator that reads replies, for preparation, for paced writes and for `--rtt`.
//!
//! Each connection sends its next request when it has checked the last reply, so a stall counts once for each
//! connection that it held up.

use std::borrow::Cow;
use std::cell::{Cell, RefCell};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use tokio::time::{sleep_until, timeout};

use crate::Error;
use crate::connection::{Connection, Reply};
use crate::figures::Share;

/// Longer than a node takes to answer 503, so that running out of it means a hang.
pub const REPLY_LIMIT: Duration = Duration::from_secs(15);

/// Requests, numbered from zero, and what their replies must be.
pub trait Script {
    fn request(&self, number: usize) -> Cow<'_, [u8]>;

    fn accepts(&self, number: usize, reply: &Reply) -> bool;
}

pub struct Load<'a> {
    script: &'a dyn Script,
    connections: Vec<Connection>,
    /// Runs on from one period to the next, so that no number is used twice.
    sent: Cell<usize>,
    /// Between one request and the next, over all connections.
    gap: Duration,
}

/// A period in which every reply was right. It has at least one.
pub struct Sample {
    elapsed: Duration,
    sorted_latencies: Vec<Duration>,
}

impl<'a> Load<'a> {
    /// Spreads `count` connections evenly over `addresses`.
    pub async fn connect(script: &'a dyn Script, addresses: &[SocketAddr], count: usize) -> Result<Self, Error> {
        let connections = addresses.iter().cycle().take(count).map(|address| Connection::open(*address));
        let connections = timeout(REPLY_LIMIT, try_join_all(connections)).await.map_err(|_| "connecting timed out")?;
        Ok(Self { script, connections: connections?, sent: Cell::new(0), gap: Duration::ZERO })
    }

    /// From the next period on, sends no more than this.
    pub fn pace(&mut self, per_second: u32) {
        self.gap = Duration::from_secs(1) / per_second.max(1);
    }

    pub async fn run(&mut self, period: Duration) -> Result<Sample, Error> {
        let until = Instant::now() + period;
        self.run_while(|_| Instant::now() < until).await
    }

    /// Sends for as long as `wanted` holds of the next number, then waits for the replies in flight, which count too.
    pub async fn run_while(&mut self, wanted: impl Fn(usize) -> bool) -> Result<Sample, Error> {
        let (started, latencies) = (Instant::now(), RefCell::new(Vec::new()));
        let (script, sent, gap, next_turn) = (self.script, &self.sent, self.gap, Cell::new(started));
        let drive = async |connection: &mut Connection| {
            while wanted(sent.get()) {
                let number = sent.replace(sent.get() + 1);
                if !gap.is_zero() {
                    sleep_until(next_turn.replace(next_turn.get() + gap).into()).await;
                }
                let latency = exchange(connection, script, number).await?;
                latencies.borrow_mut().push(latency);
            }
            Ok::<_, Error>(())
        };
        try_join_all(self.connections.iter_mut().map(&drive)).await?;
        Sample::new(started.elapsed(), latencies.into_inner())
    }
}

impl Sample {
    /// Of requests that were sent one after another.
    pub fn of_series(latencies: Vec<Duration>) -> Result<Self, Error> {
        Self::new(latencies.iter().sum(), latencies)
    }

    fn new(elapsed: Duration, mut latencies: Vec<Duration>) -> Result<Self, Error> {
        if latencies.is_empty() {
            return Err("the period was too short for any request".into());
        }
        latencies.sort_unstable();
        Ok(Self { elapsed, sorted_latencies: latencies })
    }

    pub fn requests(&self) -> usize {
        self.sorted_latencies.len()
    }

    pub fn per_second(&self) -> f64 {
        self.requests() as f64 / self.elapsed.as_secs_f64()
    }

    pub fn into_share(self) -> Share {
        Share { replies: self.requests(), shed: 0, elapsed: self.elapsed, latencies: self.sorted_latencies }
    }

    /// By nearest rank; `percent` is from 1 to 100.
    pub fn percentile(&self, percent: usize) -> Duration {
        self.sorted_latencies[(self.requests() * percent).div_ceil(100) - 1]
    }
}

async fn exchange(connection: &mut Connection, script: &dyn Script, number: usize) -> Result<Duration, Error> {
    let request = script.request(number);
    let asked = Instant::now();
    let reply = timeout(REPLY_LIMIT, connection.exchange(&request)).await;
    let reply = reply.map_err(|_| format!("a request had no reply within {REPLY_LIMIT:?}"))??;
    let latency = asked.elapsed();
    if !script.accepts(number, &reply) {
        return Err(format!("a reply was wrong: {} {}", reply.status, String::from_utf8_lossy(reply.body)).into());
    }
    Ok(latency)
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpListener;

    use super::*;

    struct OneByte;

    impl Script for OneByte {
        fn request(&self, _: usize) -> Cow<'_, [u8]> {
            Cow::Borrowed(b"?")
        }

        fn accepts(&self, _: usize, reply: &Reply) -> bool {
            reply.status == 200
        }
    }

    #[tokio::test]
    async fn one_wrong_reply_leaves_no_sample() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut load = Load::connect(&OneByte, &[listener.local_addr().unwrap()], 1).await.unwrap();
        tokio::spawn(async move {
            let ((mut stream, _), mut status) = (listener.accept().await.unwrap(), 503);
            while stream.read_u8().await.is_ok() {
                let reply = format!("HTTP/1.1 {status} X\r\ncontent-length: 4\r\n\r\nbody");
                stream.write_all(reply.as_bytes()).await.unwrap();
                status = 200;
            }
        });

        let error = load.run(Duration::from_millis(300)).await.err().unwrap().to_string();
        assert!(error.ends_with("503 body"), "{error}");
        assert!(load.run(Duration::from_millis(300)).await.is_ok());
    }

    #[test]
    fn percentiles_are_by_nearest_rank() {
        let sorted_latencies = (1..=150).map(Duration::from_millis).collect();
        let sample = Sample { elapsed: Duration::from_secs(3), sorted_latencies };
        assert_eq!([50, 99, 100].map(|percent| sample.percentile(percent).as_millis()), [75, 149, 150]);
        assert_eq!(sample.per_second(), 50.0);
    }
}
