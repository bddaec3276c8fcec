//! How long it takes at each size to restart a node, to refill a wiped one, and to replace a leader.

use super::{Size, growth, quiet};
use crate::figures::median;
use crate::options::Options;
use crate::report::{Report, Target};
use crate::{Error, cluster, failover};

/// Election timeouts are random, so two medians of the same failover differ by about this much.
const FAILOVER_TOLERANCE: f64 = 1.2;

pub async fn restart(sizes: &[Size; 2], options: &Options, report: &mut Report) -> Result<(), Error> {
    for (name, wiped) in [("Restart", false), ("Catch-up of a wiped node", true)] {
        let mut times = [Vec::new(), Vec::new()];
        for _ in 0..options.rounds {
            for (size, times) in sizes.iter().zip(&mut times) {
                quiet(sizes).await?;
                times.push(cluster::restart_follower(&size.filled.cluster, wiped).await?);
            }
        }
        let times = times.map(|times| median(&times));
        for (size, time) in sizes.iter().zip(times) {
            report.fact(format!("{name} at {}", size.count), format!("{} ms", time.as_millis()));
        }
        let data = sizes[1].count as f64 / sizes[0].count as f64;
        report.ratio(growth(name, sizes), times[1].div_duration_f64(times[0]), Target::AtMost(data));
    }
    report.note(cluster::RESTART_NOTE);
    Ok(())
}

pub async fn failover(sizes: &[Size; 2], options: &Options, report: &mut Report) -> Result<(), Error> {
    let mut outages = [Vec::new(), Vec::new()];
    for _ in 0..options.kills {
        for (size, outages) in sizes.iter().zip(&mut outages) {
            quiet(sizes).await?;
            outages.push(failover::measure(&size.filled.cluster).await?);
        }
    }
    for (size, outages) in sizes.iter().zip(&outages) {
        report.fact(format!("Leader killed until the next write, at {}", size.count), failover::summary(outages));
    }
    let ratio = median(&outages[1]).div_duration_f64(median(&outages[0]));
    report.ratio(growth("Failover time", sizes), ratio, Target::AtMost(FAILOVER_TOLERANCE));
    report.note("Failover time must not grow; the target leaves room for the randomness of election timeouts.");
    Ok(())
}
