//! A trivial endpoint behind each kind of guard, each in a process of its own, and all sent the very same requests.

use std::time::Duration;

use quorate_harness::{Endpoint, jwt};

use super::from_memory::FromMemory;
use super::services::{EndpointTask, Guard, Language, Style};
use super::setup::{self, Setup};
use crate::figures::{Figures, Paired, median_round};
use crate::generators::wrk;
use crate::peers::redis;
use crate::peers::server::Server;
use crate::report::{Report, Target};
use crate::rounds::{Side, take_turns};
use crate::{Error, requests};

/// Load that is not counted, before each turn of every side. A service is idle between its turns, and a lease that has
/// lapsed meanwhile is no part of serving steadily.
const LEAD_IN: Duration = Duration::from_millis(200);

/// In the order of their turns, with the closest comparisons side by side.
const GUARDS: [(Guard, &str); 5] = [
    (Guard::Lease, "under a lease"),
    (Guard::Absent, "unprotected"),
    (Guard::Empty, "a guard that does nothing"),
    (Guard::Jwt, "local JWT verify"),
    (Guard::Blocklist, "local JWT verify and Redis blocklist"),
];

pub async fn measure(
    name: &str,
    language: Language,
    style: Style,
    setup: &Setup<'_>,
    report: &mut Report,
) -> Result<(), Error> {
    let (pool, redis) = (setup.pool().await?, redis::start().await?);
    let (requests, from_memory) = (requests::bearing(&pool), &FromMemory::new(&setup.cluster, &pool[0]).await?);
    let mut sides = Vec::new();
    for (guard, label) in GUARDS {
        let server = Server::start("endpoint", |address, _| {
            let task = EndpointTask { guard, style, port: address.port(), redis_port: redis.address().port() };
            language.endpoint(setup, &task)
        });
        let server = server.await?;
        let refusals = refuses(guard, &server, &redis, &setup::forged(&pool)?, setup).await;
        refusals.map_err(|error| format!("{label}: {error}"))?;
        let leased = guard == Guard::Lease;
        from_memory.prime(if leased { pool.len() } else { 0 }, requests.send_each(server.address())).await?;

        let pids = [server.pids(), if guard == Guard::Blocklist { redis.pids() } else { Vec::new() }].concat();
        let label = if leased { format!("{name}, {label}") } else { format!("↳ {label}") };
        let mut requests = requests.clone();
        sides.push(Side::new(label, pids.clone(), async move |period| {
            let servers = [server.address()];
            let connections = setup.options.connections;
            wrk::run(&mut requests, &servers, connections, &pids, LEAD_IN).await?;
            let turn = wrk::run(&mut requests, &servers, connections, &pids, period);
            if leased { from_memory.count(turn).await } else { turn.await }
        }));
    }

    let rounds = take_turns(&mut sides, setup.options).await?;
    for (side, rounds) in sides.iter().zip(&rounds) {
        report.load(&side.name, &median_round(rounds.clone())?);
    }
    let [lease, absent, empty, jwt, blocklist] = &rounds[..] else { return Err("a side has no rounds".into()) };
    report.paired(format!("{name} ÷ unprotected"), &Paired::of(lease, absent), Target::AtLeast(0.9));
    report.ratio(format!("{name} ÷ local verify"), Paired::of(lease, jwt).median, Target::Above(1.0));
    report.ratio(format!("{name} ÷ verify and Redis"), Paired::of(lease, blocklist).median, Target::Above(1.0));
    report.fact("↳ a guard that does nothing ÷ unprotected", Paired::of(empty, absent).to_string());
    // Where the load generator is the limit, rates understate what a guard costs.
    let cpu_us = |rounds: &[Figures]| median_round(rounds.to_vec()).map(|figures| figures.cpu_us);
    report.fact("↳ CPU of a request, unprotected ÷ under a lease", format!("{:.2}", cpu_us(absent)? / cpu_us(lease)?));
    report.fact("↳ validations from memory", from_memory.describe());
    report
        .note("An endpoint serves on one thread. Its CPU counts Redis, and not the cluster, which runs in every turn.");
    report.note(format!("Each turn of each side follows {LEAD_IN:?} of the same load, which is not counted."));
    Ok(())
}

/// Shows that the guard refuses all that it should, and so is really in the way of the requests that are timed.
async fn refuses(guard: Guard, server: &Server, redis: &Server, forged: &str, setup: &Setup<'_>) -> Result<(), Error> {
    let (for_bad, for_revoked) = match guard {
        Guard::Absent | Guard::Empty => (200, 200),
        Guard::Jwt => (401, 200),
        Guard::Lease | Guard::Blocklist => (401, 401),
    };
    let endpoint = Endpoint::new(server.address());
    let expect = async |what: &str, token: Option<&str>, status| -> Result<(), Error> {
        let request = token.into_iter().fold(endpoint.get("/"), |request, token| request.bearer(token));
        match request.try_send().await.map(|reply| reply.status) {
            Ok(answered) if answered == status => Ok(()),
            other => Err(format!("{what} got {other:?}, not {status}").into()),
        }
    };
    expect("no token", None, for_bad).await?;
    expect("a forged token", Some(forged), for_bad).await?;

    let session = setup.sessions(1).await?.pop().ok_or("no session was opened")?;
    let token = Some(session.access_token.as_str());
    expect("a new token", token, 200).await?;
    expect("a token seen before", token, 200).await?;
    let revoked = setup.cluster.leader().await.revoke_session(&session).await;
    revoked.map_err(|failure| format!("a revocation failed: {failure:?}"))?;
    redis::block(redis, jwt::claims(&session.access_token)["jti"].as_str().ok_or("a token has no jti")?).await?;
    expect("a revoked token", token, for_revoked).await
}
