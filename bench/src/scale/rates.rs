//! The rates of validation and of each write at both sizes.
//!
//! Writes are measured by count and not by time, so that the smaller cluster stays small, and so that each kind
//! makes as many writes as there are between two snapshots.

use quorate_harness::Credentials;

use super::{Size, growth, quiet};
use crate::cluster::{Filled, pids};
use crate::figures::Figures;
use crate::generators::wrk;
use crate::metrics::{self, SNAPSHOTS_BUILT};
use crate::options::Options;
use crate::report::{Report, Target};
use crate::requests::{self, Requests};
use crate::rounds::{Side, alternate};
use crate::{Error, sessions, wait};

const WRITES: [&str; 3] = ["Refresh", "Open a session", "Revoke"];
const TARGET: Target = Target::AtLeast(0.8);

pub async fn measure(sizes: &[Size; 2], options: &Options, report: &mut Report) -> Result<(), Error> {
    let mut sides = Vec::new();
    for Size { count, filled: Filled { cluster, sessions } } in sizes {
        let spread: Vec<_> = sessions.iter().step_by(options.sessions / options.tokens()).cloned().collect();
        let (follower, requests) = (cluster.follower().await.address(), requests::validate(&spread));
        requests.send_each(follower).await?;
        sides.push(Side::wrk(format!("Validate at {count}"), pids(cluster), vec![follower], requests, options));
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
