//! The result of one period of load, put together from what each of its generators saw.

use std::fmt;
use std::time::Duration;

use crate::Error;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Figures {
    pub replies: usize,
    /// Those of the replies that were 503, where that is allowed.
    pub shed: usize,
    pub per_second: f64,
    pub p50: Duration,
    pub p99: Duration,
    /// For each request, of all the system's processes.
    pub cpu_us: f64,
}

/// What one generator saw.
#[derive(Debug, PartialEq)]
pub struct Share {
    pub replies: usize,
    pub shed: usize,
    pub elapsed: Duration,
    /// Each stands for an equal part of the replies.
    pub latencies: Vec<Duration>,
}

impl Figures {
    /// Of generators that ran side by side.
    pub fn of(shares: &[Share], server_cpu: Duration) -> Result<Self, Error> {
        if shares.is_empty() || shares.iter().any(|share| share.replies == 0 || share.elapsed.is_zero()) {
            return Err("a server gave no reply in the whole period".into());
        }
        let replies = shares.iter().map(|share| share.replies).sum::<usize>();
        let mut weighted = Vec::new();
        for share in shares {
            let weight = share.replies as f64 / replies as f64 / share.latencies.len() as f64;
            weighted.extend(share.latencies.iter().map(|latency| (*latency, weight)));
        }
        weighted.sort_unstable_by_key(|(latency, _)| *latency);
        Ok(Self {
            replies,
            shed: shares.iter().map(|share| share.shed).sum(),
            per_second: shares.iter().map(|share| share.replies as f64 / share.elapsed.as_secs_f64()).sum(),
            p50: quantile(&weighted, 0.5),
            p99: quantile(&weighted, 0.99),
            cpu_us: server_cpu.as_secs_f64() * 1e6 / replies as f64,
        })
    }

    pub fn unshed_per_second(&self) -> f64 {
        self.per_second * (self.replies - self.shed) as f64 / self.replies as f64
    }
}

/// The round with the median rate, or the slower of the middle two.
pub fn median_round(mut rounds: Vec<Figures>) -> Result<Figures, Error> {
    rounds.sort_unstable_by(|a, b| a.per_second.total_cmp(&b.per_second));
    Ok(*rounds.get(rounds.len().saturating_sub(1) / 2).ok_or("there was no round")?)
}

/// One side's rate divided by another's in the same round, where the machine has had the least time to drift.
#[derive(Debug, PartialEq)]
pub struct Paired {
    pub least: f64,
    /// The lower of the middle two, if there are two.
    pub median: f64,
    pub most: f64,
}

impl Paired {
    pub fn of(ours: &[Figures], theirs: &[Figures]) -> Self {
        Self::by(ours, theirs, |ours, theirs| ours.per_second / theirs.per_second)
    }

    /// The same, for another `ratio` than that of the rates.
    pub fn by(ours: &[Figures], theirs: &[Figures], ratio: impl Fn(&Figures, &Figures) -> f64) -> Self {
        let mut ratios: Vec<_> = ours.iter().zip(theirs).map(|(ours, theirs)| ratio(ours, theirs)).collect();
        ratios.sort_unstable_by(f64::total_cmp);
        let (at, last) = (|index| ratios.get(index).copied().unwrap_or(f64::NAN), ratios.len().saturating_sub(1));
        Self { least: at(0), median: at(last / 2), most: at(last) }
    }
}

impl fmt::Display for Paired {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.2}, in rounds from {:.2} to {:.2}", self.median, self.least, self.most)
    }
}

pub fn median(times: &[Duration]) -> Duration {
    let mut times = times.to_vec();
    times.sort_unstable();
    let at = |index: usize| times.get(index).copied().unwrap_or_default();
    (at(times.len().saturating_sub(1) / 2) + at(times.len() / 2)) / 2
}

fn quantile(sorted: &[(Duration, f64)], wanted: f64) -> Duration {
    // The weights are rounded, so their sum may fall just short of a boundary that it should reach.
    let mut below = 1e-9;
    let reached = sorted.iter().find(|(_, weight)| {
        below += weight;
        below >= wanted
    });
    reached.map(|(latency, _)| *latency).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn share(replies: usize, ms: impl IntoIterator<Item = u64>) -> Share {
        let latencies = ms.into_iter().map(Duration::from_millis).collect();
        Share { replies, shed: 0, elapsed: Duration::from_secs(2), latencies }
    }

    #[test]
    fn rates_add_up_and_latencies_are_weighted_by_replies() {
        let figures = Figures::of(&[share(900, [1, 2, 3]), share(100, 101..=200)], Duration::from_secs(1)).unwrap();
        assert_eq!((figures.per_second, figures.cpu_us), (500.0, 1000.0));
        assert_eq!((figures.p50.as_millis(), figures.p99.as_millis()), (2, 190));
    }

    #[test]
    fn a_silent_node_is_not_a_result() {
        assert!(Figures::of(&[share(900, [1]), share(0, [0])], Duration::ZERO).is_err());
    }

    #[test]
    fn rates_are_compared_within_a_round() {
        let round = |replies| Figures::of(&[share(replies, [1])], Duration::ZERO).unwrap();
        let paired = Paired::of(&[10, 40, 90].map(round), &[20, 10, 90].map(round));
        assert_eq!(paired, Paired { least: 0.5, median: 1.0, most: 4.0 });
    }

    #[test]
    fn medians_take_the_middle() {
        let round = |replies| Figures::of(&[share(replies, [1])], Duration::ZERO).unwrap();
        assert_eq!(median_round([9, 1, 5].map(round).into()).unwrap().replies, 5);
        assert_eq!(median(&[9, 1, 4, 2].map(Duration::from_secs)), Duration::from_secs(3));
    }
}
