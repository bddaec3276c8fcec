//! One tenant's sign-ins and revocations, on a node that another tenant floods with session openings.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use http_body_util::BodyExt;
use hyper::{Request, header};
use quorate_harness::{Cluster, Credentials};
use serde_json::json;
use tokio::runtime::Builder;
use tokio::time::{sleep, timeout};

use super::overload::{capacity, latencies};
use crate::connection::{Connection, Route, basic};
use crate::generators::closed_loop::REPLY_LIMIT;
use crate::generators::{open_loop, wrk};
use crate::options::Options;
use crate::report::{Report, Target};
use crate::{Error, cluster, requests, sessions, usage};

const FLOOD_CONNECTIONS: usize = 4_000;
/// For the queues to fill.
const HEAD_START: Duration = Duration::from_secs(1);
const PAUSE: Duration = Duration::from_millis(20);

#[derive(Clone, Copy)]
enum Flood {
    ClosedLoop,
    OpenLoop,
}

/// What the other tenant saw.
#[derive(Default)]
struct Seen {
    opened: Vec<Duration>,
    revoked_by_http1: Vec<Duration>,
    revoked_by_http2: Vec<Duration>,
    refused: usize,
}

pub async fn measure(options: &Options, report: &mut Report) -> Result<(), Error> {
    let cluster = super::blueprint(options)?.start().await;
    let (client, pids) = (other_tenant(&cluster).await?, cluster::pids(&cluster));
    let (capacity, _) = capacity(&[cluster.leader().await.address()], &pids, options).await?;
    let (period, mut refused) = (HEAD_START + options.overload, 0);
    for (flood, name) in [(Flood::ClosedLoop, "HTTP/1.1"), (Flood::OpenLoop, "HTTP/2")] {
        for at_leader in [true, false] {
            let (node, role) = if at_leader {
                (cluster.leader().await, "the leader")
            } else {
                (cluster.follower().await, "a follower")
            };
            let (address, client, lasting) = (node.address(), client.clone(), options.overload);
            // On a thread of its own, so that its times do not include the queue of the flood's generator.
            let visits = tokio::task::spawn_blocking(move || {
                let runtime = Builder::new_current_thread().enable_all().build().map_err(|error| error.to_string())?;
                runtime.block_on(visit(address, &client, lasting)).map_err(|error| error.to_string())
            });
            let (served, shed) = flood.run(address, 2.0 * capacity, &pids, period).await?;
            let seen = visits.await??;
            usage::quiet(&pids).await?;

            refused += seen.refused;
            report.fact(format!("A flood of {role} over {name}"), format!("{served:.0}/s served, {shed:.0}/s shed"));
            for (what, times) in [
                ("opens a session", seen.opened),
                ("revokes over HTTP/1.1", seen.revoked_by_http1),
                ("revokes over HTTP/2", seen.revoked_by_http2),
            ] {
                report.fact(format!("↳ another tenant {what}"), format!("{}{}", times.len(), latencies(times)));
            }
        }
    }
    report.ratio("Another tenant's requests refused in a flood", refused as f64, Target::Never);
    report.note(format!(
        "One tenant opens sessions on one node, on {FLOOD_CONNECTIONS} HTTP/1.1 connections that ignore Retry-After, or \
         open-loop over HTTP/2 at twice the capacity of {capacity:.0}/s. Another opens a session and revokes it on the \
         same node, one request at a time."
    ));
    Ok(())
}

impl Flood {
    /// How many were served, and how many shed, in a second.
    async fn run(self, node: SocketAddr, rate: f64, pids: &[u32], period: Duration) -> Result<(f64, f64), Error> {
        match self {
            Self::ClosedLoop => {
                let mut requests = requests::Requests { may_be_shed: true, ..requests::open_session() };
                let figures = wrk::run(&mut requests, &[node], FLOOD_CONNECTIONS, pids, period).await?;
                Ok((figures.unshed_per_second(), figures.per_second - figures.unshed_per_second()))
            }
            Self::OpenLoop => {
                let tally = open_loop::offer(&[node], rate, period).await?;
                let per_second = |replies: &[Duration]| replies.len() as f64 / tally.elapsed.as_secs_f64();
                let rates = (per_second(&tally.served), per_second(&tally.shed));
                tally
                    .first_failure
                    .map_or(Ok(rates), |first| Err(format!("a write of the flood failed: {first}").into()))
            }
        }
    }
}

async fn other_tenant(cluster: &Cluster) -> Result<Credentials, Error> {
    let (leader, operator) = (cluster.leader().await, cluster.operator().await);
    let create = async |path, body| {
        let created = leader.post(path).bearer(operator).json(body).outcome(201).await;
        created.map_err(|failure| format!("cannot make a second tenant: {failure:?}"))
    };
    create("/v1/tenants", json!({ "id": "quiet" })).await?;
    let client = json!({ "name": "quiet", "grant_types": ["refresh_token"], "permissions": ["sessions"] });
    Ok(serde_json::from_value(create("/v1/tenants/quiet/clients", client).await?)?)
}

async fn visit(node: SocketAddr, client: &Credentials, period: Duration) -> Result<Seen, Error> {
    let (mut http1, mut http2) = (Connection::open(node).await?, open_loop::connect(node).await?);
    let opening = sessions::route(client).request(&sessions::opening(&sessions::person(0)));
    let mut seen = Seen::default();
    let mut one_session = async |by_http2: bool| {
        let asked = Instant::now();
        let reply = http1.exchange(&opening).await?;
        let Some(session) = sessions::opened(&reply) else { return seen.count_refusal(reply.status) };
        seen.opened.push(asked.elapsed());

        let (path, asked) = (format!("/v1/sessions/{}", session.session_id), Instant::now());
        let (status, times) = if by_http2 {
            let request = Request::delete(format!("http://{node}{path}")).header(header::AUTHORIZATION, basic(client));
            let (head, body) = http2.send_request(request.body(Default::default())?).await?.into_parts();
            body.collect().await?;
            (head.status.as_u16(), &mut seen.revoked_by_http2)
        } else {
            (http1.exchange(&Route::delete(&path).basic(client).request("")).await?.status, &mut seen.revoked_by_http1)
        };
        if status != 204 {
            return seen.count_refusal(status);
        }
        times.push(asked.elapsed());
        Ok(())
    };
    sleep(HEAD_START).await;
    let began = Instant::now();
    for by_http2 in [false, true].into_iter().cycle().take_while(|_| began.elapsed() < period) {
        timeout(REPLY_LIMIT, one_session(by_http2)).await.map_err(|_| "the other tenant got no reply")??;
        sleep(PAUSE).await;
    }
    Ok(seen)
}

impl Seen {
    fn count_refusal(&mut self, status: u16) -> Result<(), Error> {
        self.refused += 1;
        if status == 503 { Ok(()) } else { Err(format!("the other tenant got a {status}").into()) }
    }
}
