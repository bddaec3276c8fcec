//! The rates of validation and of each write at both sizes.
//!
//! Writes are measured by count and not by time, so that the smaller cluster stays small. A larger state has fewer
//! snapshots, which such a count may miss, so refreshes are also measured over the writes from one to the next.

use quorate_harness::Credentials;

use super::refreshing::Refreshing;
use super::{DEFAULT_SNAPSHOT_EVERY, Size, growth, quiet};
use crate::cluster::{Filled, pids};
use crate::figures::Figures;
use crate::generators::closed_loop::Load;
use crate::generators::wrk;
use crate::metrics::{self, SNAPSHOTS_BUILT};
use crate::options::Options;
use crate::report::{Report, Target};
use crate::requests::{self, Requests};
use crate::rounds::{Side, alternate};
use crate::{Error, sessions, wait};

const WRITES: [&str; 3] = ["Refresh", "Open a session", "Revoke"];
const TARGET: Target = Target::AtLeast(0.8);

pub async fn measure(sizes: &mut [Size; 2], options: &Options, report: &mut Report) -> Result<(), Error> {
    let mut rates = [0.0; 2];
    for (index, rate) in rates.iter_mut().enumerate() {
        quiet(sizes).await?;
        *rate = through_a_snapshot(&mut sizes[index], options, report).await?;
    }
    let sizes = &*sizes;
    report.ratio(growth("Refresh through a snapshot", sizes), rates[1] / rates[0], TARGET);

    let mut sides = Vec::new();
    for Size { count, filled: Filled { cluster, sessions } } in sizes {
        let spread: Vec<_> = sessions.iter().step_by(options.sessions / options.tokens()).cloned().collect();
        let (follower, requests) = (cluster.follower().await.address(), requests::validate(&spread));
        requests.send_each(follower).await?;
        sides.push(Side::repeating(format!("Validate at {count}"), pids(cluster), vec![follower], requests, options));
    }
    if let [small, large] = alternate(sides, options, report).await?[..] {
        report.ratio(growth("Validate", sizes), large.per_second / small.per_second, TARGET);
    }

    quiet(sizes).await?;
    let small = write(&sizes[0], options, report).await?;
    quiet(sizes).await?;
    let large = write(&sizes[1], options, report).await?;
    for (index, name) in WRITES.into_iter().enumerate() {
        report.load(&format!("{name} at {}", sizes[0].count), &small[index]);
        report.load(&format!("{name} at {}", sizes[1].count), &large[index]);
        report.ratio(growth(name, sizes), large[index].per_second / small[index].per_second, TARGET);
    }
    report.note(format!(
        "At each size the leader takes {} refreshes, then as many new sessions, then as many revocations, once.",
        options.sessions
    ));
    Ok(())
}

/// The rate of as many refreshes as there are writes between two snapshots of this size, and a few more.
async fn through_a_snapshot(size: &mut Size, options: &Options, report: &mut Report) -> Result<f64, Error> {
    let Size { count, filled: Filled { cluster, sessions } } = size;
    let is_small = options.sessions < DEFAULT_SNAPSHOT_EVERY;
    let between = if is_small { options.sessions } else { DEFAULT_SNAPSHOT_EVERY.max(*count / 2) };
    let (leader, writes) = (cluster.leader().await, Refreshing::new(std::mem::take(sessions)));
    let before = metrics::read(leader, SNAPSHOTS_BUILT).await?;
    let run = async {
        let mut load = Load::connect(&writes, &[leader.address()], options.connections).await?;
        load.run_while(|sent| sent < between + between / 20).await
    };
    let sample = run.await;
    *sessions = writes.into_sessions();
    let sample = sample?;
    let built = async || Ok((metrics::read(leader, SNAPSHOTS_BUILT).await? > before).then_some(()));
    wait::until("the leader has built a snapshot", built).await?;
    let figure = format!("{:.0}/s for {} writes", sample.per_second(), sample.requests());
    report.fact(format!("Refresh through a snapshot at {count}"), figure);
    Ok(sample.per_second())
}

/// In the order of [`WRITES`].
async fn write(size: &Size, options: &Options, report: &mut Report) -> Result<[Figures; 3], Error> {
    let Filled { cluster, sessions } = &size.filled;
    let (leader, pids) = (cluster.leader().await, pids(cluster));
    let send = async |mut all: Requests| {
        wrk::run(&mut all, &[leader.address()], options.connections, &pids, wait::LIMIT).await
    };
    let (first, route) = (sessions::reserve(sessions.len()), sessions::route(&Credentials::app()));
    let openings =
        (first..first + sessions.len()).map(|number| route.request(&sessions::opening(&sessions::person(number))));
    let openings = Requests { list: openings.collect(), ..requests::open_session() }.once();

    let before = metrics::read(leader, SNAPSHOTS_BUILT).await?;
    let (refreshed, opened) = (send(requests::refresh(sessions)).await?, send(openings).await?);
    let revoked = metrics::confirm_revocations(cluster, send(requests::revoke(sessions))).await?;
    let built = metrics::read(leader, SNAPSHOTS_BUILT).await? - before;
    report.fact(format!("Snapshots that the leader built during the writes at {}", size.count), built.to_string());
    Ok([refreshed, opened, revoked])
}
