//! The figures across regions as a Markdown table, each beside its target.

use std::time::Duration;

use crate::generators::closed_loop::Sample;

/// Each heading and its width. The first and the last two hold text, and the rest numbers.
const COLUMNS: [(&str, usize); 9] = [
    ("operation", 35),
    ("requests", 8),
    ("p50 ms", 7),
    ("p99 ms", 7),
    ("p50 RTT", 7),
    ("p99 RTT", 7),
    ("peer bytes", 10),
    ("target", 38),
    ("result", 6),
];

/// The smallest message between nodes is tens of bytes, so less than this for each request is noise.
const NO_MESSAGE_BYTES: f64 = 1.0;

pub struct Table {
    round_trip: Duration,
}

#[derive(Clone, Copy)]
pub enum Goal {
    /// The row is there for comparison.
    None,
    Local,
    Revocation {
        plus: Duration,
    },
    /// It does not wait for a lease, going by its p99 with every node up.
    Undelayed {
        usual: Duration,
    },
}

impl Table {
    pub fn start(round_trip: Duration) -> Self {
        line(COLUMNS.map(|(heading, _)| heading.to_owned()));
        line(std::array::from_fn(|at| "-".repeat(COLUMNS[at].1 - 1) + if is_number(at) { ":" } else { "-" }));
        Self { round_trip }
    }

    pub fn row(&self, name: &str, sample: &Sample, peer_bytes: Option<f64>, goal: Goal) {
        let (p50, p99) = (sample.percentile(50), sample.percentile(99));
        let ms = |time: Duration| format!("{:.2}", time.as_secs_f64() * 1e3);
        let trips = |time: Duration| format!("{:.3}", time.div_duration_f64(self.round_trip));
        let (target, result) = match goal.judge(self.round_trip, p99, peer_bytes) {
            Some((target, met)) => (target, if met { "met" } else { "missed" }),
            None => (String::new(), ""),
        };
        let bytes = peer_bytes.map(|bytes| format!("{bytes:.2}")).unwrap_or_default();
        let requests = sample.requests().to_string();
        line([name.into(), requests, ms(p50), ms(p99), trips(p50), trips(p99), bytes, target, result.into()]);
    }
}

impl Goal {
    /// The target in words, and whether it was met.
    fn judge(self, round_trip: Duration, p99: Duration, peer_bytes: Option<f64>) -> Option<(String, bool)> {
        let (target, met) = match self {
            Self::None => return None,
            Self::Local => {
                let silent = peer_bytes.is_some_and(|bytes| bytes < NO_MESSAGE_BYTES);
                ("p99 < 0.1 RTT, no peer message", p99 < round_trip / 10 && silent)
            }
            Self::Revocation { plus } => {
                let target = if plus.is_zero() { "p99 <= 3.5 RTT" } else { "<= 3.5 RTT + one lease" };
                (target, p99 <= round_trip * 7 / 2 + plus)
            }
            Self::Undelayed { usual } => ("no lease wait: p99 < usual p99 + 1 RTT", p99 < usual + round_trip),
        };
        Some((target.to_owned(), met))
    }
}

fn line(cells: [String; COLUMNS.len()]) {
    for (at, (cell, (_, width))) in cells.iter().zip(COLUMNS).enumerate() {
        if is_number(at) { print!("| {cell:>width$} ") } else { print!("| {cell:width$} ") }
    }
    println!("|");
}

fn is_number(column: usize) -> bool {
    (1..COLUMNS.len() - 2).contains(&column)
}
