//! The rows that write nothing, all on one follower.

use std::time::Duration;

use super::supply::Supply;
use super::work::Work;
use crate::cluster::{Filled, pids};
use crate::figures::Paired;
use crate::metrics::{self, CACHE_HITS, CACHE_MISSES, VALID_TOKENS};
use crate::options::Options;
use crate::peers::etcd::Etcd;
use crate::peers::{empty_handler, oidc_provider, raw_verify, redis};
use crate::report::{Report, Target};
use crate::requests::{self, Protocol};
use crate::rounds::{Side, compare, report_turns};
use crate::{Error, generators, usage};

const BATCH: usize = 100;
/// It is steady, and blocks the thread that listens for Ctrl-C.
const LONGEST_RAW_TURN: Duration = Duration::from_secs(2);

pub async fn validate(
    protocol: Protocol,
    filled: &Filled,
    options: &Options,
    report: &mut Report,
) -> Result<(), Error> {
    let empty = if protocol == Protocol::Http { Some(empty_handler::start().await?) } else { None };
    let (etcd, mut others) = (Etcd::if_wanted(options).await?, Vec::new());
    if let Some(empty) = &empty {
        let requests = requests::validate(&filled.sessions);
        let side = Side::repeating("an empty handler", empty.pids(), vec![empty.address()], requests, options);
        others.push((side, Target::AtLeast(0.8)));
    }
    if let Some(etcd) = &etcd {
        let (reads, follower) = (etcd.reads(protocol, filled.sessions.len()).await?, etcd.follower().await?);
        let side = Side::repeating("etcd's linearizable read", etcd.pids(), vec![follower], reads, options);
        others.push((side, Target::AtLeast(protocol.choose(5.0, 2.0))));
    }
    compare(Work::Validate(protocol).side(filled, options).await?, others, options, report).await
}

pub async fn validate_in_bulk(filled: &Filled, options: &Options, report: &mut Report) -> Result<(), Error> {
    let Filled { cluster, sessions } = filled;
    let follower = cluster.follower().await;
    requests::validate(sessions).send_each(follower.address()).await?;
    let batches = |name: &str, claims| {
        let mut requests = requests::validate_in_bulk(sessions, BATCH, claims);
        Side::new(format!("Validate {BATCH} tokens at once{name}"), pids(cluster), async move |period| {
            let before = metrics::read(follower, VALID_TOKENS).await?;
            let figures =
                generators::run(&mut requests, &[follower.address()], options, &pids(cluster), period).await?;
            match metrics::read(follower, VALID_TOKENS).await? - before {
                valid if valid < BATCH * figures.replies => {
                    Err(format!("{} batches had only {valid} valid tokens", figures.replies).into())
                }
                _ => Ok(figures),
            }
        })
    };
    let redis = if options.no_peers { None } else { Some(redis::Reads::start(sessions.len()).await?) };
    let mut sides = vec![batches("", true), batches(", without claims", false)];
    if let Some(redis) = &redis {
        sides.push(Side::new("↳ Redis's GET", redis.pids(), async |period| {
            redis.run(options.connections, period).await
        }));
    }
    if let [ours, _, theirs] = &report_turns(&mut sides, options, report).await?[..] {
        let paired = Paired::by(ours, theirs, |ours, theirs| BATCH as f64 * ours.per_second / theirs.per_second);
        report.paired(format!("Tokens in batches of {BATCH} ÷ Redis's GET"), &paired, Target::AtLeast(3.0));
    }
    Ok(())
}

pub async fn introspect(filled: &Filled, options: &Options, report: &mut Report) -> Result<(), Error> {
    let (peer, mut others) = (oidc_provider::if_wanted(options).await?, Vec::new());
    if let Some(peer) = &peer {
        let requests = requests::introspect(oidc_provider::opaque_tokens(peer, filled.sessions.len()).await?.iter());
        let side = Side::repeating("oidc-provider", peer.pids(), vec![peer.address()], requests, options);
        others.push((side, Target::AtLeast(8.0)));
        report.note("oidc-provider introspects opaque tokens, since it takes no other kind, and issues ES256 JWTs.");
    }
    compare(Work::Introspect.side(filled, options).await?, others, options, report).await
}

pub async fn client_credentials(filled: &Filled, options: &Options, report: &mut Report) -> Result<(), Error> {
    let peer = oidc_provider::if_wanted(options).await?;
    let other = peer.as_ref().map(|peer| {
        let requests = requests::client_credentials();
        (Side::repeating("oidc-provider", peer.pids(), vec![peer.address()], requests, options), Target::AtLeast(8.0))
    });
    compare(Work::ClientCredentials.side(filled, options).await?, other, options, report).await
}

pub async fn validate_unseen(filled: &Filled, options: &Options, report: &mut Report) -> Result<(), Error> {
    let Filled { cluster, sessions } = filled;
    let follower = cluster.follower().await;
    let mut supply = Supply::new(cluster, options, requests::validate, &[]);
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
    let mut sides = [
        Side::new("Validate a token not seen before", pids(cluster), unseen),
        Side::new("↳ raw ES256 verification, one thread", Vec::new(), raw),
    ];
    if let [ours, raw] = &report_turns(&mut sides, options, report).await?[..] {
        let paired = Paired::by(ours, raw, |ours, raw| ours.cpu_us / raw.cpu_us);
        report.paired("CPU of a token not seen before ÷ raw verification", &paired, Target::AtMost(0.8));
    }
    report
        .note("Tokens not seen before are issued by the leader and used once; the follower counted only cache misses.");
    Ok(())
}
