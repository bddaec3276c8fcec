//! What holders cost a revocation: many that reply, or one that cannot. Revocations go one at a time.

use std::slice;
use std::time::{Duration, Instant};

use quorate_harness::{Node, Tokens};

use super::from_memory;
use super::holders::Holders;
use super::setup::Setup;
use crate::figures::median;
use crate::generators::closed_loop::Sample;
use crate::metrics::{self, LEASED_HOLDERS};
use crate::report::{Report, Target};
use crate::{Error, cluster, usage};

const SERVICE_LEASE: Duration = Duration::from_millis(500);
/// A tenth of that.
const SHORT: Duration = Duration::from_millis(50);
const BUSY_HOLDERS: usize = 200;
/// Revocations in a turn.
const BESIDE_BUSY: usize = 45;
const BESIDE_PAUSED: usize = 10;

pub async fn with_busy_holders(setup: &Setup<'_>, report: &mut Report) -> Result<(), Error> {
    let (cluster, nodes) = (&setup.cluster, setup.cluster.nodes());
    let (mut alone, mut held, mut validations, mut asked) = (Vec::new(), Vec::new(), 0, 0);
    for _ in 0..setup.options.rounds {
        usage::quiet(&cluster::pids(cluster)).await?;
        for (session, node) in setup.sessions(BESIDE_BUSY).await?.iter().zip(nodes.iter().cycle()) {
            alone.push(revoke(node, session).await?);
        }

        let mut holders = Holders::start(BUSY_HOLDERS, setup).await?;
        for (session, node) in setup.sessions(BESIDE_BUSY).await?.iter().zip(nodes.iter().cycle()) {
            holders.keep(slice::from_ref(session)).await?;
            held.push(revoke(node, session).await?);
            holders.refuse(slice::from_ref(session)).await?;
        }
        for node in nodes {
            let leased = metrics::read(node, LEASED_HOLDERS).await?;
            if leased < BUSY_HOLDERS / nodes.len() {
                return Err(format!("only {leased} of {BUSY_HOLDERS} holders have a lease of {}", node.name()).into());
            }
        }
        let counts = holders.stop().await?;
        (validations, asked) = (validations + counts.0, asked + counts.1);
    }

    let name = format!("Revocation with {BUSY_HOLDERS} busy holders");
    report.ratio(format!("{name}, median in ms"), ms(median(&held)), Target::Below(ms(SHORT)));
    report.fact(name, describe(held)?);
    report.fact("↳ with none", describe(alone)?);
    report.fact("↳ their other validations from memory", from_memory::describe(validations, asked));
    report.note(format!(
        "The {BUSY_HOLDERS} holders are Rust clients in one process, spread over the nodes. Every one keeps each token \
         that is revoked, and refuses it afterwards. Revocations go to each node in turn."
    ));
    Ok(())
}

pub async fn with_a_paused_holder(setup: &Setup<'_>, report: &mut Report) -> Result<(), Error> {
    let (mut usual, mut first, mut following) = (Vec::new(), Vec::new(), Vec::new());
    for node in setup.cluster.nodes().iter().cycle().take(setup.options.rounds) {
        let (sessions, mut running) = keeping(BESIDE_PAUSED, setup).await?;
        usual.extend(revoke_each(node, &sessions).await?);
        running.refuse(&sessions).await?;
        running.stop().await?;

        let (sessions, mut paused) = keeping(1 + BESIDE_PAUSED, setup).await?;
        paused.pause()?;
        first.push(revoke(node, &sessions[0]).await?);
        following.extend(revoke_each(node, &sessions[1..]).await?);
        paused.resume_and_refuse(&sessions).await?;
        paused.stop().await?;
    }

    let (least, most) = first.iter().min().zip(first.iter().max()).ok_or("there was no round")?;
    let (least, most, usually) = (ms(*least), ms(*most), median(&usual));
    if least < ms(usually + SHORT) {
        return Err(format!("a revocation took {least:.1} ms, so it did not wait for the paused holder").into());
    }
    let delayed = following.iter().filter(|time| **time > usually + SHORT).count();
    report.ratio("Holder paused: most ms added to the first", most - ms(usually), Target::AtMost(ms(SERVICE_LEASE)));
    report.ratio(format!("Holder paused: later ones with {SHORT:?} added"), delayed as f64, Target::Never);
    let spread = format!("median {:.1} ms, from {least:.1} to {most:.1}, of {}", ms(median(&first)), first.len());
    report.fact("First revocation with a holder paused", spread);
    report.fact("↳ the following ones", describe(following)?);
    report.fact("↳ with the holder running", describe(usual)?);
    report.note(
        "The paused holder is a process that gets SIGSTOP just after it has taken a lease, and keeps every token that \
         is revoked. It refuses them all on waking. Time added is beyond the median with the holder running.",
    );
    Ok(())
}

/// A new holder that keeps the tokens of so many new sessions.
async fn keeping(count: usize, setup: &Setup<'_>) -> Result<(Vec<Tokens>, Holders), Error> {
    let sessions = setup.sessions(count).await?;
    usage::quiet(&cluster::pids(&setup.cluster)).await?;
    let mut holder = Holders::start(1, setup).await?;
    holder.keep(&sessions).await?;
    Ok((sessions, holder))
}

async fn revoke_each(node: &Node, sessions: &[Tokens]) -> Result<Vec<Duration>, Error> {
    let mut times = Vec::new();
    for session in sessions {
        times.push(revoke(node, session).await?);
    }
    Ok(times)
}

async fn revoke(node: &Node, session: &Tokens) -> Result<Duration, Error> {
    let asked = Instant::now();
    node.revoke_session(session).await.map_err(|failure| format!("a revocation failed: {failure:?}"))?;
    Ok(asked.elapsed())
}

fn describe(times: Vec<Duration>) -> Result<String, Error> {
    let (median, sample) = (median(&times), Sample::of_series(times)?);
    Ok(format!("median {:.1} ms, p99 {:.1} ms, of {}", ms(median), ms(sample.percentile(99)), sample.requests()))
}

fn ms(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}
