//! Many sessions expiring together, while others are validated and refreshed.
//!
//! Expiry costs a node nothing until a sweep. So the periodic sweep is put off while short-lived sessions are opened,
//! and an operator's sweep, which takes the same steps, then finds all of them at once.

use std::cell::Cell;
use std::time::{Duration, Instant};

use quorate_harness::{Cluster, Failure};
use serde_json::json;
use tokio::time::sleep;

use super::refreshing::{CONNECTIONS, PACE, Refreshing};
use crate::cluster::{self, Filled};
use crate::generators::closed_loop::Load;
use crate::generators::wrk::{self, Wrk};
use crate::metrics::{self, LIVE_SESSIONS};
use crate::options::Options;
use crate::report::{Report, Target};
use crate::{Error, requests, sessions, usage, wait};

const LIFETIME: Duration = Duration::from_secs(1);

pub async fn measure(options: &Options, report: &mut Report) -> Result<(), Error> {
    let (count, lasting) = (options.many_sessions, options.tokens());
    let blueprint = super::blueprint(options)?.flag("--sweep-interval", "1h");
    let Filled { cluster, sessions } = cluster::fill(blueprint, lasting, lasting).await?;
    add_expired(&cluster, count).await?;
    let (leader, follower) = (cluster.leader().await, [cluster.follower().await.address()]);
    let live = metrics::read(leader, LIVE_SESSIONS).await?;
    if live != count + lasting {
        return Err(format!("{live} sessions await the sweep, not {}", count + lasting).into());
    }
    let (mut validations, writes) = (requests::validate(&sessions), Refreshing::new(sessions));
    validations.send_each(follower[0]).await?;
    let (pids, term) = (cluster::pids(&cluster), cluster::term(&cluster).await?);
    let mut load = Load::connect(&writes, &cluster::addresses(&cluster), CONNECTIONS).await?;
    load.pace(PACE);

    let read = wrk::run(&mut validations, &follower, options.connections, &pids, options.duration);
    let (calm_writes, calm) = tokio::try_join!(load.run(options.duration), read)?;

    let (wrk, took) = (Wrk::ready(&mut validations, &follower, options.connections).await?, Cell::new(None));
    let sweep = async { sweep(&cluster, lasting).await.map(|time| took.set(Some(time))) };
    let (writes, during) = tokio::try_join!(load.run_while(|_| took.get().is_none()), wrk.run_until(&pids, sweep))?;

    report.load(&format!("Validate while {count} sessions are swept"), &during);
    report.load("↳ with the same writes, before the sweep", &calm);
    report.fact(format!("Sweep of {count} sessions"), format!("{} ms", took.get().unwrap_or_default().as_millis()));
    let [slowest, usual] = [writes, calm_writes].map(|sample| sample.percentile(100));
    report.fact("↳ slowest write meanwhile", format!("{slowest:.1?}, against {usual:.1?} before"));
    report.ratio("Validation's p99 in the sweep ÷ before", during.p99.div_duration_f64(calm.p99), Target::AtMost(2.0));
    report.ratio("Slowest write in the sweep, in seconds", slowest.as_secs_f64(), Target::Below(1.0));
    report.ratio("Elections in the sweep", cluster::term(&cluster).await?.saturating_sub(term) as f64, Target::Never);
    report.note(format!(
        "Sessions expire together by putting off the periodic sweep, then asking for one, beside {PACE} \
         refreshes a second."
    ));
    Ok(())
}

async fn add_expired(cluster: &Cluster, count: usize) -> Result<(), Error> {
    let lifetimes = json!({ "access_token_ttl": LIFETIME.as_secs(), "refresh_token_ttl": LIFETIME.as_secs() });
    let client = cluster.create_client("brief", lifetimes).await;
    eprintln!("opening {count} brief sessions");
    sessions::open_as(&client, cluster.leader().await.address(), count, count).await?;
    sleep(2 * LIFETIME).await;
    usage::quiet(&cluster::pids(cluster)).await
}

/// Asks again if a request runs out of time before the sweep is done.
async fn sweep(cluster: &Cluster, lasting: usize) -> Result<Duration, Error> {
    let (leader, operator, started) = (cluster.leader().await, cluster.operator().await, Instant::now());
    wait::until("the sweep ends", async || match leader.post("/v1/admin/sweep").bearer(operator).outcome(200).await {
        Ok(_) => Ok(Some(())),
        Err(Failure::Unavailable | Failure::NoAnswer(_)) => Ok(None),
        Err(failure) => Err(format!("the sweep failed: {failure:?}").into()),
    })
    .await?;
    let took = started.elapsed();
    match metrics::read(leader, LIVE_SESSIONS).await? {
        live if live == lasting => Ok(took),
        live => Err(format!("the sweep left {live} sessions, not {lasting}").into()),
    }
}
