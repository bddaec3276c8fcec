//! Sessions that are opened, refreshed, sometimes revoked, and expire, at a steady rate and with short lifetimes.

use std::borrow::Cow;
use std::cell::RefCell;
use std::collections::VecDeque;
use std::time::{Duration, Instant};

use quorate_harness::{Cluster, Credentials, Node, Tokens};
use tokio::time::sleep;

use crate::connection::Reply;
use crate::generators::closed_loop::{Load, Script};
use crate::options::Options;
use crate::report::{Report, Target, megabytes};
use crate::{Error, cluster, requests, sessions, usage};

/// The log grows and is cut in cycles. At this rate each third of the default period has two whole ones.
const PER_SECOND: u32 = 3_333;
/// Of each hundred writes, the first revokes, the other even ones refresh, and the rest open.
const CYCLE: usize = 100;
/// As five minutes are to an hour.
const LIFETIMES: u32 = 12;
const SHORTEST_LIFETIME_S: u64 = 3;
/// Few enough that none has expired by the time that it is used.
const RECENT: usize = 256;
const SAMPLES: u32 = 600;

struct Churn {
    first: usize,
    recent: RefCell<VecDeque<Tokens>>,
}

pub async fn measure(options: &Options, report: &mut Report) -> Result<(), Error> {
    let lifetime_s = (options.churn / LIFETIMES).as_secs().max(SHORTEST_LIFETIME_S);
    let mut blueprint = super::blueprint(options)?.flag("--sweep-interval", "1s").flag("--audit-file-bytes", "1MiB");
    for flag in ["--access-token-ttl", "--refresh-token-ttl", "--session-ttl"] {
        blueprint = blueprint.flag(flag, format!("{lifetime_s}s"));
    }
    let cluster = blueprint.start().await;
    let recent = sessions::open(cluster.leader().await.address(), RECENT, 1).await?;
    let first = sessions::reserve(PER_SECOND as usize * (options.churn.as_secs() as usize + 1));
    let churn = Churn { first, recent: RefCell::new(recent.into()) };
    let mut load = Load::connect(&churn, &cluster::addresses(&cluster), options.connections).await?;
    load.pace(PER_SECOND);
    let (writes, samples) = tokio::try_join!(load.run(options.churn), sample(&cluster, options.churn))?;

    report.fact(format!("Churn for {:?}", options.churn), format!("{:.0} writes/s", writes.per_second()));
    report.ratio("Writes in churn ÷ those intended", writes.per_second() / f64::from(PER_SECOND), Target::AtLeast(0.9));
    for (name, samples) in ["Memory", "Data folder"].into_iter().zip(samples) {
        let means = thirds(&samples).ok_or("there were too few samples")?;
        report.fact(format!("↳ {}, mean of each third", name.to_lowercase()), means.map(megabytes).join(", "));
        let ratio = means[2] as f64 / means[1] as f64;
        report.ratio(format!("{name} in churn, last third ÷ middle third"), ratio, Target::AtMost(1.1));
    }
    report.note(format!(
        "Churn has lifetimes of {lifetime_s} s, a sweep every second and audit files of 1 MiB. Half of the writes open \
         a session, one in {CYCLE} revokes one, and the rest refresh. The sizes are the largest node's."
    ));
    report.note(
        "Revocation events are kept for ten minutes, which no setting shortens. They are not subtracted, so they count \
         as growth unless --churn is 30m or more.",
    );
    Ok(())
}

/// Of memory and of disk.
async fn sample(cluster: &Cluster, period: Duration) -> Result<[Vec<u64>; 2], Error> {
    let (pids, started) = (cluster::pids(cluster), Instant::now());
    let folder_bytes = |node: &Node| node.files().iter().filter_map(|file| Some(file.metadata().ok()?.len())).sum();
    let (mut memory, mut disk) = (Vec::new(), Vec::new());
    while started.elapsed() < period {
        memory.push(usage::largest_bytes(&pids)?);
        disk.push(cluster.nodes().iter().map(folder_bytes).max().unwrap_or(0));
        sleep(period / SAMPLES).await;
    }
    Ok([memory, disk])
}

fn thirds(samples: &[u64]) -> Option<[u64; 3]> {
    let mean = |third: usize| {
        let part = &samples[third * samples.len() / 3..(third + 1) * samples.len() / 3];
        part.iter().sum::<u64>().checked_div(part.len() as u64)
    };
    Some([mean(0)?, mean(1)?, mean(2)?])
}

impl Script for Churn {
    fn request(&self, number: usize) -> Cow<'_, [u8]> {
        let session = if number.is_multiple_of(2) { self.recent.borrow_mut().pop_front() } else { None };
        Cow::Owned(match session {
            Some(session) if number.is_multiple_of(CYCLE) => requests::revoking(&session),
            Some(session) => requests::refreshing(&session),
            None => {
                sessions::route(&Credentials::app()).request(&sessions::opening(&sessions::person(self.first + number)))
            }
        })
    }

    fn accepts(&self, number: usize, reply: &Reply) -> bool {
        // Any number may have opened a session, for want of one to use.
        if let Some(session) = sessions::opened(reply) {
            let mut recent = self.recent.borrow_mut();
            recent.push_back(session);
            if recent.len() > RECENT {
                recent.pop_front();
            }
            true
        } else if number.is_multiple_of(CYCLE) {
            reply.status == 204
        } else {
            number.is_multiple_of(2) && requests::refresh(&[]).accepts(number, reply)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::thirds;

    #[test]
    fn each_third_has_its_mean_and_needs_a_sample() {
        assert_eq!(thirds(&[1, 3, 10, 20, 5, 6, 7]), Some([2, 15, 6]));
        assert_eq!(thirds(&[1, 2]), None);
    }
}
