//! The rows that write nothing, all on one follower.

use std::time::Duration;

use quorate_harness::Cluster;

use super::supply::Supply;
use crate::cluster::{Filled, pids};
use crate::metrics::{self, CACHE_HITS, CACHE_MISSES};
use crate::options::Options;
use crate::peers::etcd::Etcd;
use crate::peers::{empty_handler, oidc_provider, raw_verify};
use crate::report::{Report, Target};
use crate::rounds::{Side, alternate};
use crate::{Error, requests, usage};

/// It is steady, and blocks the thread that listens for Ctrl-C.
const LONGEST_RAW_TURN: Duration = Duration::from_secs(2);

pub async fn validate(
    Filled { cluster, sessions }: &Filled,
    options: &Options,
    report: &mut Report,
) -> Result<(), Error> {
    let (follower, requests) = (cluster.follower().await.address(), requests::validate(sessions));
    requests.send_each(follower).await?;
    let empty = empty_handler::start().await?;
    let etcd = if options.no_peers { None } else { Some(Etcd::start(options).await?) };
    let mut sides = vec![
        Side::wrk("Validate a token seen before", pids(cluster), vec![follower], requests.clone(), options),
        Side::wrk("↳ empty handler", empty.pids(), vec![empty.address()], requests, options),
    ];
    if let Some(etcd) = &etcd {
        let (reads, follower) = (etcd.reads(sessions.len()).await?, etcd.follower().await?);
        sides.push(Side::wrk("↳ etcd, linearizable read over HTTP", etcd.pids(), vec![follower], reads, options));
    }
    let figures = alternate(sides, options, report).await?;
    let ratios = [("Validate ÷ empty handler", 0.7), ("Validate ÷ etcd's read", 4.0)];
    for ((name, least), other) in ratios.into_iter().zip(&figures[1..]) {
        report.ratio(name, figures[0].per_second / other.per_second, Target::AtLeast(least));
    }
    Ok(())
}

pub async fn introspect(filled: &Filled, options: &Options, report: &mut Report) -> Result<(), Error> {
    let Filled { cluster, sessions } = filled;
    let requests = requests::introspect(sessions.iter().map(|session| &session.access_token));
    let follower = cluster.follower().await.address();
    requests.send_each(follower).await?;
    let peer = if options.no_peers { None } else { Some(oidc_provider::start(&options.folder).await?) };
    let mut sides = vec![Side::wrk("Introspect", pids(cluster), vec![follower], requests, options)];
    if let Some(peer) = &peer {
        let requests = requests::introspect(oidc_provider::opaque_tokens(peer, sessions.len()).await?.iter());
        sides.push(Side::wrk("↳ oidc-provider, opaque tokens", peer.pids(), vec![peer.address()], requests, options));
    }
    if let [ours, theirs] = alternate(sides, options, report).await?[..] {
        report.ratio("Introspect ÷ oidc-provider", ours.per_second / theirs.per_second, Target::AtLeast(8.0));
    }
    Ok(())
}

pub async fn client_credentials(cluster: &Cluster, options: &Options, report: &mut Report) -> Result<(), Error> {
    let (follower, requests) = (cluster.follower().await.address(), requests::client_credentials());
    let peer = if options.no_peers { None } else { Some(oidc_provider::start(&options.folder).await?) };
    let mut sides = vec![Side::wrk("Client credentials", pids(cluster), vec![follower], requests.clone(), options)];
    if let Some(peer) = &peer {
        sides.push(Side::wrk("↳ oidc-provider, ES256 JWTs", peer.pids(), vec![peer.address()], requests, options));
    }
    if let [ours, theirs] = alternate(sides, options, report).await?[..] {
        report.ratio("Client credentials ÷ oidc-provider", ours.per_second / theirs.per_second, Target::AtLeast(8.0));
    }
    Ok(())
}

pub async fn validate_unseen(filled: &Filled, options: &Options, report: &mut Report) -> Result<(), Error> {
    let Filled { cluster, sessions } = filled;
    let (follower, empty) = (cluster.follower().await, empty_handler::start().await?);
    let mut supply = Supply::new(cluster, options.connections, requests::validate, &[]);
    let look_ups = async || {
        Ok::<_, Error>((metrics::read(follower, CACHE_HITS).await?, metrics::read(follower, CACHE_MISSES).await?))
    };
    let unseen = async |period| {
        supply.top_up(period).await?;
        // A snapshot that opening the sessions set off is no cost of validating.
        usage::quiet(&pids(cluster)).await?;
        let before = look_ups().await?;
        let figures = supply.spend(&[follower.address()], period).await?;
        let (hits, misses) = look_ups().await.map(|after| (after.0 - before.0, after.1 - before.1))?;
        if hits > 0 || misses < figures.replies {
            return Err(format!("{} new tokens made {misses} misses and {hits} hits", figures.replies).into());
        }
        Ok(figures)
    };
    let (signed, _) = sessions[0].access_token.rsplit_once('.').ok_or("a token is not a JWT")?;
    let raw = async |period: Duration| raw_verify::run(signed.as_bytes(), 1, period.min(LONGEST_RAW_TURN));
    let sides = vec![
        Side::new("Validate a token not seen before", pids(cluster), unseen),
        Side::wrk("↳ empty handler", empty.pids(), vec![empty.address()], requests::validate(sessions), options),
        Side::new("↳ raw ES256 verification, one thread", Vec::new(), raw),
    ];
    if let [ours, empty, raw] = alternate(sides, options, report).await?[..] {
        let ratio = ours.cpu_us / (raw.cpu_us + empty.cpu_us);
        report.ratio("CPU of a new token ÷ (raw verify + empty handler)", ratio, Target::AtMost(1.3));
    }
    report
        .note("Tokens not seen before are issued by the leader and used once; the follower counted only cache misses.");
    Ok(())
}
