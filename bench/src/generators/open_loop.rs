//! Opens sessions on a schedule that does not wait for replies, over as many HTTP/2 connections as that takes.
//!
//! A latency runs from when the request was due, so the generator's own lateness counts against the server.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::client::conn::http2::{self, SendRequest};
use hyper::{Request, header};
use hyper_util::rt::{TokioExecutor, TokioIo};
use quorate_harness::Credentials;
use tokio::net::TcpStream;
use tokio::task::{JoinSet, yield_now};
use tokio::time::{sleep_until, timeout};

use super::closed_loop::REPLY_LIMIT;
use crate::connection::{JSON, basic};
use crate::{Error, sessions};

/// What RFC 9113 §6.5.2 recommends that every server allow.
const STREAMS: usize = 100;
const MAX_CONNECTIONS_TO_A_NODE: usize = 2_000;
/// A generator that is late still lets replies in after this many requests.
const BURST: usize = 64;

#[derive(Default)]
pub struct Tally {
    pub offered: usize,
    pub served: Vec<Duration>,
    pub shed: Vec<Duration>,
    pub failed: usize,
    pub first_failure: Option<String>,
    /// The most that a request was sent after it was due.
    pub lateness: Duration,
    /// Until the last reply.
    pub elapsed: Duration,
}

enum Outcome {
    Served(Duration),
    Shed(Duration),
}

struct Lane {
    sender: SendRequest<Full<Bytes>>,
    /// Each request in flight holds a clone.
    streams: Arc<()>,
}

pub async fn offer(nodes: &[SocketAddr], per_second: f64, period: Duration) -> Result<Tally, Error> {
    let count = (per_second * period.as_secs_f64()) as usize;
    let (first, authorization) = (sessions::reserve(count), basic(&Credentials::app()));
    let mut lanes: Vec<Vec<Lane>> = nodes.iter().map(|_| Vec::new()).collect();
    let (mut tally, mut calls, started) = (Tally::default(), JoinSet::new(), Instant::now());
    for number in (0..count).take_while(|_| started.elapsed() < period) {
        let due = started + Duration::from_secs_f64(number as f64 / per_second);
        if due > Instant::now() {
            sleep_until(due.into()).await;
        } else if number.is_multiple_of(BURST) {
            yield_now().await;
        }
        let node = number % nodes.len();
        let request = Request::post(format!("http://{}/v1/sessions", nodes[node]))
            .header(header::AUTHORIZATION, &authorization)
            .header(header::CONTENT_TYPE, JSON)
            .body(sessions::opening(&sessions::person(first + number)).into())?;
        calls.spawn(call(free_lane(&mut lanes[node], nodes[node]).await?, request, due));
        (tally.offered, tally.lateness) = (number + 1, tally.lateness.max(due.elapsed()));
        while let Some(outcome) = calls.try_join_next() {
            tally.count(outcome?);
        }
    }
    while let Some(outcome) = calls.join_next().await {
        tally.count(outcome?);
    }
    Ok(Tally { elapsed: started.elapsed(), ..tally })
}

impl Tally {
    fn count(&mut self, outcome: Result<Outcome, String>) {
        match outcome {
            Ok(Outcome::Served(latency)) => self.served.push(latency),
            Ok(Outcome::Shed(latency)) => self.shed.push(latency),
            Err(failure) => {
                self.failed += 1;
                self.first_failure.get_or_insert(failure);
            }
        }
    }
}

async fn free_lane(lanes: &mut Vec<Lane>, node: SocketAddr) -> Result<Lane, Error> {
    let free = lanes.iter().position(|lane| Arc::strong_count(&lane.streams) <= STREAMS && !lane.sender.is_closed());
    let lane = match free {
        Some(free) => &lanes[free],
        None if lanes.len() < MAX_CONNECTIONS_TO_A_NODE => {
            let sender = timeout(REPLY_LIMIT, connect(node)).await.map_err(|_| "connecting timed out")??;
            lanes.push_mut(Lane { sender, streams: Arc::default() })
        }
        None => return Err("so many requests are unanswered that the load would no longer be open-loop".into()),
    };
    Ok(Lane { sender: lane.sender.clone(), streams: lane.streams.clone() })
}

pub async fn connect(node: SocketAddr) -> Result<SendRequest<Full<Bytes>>, Error> {
    let stream = TcpStream::connect(node).await?;
    stream.set_nodelay(true)?;
    let (sender, connection) = http2::handshake(TokioExecutor::new(), TokioIo::new(stream)).await?;
    // It ends with its last sender, and its errors reach the requests.
    tokio::spawn(connection);
    Ok(sender)
}

async fn call(mut lane: Lane, request: Request<Full<Bytes>>, due: Instant) -> Result<Outcome, String> {
    let exchange = async {
        let (head, body) = lane.sender.send_request(request).await?.into_parts();
        Ok::<_, hyper::Error>((head, body.collect().await?.to_bytes()))
    };
    let reply = timeout(REPLY_LIMIT, exchange).await.map_err(|_| format!("no reply within {REPLY_LIMIT:?}"))?;
    let (head, body) = reply.map_err(|error| format!("{error:?}"))?;
    let body = String::from_utf8_lossy(&body);
    match head.status.as_u16() {
        201 if body.contains(r#""refresh_token":""#) => Ok(Outcome::Served(due.elapsed())),
        503 if head.headers.contains_key(header::RETRY_AFTER) && body.contains(r#""code":"overloaded""#) => {
            Ok(Outcome::Shed(due.elapsed()))
        }
        status => Err(format!("{status} {body}")),
    }
}
