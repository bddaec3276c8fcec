//! The load generator. It is closed-loop: each connection sends its next request when it has checked the last reply.
//!
//! Latencies are therefore those at saturation, and a stall counts once for each connection that it held up.

use std::borrow::Cow;
use std::cell::{Cell, RefCell};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use tokio::time::timeout;

use crate::Error;
use crate::connection::{Connection, Reply};

/// Longer than a node takes to answer 503, so that running out of it means a hang.
const REPLY_LIMIT: Duration = Duration::from_secs(15);

/// The requests of a workload, numbered from zero, and what their replies must be.
pub trait Script {
    fn request(&self, number: usize) -> Cow<'_, [u8]>;

    fn accepts(&self, number: usize, reply: &Reply) -> bool;
}

pub struct Load {
    script: Box<dyn Script>,
    connections: Vec<Connection>,
    /// Runs on from one period to the next, so that no number is used twice.
    sent: Cell<usize>,
}

/// A period in which every reply was right. It has at least one.
pub struct Sample {
    elapsed: Duration,
    sorted_latencies: Vec<Duration>,
}

#[derive(Default)]
struct Tally {
    latencies: Vec<Duration>,
    errors: usize,
    first_error: Option<String>,
}

impl Load {
    /// Spreads `count` connections evenly over `addresses`.
    pub async fn connect(script: Box<dyn Script>, addresses: &[SocketAddr], count: usize) -> Result<Self, Error> {
        let connections = addresses.iter().cycle().take(count).map(|address| Connection::open(*address));
        let connections = timeout(REPLY_LIMIT, try_join_all(connections)).await.map_err(|_| "connecting timed out")?;
        Ok(Self { script, connections: connections?, sent: Cell::new(0) })
    }

    /// Sends for `period`, then waits for the replies in flight, which count too.
    pub async fn run(&mut self, period: Duration) -> Result<Sample, Error> {
        let (started, tally) = (Instant::now(), RefCell::<Tally>::default());
        let (script, sent) = (&*self.script, &self.sent);
        let drivers = self.connections.iter_mut().map(|link| drive(link, script, sent, started + period, &tally));
        let finished = timeout(period + REPLY_LIMIT, try_join_all(drivers)).await;
        let elapsed = started.elapsed();
        finished.map_err(|_| format!("a request had no reply within {REPLY_LIMIT:?}"))??;

        let Tally { latencies, errors, first_error } = tally.into_inner();
        if let Some(first) = first_error {
            return Err(
                format!("{errors} of {} replies were wrong; the first: {first}", errors + latencies.len()).into()
            );
        }
        Sample::new(elapsed, latencies)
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

    /// By nearest rank; `percent` is from 1 to 100.
    pub fn percentile(&self, percent: usize) -> Duration {
        self.sorted_latencies[(self.requests() * percent).div_ceil(100) - 1]
    }
}

async fn drive(
    connection: &mut Connection,
    script: &dyn Script,
    sent: &Cell<usize>,
    until: Instant,
    tally: &RefCell<Tally>,
) -> Result<(), Error> {
    while Instant::now() < until {
        let number = sent.replace(sent.get() + 1);
        let request = script.request(number);
        let asked = Instant::now();
        let reply = connection.exchange(&request).await?;
        let latency = asked.elapsed();

        let mut tally = tally.borrow_mut();
        if script.accepts(number, &reply) {
            tally.latencies.push(latency);
        } else {
            tally.errors += 1;
            tally
                .first_error
                .get_or_insert_with(|| format!("{} {}", reply.status, String::from_utf8_lossy(reply.body)));
        }
    }
    Ok(())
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
        let mut load = Load::connect(Box::new(OneByte), &[listener.local_addr().unwrap()], 1).await.unwrap();
        tokio::spawn(async move {
            let ((mut stream, _), mut status) = (listener.accept().await.unwrap(), 503);
            while stream.read_u8().await.is_ok() {
                let reply = format!("HTTP/1.1 {status} X\r\ncontent-length: 4\r\n\r\nbody");
                stream.write_all(reply.as_bytes()).await.unwrap();
                status = 200;
            }
        });

        let error = load.run(Duration::from_millis(300)).await.err().unwrap().to_string();
        assert!(error.starts_with("1 of ") && error.ends_with("503 body"), "{error}");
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
