//! Closed-loop gRPC load, with every reply checked. Each connection keeps a fixed number of calls in flight.

use std::cell::Cell;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use memchr::memmem;
use quorate_harness::Credentials;
use tokio::time::timeout;

use super::closed_loop::REPLY_LIMIT;
use crate::connection::basic;
use crate::figures::{Figures, Share};
use crate::http2::{Channel, Event};
use crate::options::Options;
use crate::requests::{Method, Order, Requests};
use crate::usage::CpuTime;
use crate::{Error, sessions};

/// What the connections of one period share.
struct Turn<'a> {
    requests: &'a Requests,
    piece: memmem::Finder<'static>,
    sent: Cell<usize>,
    until: Instant,
}

struct InFlight {
    id: u32,
    asked: Instant,
    answered: bool,
}

/// `pids` are the processes whose CPU time is counted. Requests that are sent once are taken from the list.
pub async fn run(
    requests: &mut Requests,
    method: Method,
    servers: &[SocketAddr],
    options: &Options,
    pids: &[u32],
    period: Duration,
) -> Result<Figures, Error> {
    let authorization = method.by_client.then(|| basic(&Credentials::app()));
    let count = options.connections.div_ceil(options.streams).next_multiple_of(servers.len());
    let open = |address: &SocketAddr| Channel::open(*address, method.path, authorization.as_deref());
    let channels = try_join_all(servers.iter().cycle().take(count).map(open)).await?;

    let (cpu, started) = (CpuTime::since_now(pids)?, Instant::now());
    let turn =
        Turn { requests, piece: memmem::Finder::new(requests.piece), sent: Cell::new(0), until: started + period };
    let drive = |(index, channel)| turn.drive(channel, super::share(options.connections, count, index));
    let driven = timeout(period + REPLY_LIMIT, try_join_all(channels.into_iter().enumerate().map(drive))).await;
    let mut latencies = driven.map_err(|_| format!("a call had no reply within {REPLY_LIMIT:?}"))??.concat();
    let (replies, elapsed, cpu) = (latencies.len(), started.elapsed(), cpu.used()?);
    if requests.order == Order::Once {
        requests.list.drain(..replies);
    }
    add_unsent(&mut latencies, elapsed.mul_f64(options.connections as f64 / replies.max(1) as f64));
    Figures::of(&[Share { replies, shed: 0, elapsed, latencies }], cpu)
}

impl Turn<'_> {
    /// Gives the latency of each call.
    async fn drive(&self, mut channel: Channel, streams: usize) -> Result<Vec<Duration>, Error> {
        let (mut calls, mut latencies, mut wrong) = (Vec::new(), Vec::new(), false);
        while !wrong {
            let asked = Instant::now();
            while calls.len() < streams
                && asked < self.until
                && let Some(id) = self.send_next(&mut channel)
            {
                calls.push(InFlight { id, asked, answered: false });
            }
            if calls.is_empty() {
                return Ok(latencies);
            }
            let seen = |id, event: Event<'_>| match (calls.iter().position(|call| call.id == id), event) {
                (Some(at), Event::Message(message)) => calls[at].answered |= self.piece.find(message).is_some(),
                (Some(at), Event::End) => {
                    let call = calls.swap_remove(at);
                    wrong |= !call.answered;
                    latencies.push(call.asked.elapsed());
                }
                (None, _) => wrong = true,
            };
            channel.exchange(seen).await?;
        }
        Err(format!("a call failed, or its reply lacks {:?}", self.requests.piece).into())
    }

    fn send_next(&self, channel: &mut Channel) -> Option<u32> {
        let (Requests { list, order, .. }, number) = (self.requests, self.sent.get());
        let message = if *order == Order::Once { list.get(number)? } else { &list[number % list.len()] };
        self.sent.set(number + 1);
        if *order != Order::Numbered {
            return Some(channel.call(message));
        }
        let (mut numbered, person) = (message.clone(), sessions::person(sessions::reserve(1)));
        for at in memmem::find_iter(message, sessions::ANY_NUMBER) {
            numbered[at..at + person.len()].copy_from_slice(person.as_bytes());
        }
        Some(channel.call(&numbered))
    }
}

/// Adds the calls that a stall kept from being sent, as wrk does, so that the two can be compared.
fn add_unsent(latencies: &mut Vec<Duration>, usual: Duration) {
    for at in 0..latencies.len() {
        let mut unsent = latencies[at].saturating_sub(usual);
        while unsent > usual {
            latencies.push(unsent);
            unsent -= usual;
        }
    }
}

#[cfg(test)]
mod tests {
    use axum::Router;
    use axum::body::{Body, Bytes};
    use axum::http::HeaderMap;
    use axum::routing::post;
    use clap::Parser;
    use http_body_util::{BodyExt, Full};
    use tokio::net::TcpListener;

    use super::*;

    #[test]
    fn a_stall_counts_for_the_calls_that_it_held_back() {
        let mut latencies = [5, 5, 5, 35].map(Duration::from_micros).to_vec();
        add_unsent(&mut latencies, Duration::from_micros(10));
        assert_eq!(latencies, [5, 5, 5, 35, 25, 15].map(Duration::from_micros));
    }

    #[tokio::test]
    async fn a_reply_counts_only_if_it_has_the_piece() {
        let trailers = || HeaderMap::from_iter([("grpc-status".parse().unwrap(), 0.into())]);
        let echo = move |body: Bytes| async move {
            Body::new(Full::new(body).with_trailers(std::future::ready(Some(Ok(trailers())))))
        };
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let servers = [listener.local_addr().unwrap()];
        tokio::spawn(axum::serve(listener, Router::new().route("/a.B/Echo", post(echo))).into_future());

        let (options, method) = (Options::parse_from(["bench"]), Method { path: "/a.B/Echo", by_client: true });
        let mut right = Requests::new(vec![b"a good one".to_vec(); 300], 200, "good").once();
        let mut one_wrong = right.clone();
        one_wrong.list[200] = b"a bad one".to_vec();
        let figures = run(&mut right, method, &servers, &options, &[], REPLY_LIMIT).await.unwrap();
        assert_eq!((figures.replies, right.list.len()), (300, 0));
        assert!(run(&mut one_wrong, method, &servers, &options, &[], REPLY_LIMIT).await.is_err());
    }
}
